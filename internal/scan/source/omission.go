package source

import (
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/wallet"
)

// Pays reports whether a payment to script in a block at height is of interest.
type Pays func(script []byte, height int32) bool

// Touches reports whether a confirmed transaction has a payment of interest, or
// spends a confirmed one.
func Touches(pays Pays, l Ledger, r *wallet.Record) bool {
	return len(Paid(pays, r)) > 0 || len(Spent(pays, l, r)) > 0
}

// Paid returns a confirmed transaction's payments of interest.
func Paid(pays Pays, r *wallet.Record) []wire.OutPoint {
	var outpoints []wire.OutPoint
	for i, out := range r.Tx.TxOut {
		if pays(out.PkScript, r.Block.Height) {
			outpoints = append(outpoints, wire.OutPoint{Hash: r.ID, Index: uint32(i)})
		}
	}
	return outpoints
}

// Spent returns the confirmed payments of interest that a transaction spends.
func Spent(pays Pays, l Ledger, r *wallet.Record) []wire.OutPoint {
	var outpoints []wire.OutPoint
	for _, in := range r.Tx.TxIn {
		op := in.PreviousOutPoint
		script := l.CoinScript(op)
		if script == nil {
			continue
		}
		if height, mined := l.MinedAt(op.Hash); mined && pays(script, height) {
			outpoints = append(outpoints, op)
		}
	}
	return outpoints
}

// BanForOmission bans a peer whose answer was that a block holds nothing more, though
// r is proven to be in it and the peer was bound to show it.
func (env Env) BanForOmission(a coverage.Answer, r *wallet.Record) {
	at := r.Block
	evidence := fmt.Sprintf("it omitted transaction %s from block %d (%s), which is proven to hold it, "+
		"though it matches the filter that the peer was given", r.ID, at.Height, at.Hash)
	if a.Method == coverage.Filter {
		evidence = fmt.Sprintf("its compact filter for block %d (%s) is false: it leaves out transaction %s",
			at.Height, at.Hash, r.ID)
	}
	auditing := env.Policy.Audit || env.Policy.BothMethods
	env.Peers.BanForOmission(a, evidence, auditing)
}
