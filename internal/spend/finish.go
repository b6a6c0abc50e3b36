package spend

import (
	"context"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/internal/spend/signing"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Combine describes a PSBT, or several signed copies of one together. It also returns
// them as one PSBT, without the signatures that are invalid.
func (w *Wallet) Combine(ctx context.Context, copies ...[]byte) ([]byte, Summary, error) {
	in, err := w.inspectCopies(ctx, copies)
	if err != nil {
		return nil, Summary{}, err
	}
	combined := psbtfile.Combine(in.files, func(input int, signature []byte) bool {
		return in.inputs[input].Rejects(signature)
	})
	return combined, in.summarise(nil), nil
}

// Signed is a transaction that can be sent.
type Signed struct {
	Summary
	Tx *wire.MsgTx
}

// Finish merges signed copies of one PSBT, and returns the transaction once the
// script engine has accepted every input.
func (w *Wallet) Finish(ctx context.Context, copies [][]byte, allowHighFee bool) (*Signed, error) {
	in, err := w.inspectCopies(ctx, copies)
	if err != nil {
		return nil, err
	}
	for i, c := range in.coins {
		if c.Output == nil {
			return nil, fmt.Errorf("neither the ledger nor the PSBT has the coin that input %d spends, "+
				"so its signature cannot be checked", i)
		}
	}
	for i, input := range in.inputs {
		if !input.Complete {
			return nil, fmt.Errorf("the PSBT is not fully signed: input %d %s", i, describeLack(input))
		}
	}
	return in.signed(allowHighFee)
}

func describeLack(in signing.Input) string {
	lack := "cannot be finished here, so its signer must finalise it"
	if in.Needed > 0 {
		lack = fmt.Sprintf("lacks %s, of %s", units.Plural(in.Needed, "signature"), strings.Join(in.Missing, " or "))
	} else if len(in.Faults) > 0 {
		lack = "must be signed again"
	}
	return strings.Join(append([]string{lack}, in.Faults...), "; ")
}

// CheckFinished is [Wallet.Finish] for a transaction that another program has finished.
// It checks the inputs whose coins the ledger has, and asks only what a block would.
func (w *Wallet) CheckFinished(ctx context.Context, raw []byte, allowHighFee bool) (*Signed, error) {
	tx, err := psbtfile.ReadTx(raw)
	if err != nil {
		return nil, err
	}
	files := []*psbtfile.File{psbtfile.FromTx(tx)}
	sn, err := w.snapshotFor(ctx, files)
	if err != nil {
		return nil, err
	}
	if err := signing.Check(ctx, tx, sn.spentBy(tx)); err != nil {
		return nil, err
	}
	in, err := sn.inspect(ctx, files)
	if err != nil {
		return nil, err
	}
	in.tx = tx
	in.finished = true
	return in.signed(allowHighFee)
}

func (in *inspection) signed(allowHighFee bool) (*Signed, error) {
	// A bare claim cannot hide a fee, since no coin is worth less than nothing.
	paid := max(leastFeeOf(in.tx, in.claimed()), leastFeeOf(in.tx, in.proven))
	if err := checkLimits(paid, fee.VSize(fee.Weight(in.tx))); err != nil && !allowHighFee {
		return nil, advice.Add(err, "give --allow-high-fee if you mean it")
	}
	return &Signed{Summary: in.summarise(nil), Tx: in.tx}, nil
}
