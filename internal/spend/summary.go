package spend

import (
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

// A Summary says what a PSBT does. The root package's PSBT documents the fields.
type Summary struct {
	Fee      *int64
	VSize    int
	Inputs   []Input
	Outputs  []Output
	Complete bool
	Warnings []string
}

// An Input is a coin that a PSBT spends.
type Input struct {
	TxID     string
	Vout     uint32
	Value    *int64
	Address  string
	Wallet   string
	Complete bool
	Needed   int
	Signed   []string
	Missing  []string
}

// An Output is a payment that a PSBT makes, or its change.
type Output struct {
	Address string
	Script  string
	Value   int64
	Wallet  string
	Change  bool
	Label   string
}

func (s *Summary) warnf(format string, a ...any) {
	s.Warnings = append(s.Warnings, fmt.Sprintf(format, a...))
}

// Explain describes a PSBT, or several signed copies of one together.
func (w *Wallet) Explain(files ...[]byte) (Summary, error) {
	s, err := w.merge(files)
	if err != nil {
		return Summary{}, err
	}
	summary := Summary{Complete: true, Warnings: []string{}}
	for i := range s.inputs {
		w.explainInput(&summary, s, i)
	}
	for i := range s.tx.TxOut {
		w.explainOutput(&summary, s, i)
	}
	limitChange(&summary)
	explainFee(&summary, s)
	w.explainLock(&summary, s.tx)
	return summary, nil
}

func (w *Wallet) explainInput(summary *Summary, s *signing, i int) {
	in, op := &s.inputs[i], s.tx.TxIn[i].PreviousOutPoint
	input := Input{
		TxID: op.Hash.String(), Vout: op.Index, Complete: in.complete,
		Needed: in.needed, Signed: signerNames(in.signed), Missing: signerNames(in.missing),
	}
	if in.proven {
		input.Value, input.Address = new(in.spent.Value), w.address(in.spent.PkScript)
	} else {
		summary.warnf("input %d is not in the ledger and the PSBT lacks its parent, so its amount and the fee are unknown", i)
	}
	if in.owner != nil {
		input.Wallet = w.watchOf(in.owner.Branch).Wallet
	}
	if !in.complete && slices.ContainsFunc(in.copies, func(c *psbt.PInput) bool { return !coversAllOutputs(c.SighashType) }) {
		summary.warnf("input %d asks for a signature that does not cover every output, so others could redirect the money: do not sign it", i)
	}
	for _, fault := range in.faults {
		summary.warnf("input %d: %s", i, fault)
	}
	switch spender := w.spender(op); {
	case spender == nil || sameUnsigned(spender.Tx, s.tx):
	case spender.Block != nil:
		summary.warnf("input %d was spent by transaction %s, so this one can never be mined", i, spender.ID)
	case !slices.Contains(summary.Warnings, replaces(spender.ID.String())):
		summary.Warnings = append(summary.Warnings, replaces(spender.ID.String()))
	}
	summary.Inputs, summary.Complete = append(summary.Inputs, input), summary.Complete && in.complete
}

func replaces(txid string) string {
	return "this replaces the pending transaction " + txid + ": only one of them can be mined"
}

func sameUnsigned(a, b *wire.MsgTx) bool {
	return packetOf(a.Copy()).UnsignedTx.TxHash() == packetOf(b.Copy()).UnsignedTx.TxHash()
}

func (w *Wallet) explainOutput(summary *Summary, s *signing, i int) {
	out := s.tx.TxOut[i]
	output := Output{Address: w.address(out.PkScript), Script: hex.EncodeToString(out.PkScript), Value: out.Value}
	claimed := slices.ContainsFunc(s.packets, func(p *psbt.Packet) bool {
		return len(p.Outputs[i].Bip32Derivation)+len(p.Outputs[i].TaprootBip32Derivation) > 0
	})
	for watch := range w.watchesOf(out.PkScript) {
		pays := slices.ContainsFunc(summary.Inputs, func(in Input) bool { return in.Wallet == watch.Wallet })
		if change := pays && watch.Change; change || output.Wallet == "" {
			output.Wallet, output.Change = watch.Wallet, change
		}
	}
	if claimed && output.Wallet == "" {
		summary.warnf("the PSBT gives key paths for output %d, as for change, but no watched wallet has that address: count it as a payment", i)
	}
	summary.Outputs = append(summary.Outputs, output)
}

// limitChange counts a wallet's change as a payment if it is more than the wallet
// puts in. Else one small coin would let a wallet take another's money as change.
func limitChange(summary *Summary) {
	left := make(map[string]int64)
	for _, in := range summary.Inputs {
		if in.Wallet != "" {
			left[in.Wallet] += *in.Value
		}
	}
	for i := range summary.Outputs {
		out := &summary.Outputs[i]
		if out.Change = out.Change && out.Value <= left[out.Wallet]; out.Change {
			left[out.Wallet] -= out.Value
		}
	}
}

func (w *Wallet) explainLock(summary *Summary, tx *wire.MsgTx) {
	switch {
	case blockchain.IsFinalizedTransaction(btcutil.NewTx(tx), w.Height+1, w.Now):
	case tx.LockTime < txscript.LockTimeThreshold:
		summary.warnf("it cannot be mined until after block %s, and the last block synced is %s", units.Count(int64(tx.LockTime)), units.Count(w.Height))
	default:
		summary.warnf("it cannot be mined until after %s", time.Unix(int64(tx.LockTime), 0).UTC().Format("2006-01-02 15:04 UTC"))
	}
}

func explainFee(summary *Summary, s *signing) {
	signed, spent, sized := s.tx.Copy(), make([]*wire.TxOut, len(s.inputs)), true
	for i, in := range s.inputs {
		if in.proven {
			spent[i] = in.spent
		}
		if !in.complete {
			signed.TxIn[i].SignatureScript, signed.TxIn[i].Witness = in.placeholder.script, in.placeholder.witness
			sized = sized && !in.placeholder.empty()
		}
	}
	if sized {
		summary.VSize = fee.VSize(fee.Weight(signed))
	}
	paid, known := feeOf(s.tx, spent)
	if !known {
		if least, _ := feeOf(s.tx, slices.DeleteFunc(spent, func(out *wire.TxOut) bool { return out == nil })); least > 0 {
			summary.warnf("the fee is at least %s, from the known inputs alone", sat(least))
		}
		return
	}
	summary.Fee = &paid
	var payments int64
	for _, out := range summary.Outputs {
		if !out.Change {
			payments += out.Value
		}
	}
	switch err := checkLimits(paid, summary.VSize); {
	case err != nil:
		summary.warnf("%v", err)
	case payments > 0 && paid > payments/10:
		summary.warnf("the fee is %.0f%% of the amount paid", 100*float64(paid)/float64(payments))
	case payments == 0 && paid > highFee:
		summary.warnf("the fee is %s, and nobody is paid", sat(paid))
	}
}

// signerName is a key's fingerprint and path, or else the key.
func signerName(key descriptor.Key) string {
	switch {
	case len(key.Path) > 0 || key.Known:
		return key.String()
	case slices.Max(key.PubKey) == 0:
		return "the address's key"
	}
	return hex.EncodeToString(key.PubKey)
}

func signerNames(keys []descriptor.Key) []string {
	names := []string{}
	for _, key := range keys {
		names = append(names, signerName(key))
	}
	return names
}
