package spend

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/internal/spend/signing"
)

// An inspection is one transaction with all that its signers have returned, held
// against the ledger.
type inspection struct {
	*snapshot
	files  []*psbtfile.File
	tx     *wire.MsgTx // with the inputs that are complete filled in
	coins  []signing.Coin
	inputs []signing.Input

	// proven has the coins that the ledger or their parent shows, and nil for bare claims.
	proven []*wire.TxOut

	// unproven has the rivals that may be a peer's invention: they were not sent from here,
	// and their signatures are missing or wrong.
	unproven []*ledgerTx

	// finished is set for a transaction that came signed, and not as a PSBT.
	finished bool
}

// inspectCopies reads copies of one transaction, and completes the inputs that it can.
func (w *Wallet) inspectCopies(ctx context.Context, copies [][]byte) (*inspection, error) {
	files, err := psbtfile.ReadCopies(ctx, copies)
	if err != nil {
		return nil, err
	}
	sn, err := w.snapshotFor(ctx, files)
	if err != nil {
		return nil, err
	}
	return sn.inspect(ctx, files)
}

func (w *Wallet) snapshotFor(ctx context.Context, files []*psbtfile.File) (*snapshot, error) {
	tx := files[0].UnsignedTx
	if err := blockchain.CheckTransactionSanity(btcutil.NewTx(tx)); err != nil {
		return nil, fmt.Errorf("the transaction is invalid: %w", err)
	}
	var claimed [][]byte // the scripts of the coins, as the files have them
	for _, f := range files {
		for i, in := range f.Inputs {
			out := in.WitnessUtxo
			if in.NonWitnessUtxo != nil {
				out = outputOf(in.NonWitnessUtxo, tx.TxIn[i].PreviousOutPoint.Index)
			}
			if out != nil {
				claimed = append(claimed, out.PkScript)
			}
		}
	}
	sn, err := w.newSnapshot(ctx, nil)
	if err != nil {
		return nil, err
	}
	return sn, sn.addInputsAndOutputs(ctx, tx, claimed)
}

// inspect needs a snapshot that has the inputs and outputs of the files.
func (sn *snapshot) inspect(ctx context.Context, files []*psbtfile.File) (*inspection, error) {
	unsigned := files[0].UnsignedTx
	in := &inspection{snapshot: sn, files: files}
	for i := range unsigned.TxIn {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if err := in.addCoin(i); err != nil {
			return nil, fmt.Errorf("input %d: %w", i, err)
		}
	}

	spent := in.claimed()
	paid, known := feeOf(unsigned, spent)
	switch {
	case !known && !slices.Contains(spent, nil):
		return nil, errors.New("the inputs come to more than the 21 million bitcoins that there are")
	case paid < 0:
		return nil, fmt.Errorf("the outputs exceed the inputs by %s", sat(-paid))
	}

	for _, rival := range sn.rivalsOf(inputsOf(unsigned)) {
		if !rival.local && !rival.hasLost() && signing.Check(ctx, rival.MsgTx, sn.spentBy(rival.MsgTx)) != nil {
			in.unproven = append(in.unproven, rival)
		}
	}

	var err error
	in.tx, in.inputs, err = signing.Merge(ctx, files, in.coins)
	return in, err
}

// claimed returns the coins as the ledger or else the files have them, with nil for unknown ones.
func (in *inspection) claimed() []*wire.TxOut {
	spent := make([]*wire.TxOut, len(in.coins))
	for i, c := range in.coins {
		spent[i] = c.Output
	}
	return spent
}

const distrust = "the file is damaged or was tampered with, so do not sign it"

// addCoin finds the coin that an input spends, and holds each copy to it.
func (in *inspection) addCoin(input int) error {
	op := in.files[0].UnsignedTx.TxIn[input].PreviousOutPoint
	proven, source, err := in.provenCoin(input, op)
	if err != nil {
		return err
	}
	coin := signing.Coin{Output: proven}
	for _, f := range in.files {
		claim := f.Inputs[input].WitnessUtxo
		switch {
		case claim == nil:
		case coin.Output == nil:
			coin.Output = claim
			source = "another copy"
		case claim.Value != coin.Output.Value:
			return fmt.Errorf("the PSBT gives its amount as %s, but %s has %s: %s",
				sat(claim.Value), source, sat(coin.Output.Value), distrust)
		case !bytes.Equal(claim.PkScript, coin.Output.PkScript):
			return fmt.Errorf("the PSBT gives it another script than %s has: %s", source, distrust)
		}
	}

	if coin.Output != nil && !isMoney(coin.Output.Value) {
		return fmt.Errorf("%s is not a possible amount: %s", sat(coin.Output.Value), distrust)
	}
	if o, watched := in.ownerOf(coin.Output); watched {
		if in.txs[op.Hash] == nil {
			return fmt.Errorf("the PSBT spends a coin of wallet %q that the ledger does not have: "+
				"sync, and if it is still missing, %s",
				o.wallet, distrust)
		}
		coin.Watched = true
		coin.Descriptor = o.descriptor
		coin.Index = o.index
	}
	in.coins = append(in.coins, coin)
	in.proven = append(in.proven, proven)
	return nil
}

// provenCoin returns nil unless the ledger or a copy has the input's parent.
func (in *inspection) provenCoin(input int, op wire.OutPoint) (coin *wire.TxOut, source string, err error) {
	var parent *wire.MsgTx
	for _, f := range in.files {
		if given := f.Inputs[input].NonWitnessUtxo; given != nil {
			if given.TxHash() != op.Hash {
				return nil, "", fmt.Errorf("the PSBT's parent transaction is not the one that the input spends: %s",
					distrust)
			}
			parent = given
			source = "its parent"
		}
	}
	if recorded := in.txs[op.Hash]; recorded != nil {
		parent = recorded.MsgTx
		source = "the ledger"
	}
	if parent == nil {
		return nil, "", nil
	}
	coin = outputOf(parent, op.Index)
	if coin == nil {
		return nil, "", fmt.Errorf("its parent has no output %d: %s", op.Index, distrust)
	}
	return coin, source, nil
}

// ownerOf returns the best owner of an output, which may be nil.
func (sn *snapshot) ownerOf(out *wire.TxOut) (o owner, watched bool) {
	if out == nil || len(sn.owners[string(out.PkScript)]) == 0 {
		return owner{}, false
	}
	return sn.owners[string(out.PkScript)][0], true
}
