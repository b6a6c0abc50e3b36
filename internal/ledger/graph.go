package ledger

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// A graph is the transactions and what they spend. A change to it queues those
// that the change may affect.
type graph struct {
	byID      map[chainhash.Hash]*tx
	all       []*tx // in an order that depends only on the calls made
	blocks    map[int32]*block
	spent     map[wire.OutPoint]*tx // by a confirmed transaction
	conflicts map[wire.OutPoint]*conflictSet

	unconfirmed []*tx // oldest first
	fromPeers   load  // the unconfirmed that are not local

	queue []*tx
	moved []wire.OutPoint // whose spenders changed
}

// A load is the room that unconfirmed transactions take.
type load struct{ count, bytes, inputs int }

func (l *load) exceedsCaps() bool {
	return l.count > maxUnconfirmed || l.bytes > maxUnconfirmedBytes || l.inputs > maxUnconfirmedInputs
}

func (l *load) add(t *tx, sign int) {
	if !t.local {
		l.count += sign
		l.bytes += sign * t.record.Tx.SerializeSizeStripped()
		l.inputs += sign * len(t.inputs)
	}
}

func newGraph() graph {
	return graph{
		byID: make(map[chainhash.Hash]*tx), blocks: make(map[int32]*block),
		spent: make(map[wire.OutPoint]*tx), conflicts: make(map[wire.OutPoint]*conflictSet),
	}
}

func (g *graph) enqueue(t *tx) {
	if t != nil && !t.queued {
		t.queued, g.queue = true, append(g.queue, t)
	}
}

// add takes in a transaction as its record places it.
func (g *graph) add(t *tx) {
	t.slot, g.all, g.byID[t.id] = int32(len(g.all)), append(g.all, t), t
	g.link(t)
}

// remove takes a transaction out.
func (g *graph) remove(t *tx) {
	g.unlink(t)
	last := g.all[len(g.all)-1]
	g.all[t.slot], last.slot = last, t.slot
	g.all, t.slot = slices.Delete(g.all, len(g.all)-1, len(g.all)), -1
	delete(g.byID, t.id)
}

// relink lets edit change where and when t's record was seen, and by whom.
func (g *graph) relink(t *tx, edit func()) {
	g.unlink(t)
	edit()
	t.local = t.record.Local
	g.link(t)
}

func (g *graph) link(t *tx) {
	if at := t.record.Block; at != nil {
		t.unmined = nil
		g.place(t, at)
	} else {
		if t.unmined == nil {
			t.unmined = new(unmined)
		}
		i, _ := slices.BinarySearchFunc(g.unconfirmed, t, compareAge)
		g.unconfirmed = slices.Insert(g.unconfirmed, i, t)
		g.fromPeers.add(t, +1)
		t.unmined.derived = derived{}
		g.enterConflicts(t)
	}
	g.enqueue(t)
	g.enqueueKin(t)
}

func (g *graph) place(t *tx, at *wallet.Placement) {
	b := g.blocks[at.Height]
	if b == nil {
		b = &block{hash: at.Hash, time: at.Time, height: at.Height}
		g.blocks[at.Height] = b
	}
	t.block, t.position, b.txs = b, at.Index, append(b.txs, t)
	for _, op := range t.inputs {
		g.spent[op] = t
		g.noteMinedSpend(op)
	}
}

func (g *graph) unlink(t *tx) {
	g.enqueueKin(t)
	if b := t.block; b != nil {
		i := len(b.txs) - 1
		for b.txs[i] != t {
			i--
		}
		if b.txs = slices.Delete(b.txs, i, i+1); len(b.txs) == 0 {
			delete(g.blocks, b.height)
		}
		for _, op := range t.inputs {
			delete(g.spent, op)
			g.noteMinedSpend(op)
		}
		t.block = nil
		return
	}
	g.leaveConflicts(t)
	i, _ := slices.BinarySearchFunc(g.unconfirmed, t, compareAge)
	g.unconfirmed = slices.Delete(g.unconfirmed, i, i+1)
	g.fromPeers.add(t, -1)
}

// noteMinedSpend records that a block now spends op, or no longer does.
func (g *graph) noteMinedSpend(op wire.OutPoint) {
	rivals := g.rivals(op)
	for _, rival := range rivals {
		g.enqueue(rival)
	}
	if len(rivals) > 0 || g.coin(op) != nil {
		g.moved = append(g.moved, op)
	}
}

// enqueueKin queues the unconfirmed children of t and, if t does or did prove
// them mined, its unconfirmed parents.
func (g *graph) enqueueKin(t *tx) {
	if len(g.unconfirmed) == 0 {
		return
	}
	for child := range g.children(t) {
		g.enqueue(child)
	}
	if t.block != nil || t.isImpliedConfirmed() {
		g.enqueueParents(t)
	}
}

func (g *graph) enqueueParents(t *tx) {
	for parent := range g.parents(t) {
		g.enqueue(parent)
	}
}

// rivals returns the unconfirmed transactions that spend op, weakest first.
func (g *graph) rivals(op wire.OutPoint) []*tx {
	if c := g.conflicts[op]; c != nil {
		return c.spenders
	}
	return nil
}

// children yields the unconfirmed transactions that spend t's outputs.
func (g *graph) children(t *tx) iter.Seq[*tx] {
	return func(yield func(*tx) bool) {
		for vout := range t.tags {
			for _, child := range g.rivals(t.outpoint(vout)) {
				if !yield(child) {
					return
				}
			}
		}
	}
}

// parents yields the unconfirmed transactions whose outputs t spends.
func (g *graph) parents(t *tx) iter.Seq[*tx] {
	return func(yield func(*tx) bool) {
		for _, op := range t.inputs {
			if parent := g.byID[op.Hash]; parent != nil && parent.unmined != nil && !yield(parent) {
				return
			}
		}
	}
}

// coin returns op if it pays a watched script.
func (g *graph) coin(op wire.OutPoint) *coin {
	if t := g.byID[op.Hash]; t != nil {
		if i, ok := t.findCoin(op.Index); ok {
			return t.coins[i]
		}
	}
	return nil
}

func (g *graph) scannedCoin(op wire.OutPoint) bool {
	c := g.coin(op)
	return c != nil && c.scanned
}

// concerns reports whether t pays or spends a script that is scanned for.
func (g *graph) concerns(t *tx) bool {
	return slices.ContainsFunc(t.coins, func(c *coin) bool { return c.scanned }) || slices.ContainsFunc(t.inputs, g.scannedCoin)
}

// contested reports whether another spend of op would conflict with an
// unconfirmed transaction of ours.
func (g *graph) contested(op wire.OutPoint) bool {
	c := g.conflicts[op]
	return c != nil && c.ours > 0
}
