package source

import (
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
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
func Paid(pays Pays, r *wallet.Record) (outpoints []wire.OutPoint) {
	for i, out := range r.Tx.TxOut {
		if pays(out.PkScript, r.Block.Height) {
			outpoints = append(outpoints, wire.OutPoint{Hash: r.ID, Index: uint32(i)})
		}
	}
	return outpoints
}

// Spent returns the confirmed payments of interest that a transaction spends.
func Spent(pays Pays, l Ledger, r *wallet.Record) (outpoints []wire.OutPoint) {
	for _, in := range r.Tx.TxIn {
		if script := l.CoinScript(in.PreviousOutPoint); script != nil {
			if height, mined := l.MinedAt(in.PreviousOutPoint.Hash); mined && pays(script, height) {
				outpoints = append(outpoints, in.PreviousOutPoint)
			}
		}
	}
	return outpoints
}

// BlameOmission convicts a peer whose word was that a block holds nothing more,
// though r is proven to be in it and the peer was bound to show it.
func BlameOmission(peers *roster.Roster, w coverage.Word, r *wallet.Record) {
	if w.Method == coverage.Filter {
		peers.Convict(w.Peer, coverage.AnyMethod, fmt.Sprintf("its compact filter for block %d (%s) is false: it leaves out transaction %s",
			r.Block.Height, r.Block.Hash, r.ID))
		return
	}
	evidence := fmt.Sprintf("it omitted transaction %s from block %d (%s), which is proven to hold it, though it matches the filter that the peer was given",
		r.ID, r.Block.Height, r.Block.Hash)
	filters := func(p *roster.Peer) bool { return p.Methods().Has(coverage.Filter) && !p.Leaving() }
	if !peers.Any(func(p *roster.Peer) bool { return p.Addr == w.Peer && filters(p) }) || !peers.Audited ||
		peers.Any(func(p *roster.Peer) bool { return p.Addr != w.Peer && filters(p) && p.Steady() }) {
		peers.Convict(w.Peer, coverage.AnyMethod, evidence)
		return
	}
	// Its compact filters exposed it, and there are no others to go on with.
	if !peers.Any(func(p *roster.Peer) bool { return p.Addr == w.Peer && p.Distrusted(coverage.Merkle) }) {
		peers.Notices.Add(fmt.Sprintf("peer %s is trusted for compact filters only: %s", w.Peer, evidence))
	}
	peers.Convict(w.Peer, coverage.Merkle, evidence)
}
