package spend

import (
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/miniscript"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/internal/text/units"
)

// A Summary says what a PSBT does. The root package's PSBT documents the fields.
type Summary struct {
	DraftID  string
	Label    string
	Fee      *int64
	VSize    int
	Inputs   []Input
	Outputs  []Output
	Complete bool
	Warnings []string
	Alerts   []string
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

// alertf adds a warning that money may go where the user does not mean it to.
func (s *Summary) alertf(format string, a ...any) {
	s.warnf(format, a...)
	s.Alerts = append(s.Alerts, s.Warnings[len(s.Warnings)-1])
}

// summarise describes the transaction. building is its record if it is a draft that is
// being built, and else nil.
func (in *inspection) summarise(building *drafts.Record) Summary {
	s := Summary{Complete: true, Warnings: []string{}}
	for i := range in.inputs {
		in.describeInput(&s, i)
	}
	for i := range in.tx.TxOut {
		in.describeOutput(&s, i)
	}
	limitChange(&s)
	in.describeFee(&s)
	in.warnOfLocks(&s)
	in.review(&s, building)
	if s.DraftID == "" {
		in.warnOfWhatNoDraftWouldDo(&s)
	}
	return s
}

// warnOfWhatNoDraftWouldDo holds a transaction that another program built to the rules
// that a draft breaks only on the user's word.
func (in *inspection) warnOfWhatNoDraftWouldDo(s *Summary) {
	p := in.payersOf(in.tx)
	for i, out := range s.Outputs {
		if out.Change && !in.returnsTo(p, in.tx.TxOut[i].PkScript) {
			s.alertf("the change of %s goes to %s, which has other keys, "+
				"another script type or other spending rules than the coins",
				sat(out.Value), out.Address)
		}
	}
	if moved := s.amountPaid(); s.Fee != nil && moved > 0 && *s.Fee > max(moved, highFee) {
		s.alertf("a fee of %s to move %s looks absurd", sat(*s.Fee), sat(moved))
	}
}

// amountPaid returns the sum of the outputs that are not change.
func (s *Summary) amountPaid() int64 {
	var paid int64
	for _, out := range s.Outputs {
		if !out.Change {
			paid += out.Value
		}
	}
	return paid
}

func (in *inspection) describeInput(s *Summary, i int) {
	progress := in.inputs[i]
	op := in.tx.TxIn[i].PreviousOutPoint
	input := Input{
		TxID:     op.Hash.String(),
		Vout:     op.Index,
		Complete: progress.Complete || in.finished,
		Needed:   progress.Needed,
		Signed:   append([]string{}, progress.Signed...),
		Missing:  append([]string{}, progress.Missing...),
	}
	if in.finished {
		input.Needed = 0
		input.Missing = []string{}
	}
	if coin := in.proven[i]; coin != nil {
		input.Value = new(coin.Value)
		input.Address = in.address(coin.PkScript)
	} else if !in.finished {
		s.warnf("input %d is not in the ledger and the PSBT lacks its parent, so its amount and the fee are unknown", i)
	}
	if o, watched := in.ownerOf(in.coins[i].Output); watched {
		input.Wallet = o.wallet
	}
	if !input.Complete && progress.AsksTooLittle {
		s.alertf("input %d asks for a signature that does not cover every output, "+
			"so others could redirect the money: do not sign it", i)
	}
	for _, fault := range progress.Faults {
		s.warnf("input %d: %s", i, fault)
	}
	s.Inputs = append(s.Inputs, input)
	s.Complete = s.Complete && input.Complete
}

func (in *inspection) describeOutput(s *Summary, i int) {
	out := in.tx.TxOut[i]
	output := Output{Address: in.address(out.PkScript), Script: hex.EncodeToString(out.PkScript), Value: out.Value}
	for _, o := range in.owners[string(out.PkScript)] {
		isChange := o.change && slices.ContainsFunc(s.Inputs, func(input Input) bool {
			return input.Wallet == o.wallet
		})
		if output.Wallet == "" || (isChange && !output.Change) {
			output.Wallet = o.wallet
			output.Change = isChange
		}
	}

	hasKeyPaths := slices.ContainsFunc(in.files, func(f *psbtfile.File) bool {
		return len(f.Outputs[i].Bip32Derivation) > 0 || len(f.Outputs[i].TaprootBip32Derivation) > 0
	})
	switch {
	case hasKeyPaths && output.Wallet == "":
		s.warnf("the PSBT gives key paths for output %d, as for change, but no watched wallet has that address: "+
			"count it as a payment", i)
	case in.beyondGap[string(out.PkScript)]:
		output.Change = false
		s.alertf("%s is wallet %q's, but past its gap limit: "+
			"no wallet will show the %s that it gets until that limit is raised",
			output.Address, output.Wallet, sat(out.Value))
	case out.Value > fee.Dust(out.PkScript, fee.DustRate) && anyoneCanSpend(out.PkScript):
		s.alertf("%s is of a type of address that has no rules yet, so anyone can take the %s that it gets",
			output.Address, sat(out.Value))
	}
	s.Outputs = append(s.Outputs, output)
}

// anyoneCanSpend is true of anchors, and of the witness programs kept for upgrades.
func anyoneCanSpend(script []byte) bool {
	version, _, err := txscript.ExtractWitnessProgramInfo(script)
	return err == nil && version > 0 && !txscript.IsPayToTaproot(script)
}

// limitChange counts a wallet's change as a payment if it is more than the wallet
// puts in. Else one small coin would let a wallet take another's money as change.
func limitChange(s *Summary) {
	left := make(map[string]int64)
	for _, in := range s.Inputs {
		if in.Wallet != "" {
			left[in.Wallet] += *in.Value
		}
	}
	for i := range s.Outputs {
		out := &s.Outputs[i]
		if out.Value > left[out.Wallet] {
			out.Change = false
		}
		if out.Change {
			left[out.Wallet] -= out.Value
		}
	}
}

// signedSize returns zero if it is unknown.
func (in *inspection) signedSize() int {
	signed := in.tx.Copy()
	for i, input := range in.inputs {
		if input.Complete || in.finished {
			continue
		}
		if input.Placeholder.IsEmpty() {
			return 0
		}
		signed.TxIn[i].SignatureScript = input.Placeholder.Script
		signed.TxIn[i].Witness = input.Placeholder.Witness
	}
	return fee.VSize(fee.Weight(signed))
}

func (in *inspection) describeFee(s *Summary) {
	s.VSize = in.signedSize()
	paid, known := feeOf(in.tx, in.proven)
	if !known {
		if least := leastFeeOf(in.tx, in.proven); least > 0 {
			s.warnf("the fee is at least %s, from the known inputs alone", sat(least))
		}
		return
	}
	s.Fee = &paid
	payments := s.amountPaid()
	absurd := checkLimits(paid, s.VSize)
	switch {
	case absurd != nil:
		s.alertf("%v", absurd)
	case payments > 0 && paid > payments/10:
		s.warnf("the fee is %.0f%% of the amount paid", 100*float64(paid)/float64(payments))
	case payments == 0 && paid > highFee:
		s.warnf("the fee is %s, and nobody is paid", sat(paid))
	}
}

func (in *inspection) warnOfLocks(s *Summary) {
	warnOfHeight := func(height int64) {
		s.warnf("it cannot be mined until after block %s, and the last block synced is %s",
			units.Count(height), units.Count(in.height))
	}
	switch {
	case blockchain.IsFinalizedTransaction(btcutil.NewTx(in.tx), in.height+1, in.now):
	case in.tx.LockTime < txscript.LockTimeThreshold:
		warnOfHeight(int64(in.tx.LockTime))
	default:
		s.warnf("it cannot be mined until after %s", formatTime(time.Unix(int64(in.tx.LockTime), 0)))
	}

	var lastTooEarly int32
	for i, input := range in.tx.TxIn {
		lastTooEarly = max(lastTooEarly, in.lastLockedHeight(input, miniscript.LocksOf(in.tx, i)))
	}
	if lastTooEarly > in.height {
		warnOfHeight(int64(lastTooEarly))
	}
}

// lastLockedHeight returns the last block that an input's relative timelock rules out, or 0.
func (in *inspection) lastLockedHeight(input *wire.TxIn, locks miniscript.Locks) int32 {
	parent := in.txs[input.PreviousOutPoint.Hash]
	if parent == nil || locks.OlderCount() == 0 || locks.OlderIsTime() {
		return 0
	}
	confirmed := in.height + 1 // at the earliest
	if parent.State == ledger.StateConfirmed {
		confirmed = parent.height
	}
	return confirmed + int32(locks.OlderCount()) - 1
}
