package ledger

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
)

// An index is all that follows from the watches and the transactions. Change its
// graph or its list, and then settle it.
type index struct {
	list   *watchlist.List
	bodies *bodies
	graph  graph
	coins  coinIndex
	books  books

	usages      map[int]*usage // by branch
	staleUsages []*usage

	awaits     awaitLog
	unreported []*tx            // their entries may have changed
	vanished   []chainhash.Hash // were told of, and lost in a repair
}

func newIndex(list *watchlist.List, b *bodies) *index {
	return &index{
		list: list, bodies: b, graph: newGraph(), books: make(books),
		coins: coinIndex{purses: make(map[string]*purse), beyond: make(map[*coin]struct{})},
	}
}

// add takes in a transaction that still has its record.
func (x *index) add(t *tx) {
	x.findCoins(t)
	x.graph.add(t)
}

// remove takes a transaction out.
func (x *index) remove(t *tx) {
	x.touch(t)
	x.unlist(t)
	x.graph.remove(t)
	for _, c := range t.coins {
		x.dropCoin(c)
	}
	t.coins, t.books = nil, nil
	x.markUnreported(t)
}

// relink is [graph.relink] for a change that may move t into or out of a block.
func (x *index) relink(t *tx, edit func()) {
	x.unlist(t)
	x.graph.relink(t, edit)
}

// unlist takes t out of every history, until it is next reviewed.
func (x *index) unlist(t *tx) {
	for _, b := range t.books {
		b.stale = b.stale || t.block != nil
	}
	t.books = nil
}

// findCoins makes coins of t's outputs to watched scripts.
func (x *index) findCoins(t *tx) {
	var outputs []*wire.TxOut
	for vout, tag := range t.tags {
		if _, known := t.findCoin(uint32(vout)); known || !x.list.MayHold(tag) {
			continue
		}
		if outputs == nil {
			r := x.bodies.read(t)
			if r == nil {
				return
			}
			outputs = r.Tx.TxOut
		}
		if x.watches(outputs[vout].PkScript) {
			x.coins.add(t, uint32(vout), outputs[vout])
		}
	}
}

func (x *index) watches(script []byte) bool {
	for range x.list.Places(script) {
		return true
	}
	return false
}

func (x *index) dropCoin(c *coin) {
	x.setUse(c, unused, c.height)
	x.setOwners(c, false, nil, false)
	delete(x.coins.beyond, c)
	x.coins.remove(c)
}

// recount starts again from the list, after a change to its scripts or birthdays.
func (x *index) recount() error {
	for grew := true; grew; {
		x.usages, x.staleUsages = make(map[int]*usage), nil
		for _, i := range x.list.RangedBranches() {
			x.usages[i] = &usage{branch: i}
		}
		for _, t := range x.graph.all {
			x.recountCoins(t)
		}
		grew = false
		for _, i := range x.list.RangedBranches() {
			more, err := x.measure(x.usages[i])
			if err != nil {
				return err
			}
			grew = grew || more
		}
	}
	return x.settle()
}

func (x *index) recountCoins(t *tx) {
	t.coins = slices.DeleteFunc(t.coins, func(c *coin) bool {
		c.use = unused
		gone := !x.watches(c.purse.script)
		if gone {
			x.dropCoin(c)
		}
		return gone
	})
	x.findCoins(t)
	for _, c := range t.coins {
		x.setUse(c, useOf(t), t.height())
	}
	x.graph.enqueue(t)
}

// measure brings a usage up to date, and reports whether its branch had to grow.
func (x *index) measure(u *usage) (grew bool, err error) {
	w := x.list.Terms(u.branch)
	u.measure(w)
	wanted := u.wanted(w)
	return wanted > w.Derived, x.list.Grow(u.branch, wanted)
}

// settle reviews what is queued, and what that affects, until nothing is left.
func (x *index) settle() error {
	g := &x.graph
	for len(g.queue)+len(g.moved)+len(x.staleUsages) > 0 {
		for i := 0; i < len(g.queue); i++ {
			t := g.queue[i]
			if t.queued = false; !t.forgotten() {
				x.review(t)
			}
		}
		g.queue = reuse(g.queue)
		for i := 0; i < len(g.moved); i++ {
			x.reviewOutpoint(g.moved[i])
		}
		g.moved = reuse(g.moved)
		stale := x.staleUsages
		x.staleUsages = nil
		for _, u := range stale {
			before := *u
			if grew, err := x.measure(u); err != nil {
				return err
			} else if grew {
				return x.recount()
			}
			x.reviewBetween(u, before.reach, u.reach)
			x.reviewBetween(u, before.unconfirmedReach, u.unconfirmedReach)
		}
	}
	return x.bodies.err
}

// reuse empties a work list, and lets go of it if it has grown large.
func reuse[T any](list []T) []T {
	if cap(list) > 1024 {
		return nil
	}
	return list[:0]
}

func (x *index) review(t *tx) {
	for _, c := range t.coins {
		x.reviewCoin(c)
	}
	if t.unmined != nil {
		buried := t.unmined.impliedConfirmed
		if x.graph.derive(t); t.unmined.impliedConfirmed != buried {
			x.graph.enqueue(t) // its coins depend on that
		}
	}
	var in []*book
	if !t.isImpliedConfirmed() {
		for c := range x.graph.coinsOf(t) {
			in = union(in, c.owners)
		}
	}
	if t.block != nil {
		for _, b := range t.books {
			b.stale = b.stale || !slices.Contains(in, b)
		}
		for _, b := range in {
			if !slices.Contains(t.books, b) {
				b.enter(t)
			}
		}
	}
	t.books = in
	x.touch(t)
	x.markUnreported(t)
}

// touch notes that the histories of t's scripts may have changed.
func (x *index) touch(t *tx) {
	if !x.awaits.muted {
		for c := range x.graph.coinsOf(t) {
			x.coins.touch(c.purse)
		}
	}
}

func (x *index) markUnreported(t *tx) {
	if !t.unreported {
		t.unreported, x.unreported = true, append(x.unreported, t)
	}
}

// reviewOutpoint follows a change in who spends op.
func (x *index) reviewOutpoint(op wire.OutPoint) {
	coin := x.graph.coin(op)
	if coin != nil {
		x.reviewCoin(coin)
	}
	c := x.graph.conflicts[op]
	if c == nil {
		return
	}
	if awaited := c.ours > 0 && x.graph.spent[op] == nil; awaited != c.awaited {
		if c.awaited = awaited; coin == nil || coin.inUnspent == 0 {
			x.awaits.note(op, awaited)
		}
	}
	if len(c.spenders) == 0 {
		delete(x.graph.conflicts, op)
	}
}

// reviewBetween reviews the coins that a reach passed on its way from a to b.
func (x *index) reviewBetween(u *usage, a, b uint32) {
	for index := min(a, b); index < min(max(a, b), uint32(len(u.counts))); index++ {
		if !u.used(index, usedByStranger) {
			continue
		}
		for script := range x.list.Scripts(u.branch, index, index+1) {
			if p := x.coins.purses[string(script)]; p != nil {
				for _, c := range p.coins {
					x.reviewCoin(c)
				}
			}
		}
	}
}
