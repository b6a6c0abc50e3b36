package wallet

import (
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// Anyone can invent an unconfirmed transaction, so what they take up is capped.
const (
	maxUnconfirmed       = 4_000
	maxUnconfirmedBytes  = 8 << 20
	maxUnconfirmedInputs = 10_000

	// pendingLifetime is how long mempools keep a transaction by default.
	pendingLifetime = 14 * 24 * time.Hour
)

// Offer takes an unconfirmed transaction seen while the chain's tip is at
// height. It returns nil if the ledger has it or does not need it.
func (w *Wallet) Offer(tx *wire.MsgTx, height int32, now time.Time) *Record {
	id := tx.TxHash()
	if w.records[id] != nil || isCoinbase(tx) || !w.Needs(tx, height+1) {
		return nil
	}
	r := &Record{ID: id, Tx: WithoutWitness(tx)}
	w.see(r, height, now)
	w.index(r)
	w.evict()
	return w.records[id]
}

// Submit takes a transaction that this node broadcasts, with its witness,
// whether or not it touches a watched script.
func (w *Wallet) Submit(tx *wire.MsgTx, height int32, now time.Time) *Record {
	id := tx.TxHash()
	r := w.records[id]
	if r == nil {
		r = &Record{ID: id, Tx: tx}
		w.index(r)
	}
	r.Tx = tx
	r.Local = true
	w.see(r, height, now)
	return r
}

// see stamps r as the latest seen, which makes it win over pending rivals.
func (w *Wallet) see(r *Record, height int32, now time.Time) {
	w.lastSeen = max(w.lastSeen+1, now.UnixNano())
	r.Seen = w.lastSeen
	r.SeenHeight = height
	w.changed(r)
}

// A footprint is the room that unconfirmed transactions take.
type footprint struct{ count, bytes, inputs int }

func (f *footprint) add(r *Record) {
	f.count++
	f.bytes += r.Tx.SerializeSizeStripped()
	f.inputs += len(r.Tx.TxIn)
}

func (f *footprint) exceedsCaps() bool {
	return f.count > maxUnconfirmed || f.bytes > maxUnconfirmedBytes || f.inputs > maxUnconfirmedInputs
}

// evict drops the oldest unconfirmed transactions that do not fit the caps.
func (w *Wallet) evict() {
	var all footprint
	for _, r := range w.unconfirmed {
		all.add(r)
	}
	if !all.exceedsCaps() {
		return
	}
	var newer footprint
	for _, r := range slices.Backward(slices.SortedFunc(maps.Values(w.unconfirmed), compareAge)) {
		if r.Local {
			continue
		}
		newer.add(r)
		if newer.exceedsCaps() {
			w.forgetWithDescendants(r)
		}
	}
}

// Expire forgets transactions that have stayed unconfirmed for two weeks,
// except those that a block ruled out: they stay in the history.
func (w *Wallet) Expire(now time.Time) {
	v := w.View("", 0)
	var expired []*Record
	for _, r := range w.unconfirmed {
		if now.Sub(time.Unix(0, r.Seen)) > pendingLifetime && !v.conflictsWithBlock(r) {
			expired = append(expired, r)
		}
	}
	for _, r := range expired {
		w.forgetWithDescendants(r)
	}
}

// Forget drops an unconfirmed transaction and those from peers that build on it.
func (w *Wallet) Forget(id chainhash.Hash) {
	if r := w.unconfirmed[id]; r != nil {
		w.forgetWithDescendants(r)
	}
}

func (w *Wallet) forgetWithDescendants(r *Record) {
	if w.unconfirmed[r.ID] == nil {
		return
	}
	defer w.forget(r) // last, since it tells what its children awaited
	for i := range r.Tx.TxOut {
		for _, child := range slices.Clone(w.spenders[wire.OutPoint{Hash: r.ID, Index: uint32(i)}]) {
			if !child.Local {
				w.forgetWithDescendants(child)
			}
		}
	}
}

// Pending returns the unconfirmed transactions that may yet be mined, oldest
// first. Do not change them.
func (w *Wallet) Pending() []*Record {
	if len(w.unconfirmed) == 0 {
		return nil
	}
	v := w.View("", 0)
	return slices.DeleteFunc(slices.SortedFunc(maps.Values(w.unconfirmed), compareAge), v.conflictsWithBlock)
}

// conflictsWithBlock reports whether the best chain rules r out.
func (v *View) conflictsWithBlock(r *Record) bool {
	return v.loses(r, v.conflictsMemo, func(_, rival *Record) bool { return rival.Block != nil })
}

// hasLost reports whether r lost to a block or to a later transaction.
func (v *View) hasLost(r *Record) bool {
	return v.loses(r, v.lostMemo, func(r, rival *Record) bool {
		return rival.Block != nil || (rival.Seen > r.Seen && !v.conflictsWithBlock(rival))
	})
}

// loses reports whether r, or an unconfirmed ancestor, is a coinbase without a
// block or shares an input with a rival that beats it.
func (v *View) loses(r *Record, memo map[chainhash.Hash]bool, beats func(r, rival *Record) bool) bool {
	if lost, ok := memo[r.ID]; ok || r.Block != nil {
		return lost
	}
	lost := isCoinbase(r.Tx) || slices.ContainsFunc(r.Tx.TxIn, func(in *wire.TxIn) bool {
		parent := v.w.records[in.PreviousOutPoint.Hash]
		if parent != nil && v.loses(parent, memo, beats) {
			return true
		}
		rivals := v.w.spenders[in.PreviousOutPoint]
		return slices.ContainsFunc(rivals, func(rival *Record) bool { return beats(r, rival) })
	})
	memo[r.ID] = lost
	return lost
}
