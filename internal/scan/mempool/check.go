package mempool

import (
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/source"
)

// Check says what is wrong with a transaction that is to be broadcast.
func Check(l source.Ledger, tx *wire.MsgTx) error {
	if err := blockchain.CheckTransactionSanity(btcutil.NewTx(tx)); err != nil {
		return fmt.Errorf("the transaction is invalid: %w", err)
	}
	if blockchain.IsCoinBaseTx(tx) {
		return errors.New("a coinbase cannot be broadcast")
	}
	if r := l.Record(tx.TxHash()); r != nil && r.Block != nil {
		return fmt.Errorf("transaction %s is already confirmed, at height %d", r.ID, r.Block.Height)
	}
	signed := slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return len(in.Witness)+len(in.SignatureScript) > 0 })
	for i, in := range tx.TxIn {
		op := in.PreviousOutPoint
		switch {
		case len(in.Witness) == 0 && needsWitness(spentScript(l, op), in.SignatureScript, signed):
			return fmt.Errorf("input %d has no signature or witness: give the signed transaction in full", i)
		case l.CoinScript(op) != nil && !l.Awaits(op):
			return fmt.Errorf("input %d spends %s, which a confirmed transaction has spent", i, op)
		}
	}
	return nil
}

// spentScript returns nil unless the ledger has the output.
func spentScript(l source.Ledger, op wire.OutPoint) []byte {
	if parent := l.Record(op.Hash); parent != nil && uint64(op.Index) < uint64(len(parent.Tx.TxOut)) {
		return parent.Tx.TxOut[op.Index].PkScript
	}
	return nil
}

// needsWitness reports whether an input is bare, or spends a nested or known
// witness program. A pay-to-anchor spend must be bare, so an unknown output may be
// one if the transaction has other inputs that are signed.
func needsWitness(spent, signatureScript []byte, othersSigned bool) bool {
	if txscript.IsPayToAnchorScript(spent) {
		return false
	}
	nested := len(signatureScript) > 1 && int(signatureScript[0]) == len(signatureScript)-1 &&
		txscript.IsWitnessProgram(signatureScript[1:])
	mayBeAnchor := spent == nil && othersSigned
	bare := len(signatureScript) == 0 && !mayBeAnchor
	return bare || nested || txscript.IsWitnessProgram(spent)
}
