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

	unconfirmed []*tx     // oldest first
	fromPeers   footprint // of the unconfirmed that are not local

	queue []*tx           // to be reviewed
	moved []wire.OutPoint // whose spenders changed
}

// A footprint is the room that unconfirmed transactions from peers take.
type footprint struct{ count, bytes, inputs int }

func (f *footprint) exceedsCaps() bool {
	return f.count > maxUnconfirmed || f.bytes > maxUnconfirmedBytes || f.inputs > maxUnconfirmedInputs
}

// add counts t in, or with a sign of -1 out.
func (f *footprint) add(t *tx, sign int) {
	if t.local {
		return
	}
	f.count += sign
	f.bytes += sign * t.record.Tx.SerializeSizeStripped()
	f.inputs += sign * len(t.inputs)
}

func newGraph() graph {
	return graph{
		byID:      make(map[chainhash.Hash]*tx),
		blocks:    make(map[int32]*block),
		spent:     make(map[wire.OutPoint]*tx),
		conflicts: make(map[wire.OutPoint]*conflictSet),
	}
}

// enqueue has t reviewed, unless it is nil.
func (g *graph) enqueue(t *tx) {
	if t != nil && !t.queued {
		t.queued = true
		g.queue = append(g.queue, t)
	}
}

// add takes in a transaction as its record places it.
func (g *graph) add(t *tx) {
	t.slot = int32(len(g.all))
	g.all = append(g.all, t)
	g.byID[t.id] = t
	g.link(t)
}

// remove takes a transaction out.
func (g *graph) remove(t *tx) {
	g.unlink(t)
	last := g.all[len(g.all)-1]
	last.slot = t.slot
	g.all = removeUnordered(g.all, int(t.slot))
	t.slot = -1
	delete(g.byID, t.id)
}

// removeUnordered removes list[i] by moving the last element there.
func removeUnordered[T any](list []T, i int) []T {
	last := len(list) - 1
	list[i] = list[last]
	return slices.Delete(list, last, last+1)
}

// relink lets edit change where and when t's record was seen, and by whom.
func (g *graph) relink(t *tx, edit func()) {
	g.unlink(t)
	edit()
	t.local = t.record.Local
	g.link(t)
}

func (g *graph) link(t *tx) {
	if t.record.Block != nil {
		g.linkConfirmed(t, t.record.Block)
	} else {
		g.linkUnconfirmed(t)
	}
	g.enqueue(t)
	g.enqueueRelatives(t)
}

func (g *graph) unlink(t *tx) {
	g.enqueueRelatives(t)
	if t.block != nil {
		g.unlinkConfirmed(t)
	} else {
		g.unlinkUnconfirmed(t)
	}
}

func (g *graph) linkConfirmed(t *tx, at *wallet.Placement) {
	b := g.blocks[at.Height]
	if b == nil {
		b = &block{hash: at.Hash, time: at.Time, height: at.Height}
		g.blocks[at.Height] = b
	}
	b.txs = append(b.txs, t)
	t.block = b
	t.position = at.Index
	t.unmined = nil
	for _, op := range t.inputs {
		g.spent[op] = t
		g.noteMinedSpend(op)
	}
}

func (g *graph) unlinkConfirmed(t *tx) {
	b := t.block
	i := slices.Index(b.txs, t)
	b.txs = slices.Delete(b.txs, i, i+1)
	if len(b.txs) == 0 {
		delete(g.blocks, b.height)
	}
	for _, op := range t.inputs {
		delete(g.spent, op)
		g.noteMinedSpend(op)
	}
	t.block = nil
}

func (g *graph) linkUnconfirmed(t *tx) {
	if t.unmined == nil {
		t.unmined = new(unmined)
	}
	t.unmined.derived = derived{}
	i, _ := slices.BinarySearchFunc(g.unconfirmed, t, compareAge)
	g.unconfirmed = slices.Insert(g.unconfirmed, i, t)
	g.fromPeers.add(t, +1)
	g.enterConflicts(t)
}

func (g *graph) unlinkUnconfirmed(t *tx) {
	g.leaveConflicts(t)
	g.fromPeers.add(t, -1)
	i, _ := slices.BinarySearchFunc(g.unconfirmed, t, compareAge)
	g.unconfirmed = slices.Delete(g.unconfirmed, i, i+1)
}

// noteMinedSpend records that a block now spends op, or no longer does.
func (g *graph) noteMinedSpend(op wire.OutPoint) {
	spenders := g.unconfirmedSpenders(op)
	for _, spender := range spenders {
		g.enqueue(spender)
	}
	if len(spenders) > 0 || g.coin(op) != nil {
		g.moved = append(g.moved, op)
	}
}

// enqueueRelatives queues the unconfirmed children of t and, if t does or did prove
// them mined, its unconfirmed parents.
func (g *graph) enqueueRelatives(t *tx) {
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

// unconfirmedSpenders returns those of op, lowest ranking first.
func (g *graph) unconfirmedSpenders(op wire.OutPoint) []*tx {
	if set := g.conflicts[op]; set != nil {
		return set.spenders
	}
	return nil
}

// spenders yields the confirmed spender of op, and then the unconfirmed ones from
// the highest ranking down.
func (g *graph) spenders(op wire.OutPoint) iter.Seq[*tx] {
	return func(yield func(*tx) bool) {
		if t := g.spent[op]; t != nil && !yield(t) {
			return
		}
		for _, t := range slices.Backward(g.unconfirmedSpenders(op)) {
			if !yield(t) {
				return
			}
		}
	}
}

// pendingSpender returns the pending transaction that spends op, or nil.
func (g *graph) pendingSpender(op wire.OutPoint) *tx {
	if leader := g.conflicts[op].leader(); leader != nil && leader.isLive() {
		return leader
	}
	return nil
}

// children yields the unconfirmed transactions that spend t's outputs.
func (g *graph) children(t *tx) iter.Seq[*tx] {
	return func(yield func(*tx) bool) {
		for vout := range t.tags {
			for _, child := range g.unconfirmedSpenders(t.outpoint(vout)) {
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
			parent := g.byID[op.Hash]
			if parent != nil && parent.unmined != nil && !yield(parent) {
				return
			}
		}
	}
}

// coin returns op if it pays a watched script, and else nil.
func (g *graph) coin(op wire.OutPoint) *coin {
	if t := g.byID[op.Hash]; t != nil {
		return t.coinAt(op.Index)
	}
	return nil
}

func (g *graph) scannedCoin(op wire.OutPoint) bool {
	c := g.coin(op)
	return c != nil && c.scanned
}

// concerns reports whether t pays or spends a script that is scanned for.
func (g *graph) concerns(t *tx) bool {
	pays := slices.ContainsFunc(t.coins, func(c *coin) bool { return c.scanned })
	return pays || slices.ContainsFunc(t.inputs, g.scannedCoin)
}

// spentByOurs reports whether another spend of op would conflict with an
// unconfirmed transaction of ours.
func (g *graph) spentByOurs(op wire.OutPoint) bool {
	set := g.conflicts[op]
	return set != nil && set.ours > 0
}
