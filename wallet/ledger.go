package wallet

import (
	"iter"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// Record returns the transaction with that id, or nil. Do not change it.
func (w *Wallet) Record(id chainhash.Hash) *Record { return w.records[id] }

// Needs reports whether the ledger needs tx, if it is mined at height.
func (w *Wallet) Needs(tx *wire.MsgTx, height int32) bool {
	if w.Concerns(tx, height) {
		return true
	}
	if len(w.unconfirmed) == 0 {
		return false
	}
	for _, in := range tx.TxIn {
		if w.contested(in.PreviousOutPoint) {
			return true
		}
	}
	return false
}

// Concerns reports whether tx pays or spends a script that is scanned for.
func (w *Wallet) Concerns(tx *wire.MsgTx, height int32) bool {
	for _, out := range tx.TxOut {
		if w.Scans(out.PkScript, height) {
			return true
		}
	}
	for _, in := range tx.TxIn {
		if w.scannedCoin(in.PreviousOutPoint) {
			return true
		}
	}
	return false
}

// contested reports whether another spend of op would conflict with an
// unconfirmed transaction of ours.
func (w *Wallet) contested(op wire.OutPoint) bool {
	return slices.ContainsFunc(w.spenders[op], w.isOursAndUnconfirmed)
}

func (w *Wallet) isOursAndUnconfirmed(r *Record) bool {
	return r.Block == nil && (r.Local || w.Concerns(r.Tx, r.height()))
}

// output returns a known transaction's output and the record holding it.
func (w *Wallet) output(op wire.OutPoint) (*wire.TxOut, *Record) {
	r := w.records[op.Hash]
	if r == nil || uint64(op.Index) >= uint64(len(r.Tx.TxOut)) {
		return nil, nil
	}
	return r.Tx.TxOut[op.Index], r
}

func (w *Wallet) scannedCoin(op wire.OutPoint) bool {
	out, r := w.output(op)
	return out != nil && w.Scans(out.PkScript, r.height())
}

// CoinScript returns the script of an output paid to the wallet, or nil.
func (w *Wallet) CoinScript(op wire.OutPoint) []byte {
	if !w.scannedCoin(op) {
		return nil
	}
	out, _ := w.output(op)
	return out.PkScript
}

// minedSpender returns the confirmed transaction that spends op, or nil.
func (w *Wallet) minedSpender(op wire.OutPoint) *Record {
	for _, r := range w.spenders[op] {
		if r.Block != nil {
			return r
		}
	}
	return nil
}

// Awaits reports whether a spend of op is still to be looked for: op is a coin
// of the wallet or an input of its unconfirmed transactions, and no block is
// known to spend it.
func (w *Wallet) Awaits(op wire.OutPoint) bool {
	return (w.scannedCoin(op) || w.contested(op)) && w.minedSpender(op) == nil
}

// OutpointsOf yields the outpoints that are awaited on account of r.
func (w *Wallet) OutpointsOf(r *Record) iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		for i := range r.Tx.TxOut {
			op := wire.OutPoint{Hash: r.ID, Index: uint32(i)}
			awaited := w.scannedCoin(op) && w.minedSpender(op) == nil
			if awaited && !yield(op) {
				return
			}
		}
		if !w.isOursAndUnconfirmed(r) || isCoinbase(r.Tx) {
			return
		}
		for _, in := range r.Tx.TxIn {
			op := in.PreviousOutPoint
			awaited := !w.scannedCoin(op) && w.minedSpender(op) == nil
			if awaited && !yield(op) {
				return
			}
		}
	}
}

// Outpoints yields every awaited outpoint, some perhaps twice.
func (w *Wallet) Outpoints() iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		for _, r := range w.records {
			for op := range w.OutpointsOf(r) {
				if !yield(op) {
					return
				}
			}
		}
	}
}

// Confirm records that tx is proven to be in a block of the best chain. Blocks
// may come in any order. It returns nil if that was known.
func (w *Wallet) Confirm(tx *wire.MsgTx, at Placement) (*Record, error) {
	id := tx.TxHash()
	r := w.records[id]
	switch {
	case r == nil:
		r = &Record{ID: id, Tx: WithoutWitness(tx), Block: &at}
		w.index(r)
	case r.Block == nil:
		r.Block = &at
		w.classify(r)
	default:
		return nil, nil
	}
	w.changed(r)
	if w.markUsed(r) {
		return r, w.recount()
	}
	return r, nil
}

// Rewind undoes the blocks above height. Their transactions become unconfirmed.
func (w *Wallet) Rewind(height int32, now time.Time) error {
	var undone []*Record
	for _, r := range w.records {
		if r.Block != nil && r.Block.Height > height {
			undone = append(undone, r)
		}
	}
	for _, r := range w.unconfirmed {
		if r.SeenHeight > height {
			r.SeenHeight = height
			w.changed(r)
		}
	}
	slices.SortFunc(undone, compareAge)
	for _, r := range undone {
		r.Block = nil
		w.see(r, height, now)
		w.classify(r)
	}
	// The new branch may reach a date sooner than the old one did.
	return w.backdate(func(b *branch) int32 {
		if b.BirthTime != 0 {
			return min(b.Birthday, height+1)
		}
		return b.Birthday
	})
}

func (w *Wallet) index(r *Record) {
	w.records[r.ID] = r
	w.lastSeen = max(w.lastSeen, r.Seen)
	if !isCoinbase(r.Tx) {
		for _, in := range r.Tx.TxIn {
			w.spenders[in.PreviousOutPoint] = append(w.spenders[in.PreviousOutPoint], r)
		}
	}
	w.classify(r)
}

func (w *Wallet) classify(r *Record) {
	delete(w.unconfirmed, r.ID)
	delete(w.unreported, r.ID)
	if r.Block == nil {
		w.unconfirmed[r.ID] = r
	} else if r.Reported != Confirmed {
		w.unreported[r.ID] = r
	}
}

func (w *Wallet) changed(r *Record) {
	w.changedRecords[r.ID] = struct{}{}
	w.touched = true
}

func (w *Wallet) forget(r *Record) {
	w.released = slices.AppendSeq(w.released, w.OutpointsOf(r))
	for _, in := range r.Tx.TxIn {
		op := in.PreviousOutPoint
		w.spenders[op] = slices.DeleteFunc(w.spenders[op], func(s *Record) bool { return s == r })
		if len(w.spenders[op]) == 0 {
			delete(w.spenders, op)
		}
	}
	delete(w.records, r.ID)
	delete(w.unconfirmed, r.ID)
	delete(w.unreported, r.ID)
	w.changed(r)
}

// Released returns the outpoints that were awaited on account of records
// forgotten since the last call.
func (w *Wallet) Released() (outpoints []wire.OutPoint) {
	outpoints = w.released
	w.released = nil
	return outpoints
}

func (w *Wallet) forgetUnneeded() {
	var unneeded []*Record
	for _, r := range w.records {
		if !r.Local && !w.Needs(r.Tx, never) {
			unneeded = append(unneeded, r)
		}
	}
	for _, r := range unneeded {
		w.forget(r)
	}
}

// height is where r is mined, or the first block that could have held it.
func (r *Record) height() int32 {
	if r.Block != nil {
		return r.Block.Height
	}
	return r.SeenHeight + 1
}

func isCoinbase(tx *wire.MsgTx) bool {
	return len(tx.TxIn) == 1 && tx.TxIn[0].PreviousOutPoint == wire.OutPoint{Index: wire.MaxPrevOutIndex}
}

// WithoutWitness copies tx. No txid vouches for a witness, so none is kept.
func WithoutWitness(tx *wire.MsgTx) *wire.MsgTx {
	bare := *tx
	bare.TxIn = make([]*wire.TxIn, len(tx.TxIn))
	for i, in := range tx.TxIn {
		bare.TxIn[i] = &wire.TxIn{
			PreviousOutPoint: in.PreviousOutPoint,
			SignatureScript:  in.SignatureScript,
			Sequence:         in.Sequence,
		}
	}
	return bare.Copy() // the scripts share their memory with the witness
}
