package spend

import (
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Finish merges signed copies of one PSBT, and returns the transaction once the
// script engine has accepted every input.
func (w *Wallet) Finish(files ...[]byte) (*wire.MsgTx, error) {
	s, err := w.merge(files)
	if err != nil {
		return nil, err
	}
	var spent []*wire.TxOut
	for i, in := range s.inputs {
		if spent = append(spent, in.spent); in.spent == nil {
			return nil, fmt.Errorf("neither the ledger nor the PSBT has the coin that input %d spends, so its signature cannot be checked", i)
		}
	}
	for i, in := range s.inputs {
		if !in.complete {
			return nil, fmt.Errorf("the PSBT is not fully signed: input %d %s", i, in.lack())
		}
	}
	paid, _ := feeOf(s.tx, spent)
	return s.tx, checkLimits(paid, fee.VSize(fee.Weight(s.tx)))
}

func (in *signedInput) lack() string {
	lack := "cannot be finished here, so its signer must finalise it"
	if in.needed > 0 {
		lack = fmt.Sprintf("lacks %s, of %s", units.Plural(in.needed, "signature"), strings.Join(signerNames(in.missing), " or "))
	} else if len(in.faults) > 0 {
		lack = "must be signed again"
	}
	return strings.Join(append([]string{lack}, in.faults...), "; ")
}

// Check runs the script engine on those inputs of a finished transaction whose
// coins the ledger has. It asks only what a block would, since the sender's own
// node may relay more than others do.
func (w *Wallet) Check(tx *wire.MsgTx) error {
	if err := blockchain.CheckTransactionSanity(btcutil.NewTx(tx)); err != nil {
		return fmt.Errorf("the transaction is invalid: %w", err)
	}
	spent := w.spentBy(tx)
	v := newVerifier(tx, spent)
	for i, in := range tx.TxIn {
		if !v.canCheck(i) {
			continue
		}
		if err := v.run(i, consensusFlags); err != nil && len(in.SignatureScript)+len(in.Witness) == 0 {
			return fmt.Errorf("input %d has no signature or witness: give the signed transaction in full", i)
		} else if err != nil {
			return fmt.Errorf("the signature or witness of input %d is invalid (%w): sign the transaction again", i, err)
		}
	}
	if paid, _ := feeOf(tx, spent); paid < 0 {
		return fmt.Errorf("the outputs exceed the inputs by %s", sat(-paid))
	}
	return nil
}
