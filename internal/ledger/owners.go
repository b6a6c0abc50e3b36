package ledger

import (
	"iter"
	"slices"
)

// coinsOf yields the coins that t makes, and then those that it spends.
func (g *graph) coinsOf(t *tx) iter.Seq[*coin] {
	return func(yield func(*coin) bool) {
		for _, c := range t.coins {
			if !yield(c) {
				return
			}
		}
		for _, op := range t.inputs {
			if c := g.coin(op); c != nil && !yield(c) {
				return
			}
		}
	}
}

// net returns what t adds to a book.
func (g *graph) net(t *tx, b *book) (net int64) {
	for c := range g.coinsOf(t) {
		if !c.ownedBy(b) {
			continue
		}
		if c.tx == t {
			net += c.value
		} else {
			net -= c.value
		}
	}
	return net
}

func useOf(t *tx) use {
	switch {
	case t.block != nil:
		return usedInBlock
	case t.local:
		return usedByUs
	}
	return usedByStranger
}

// reviewCoin works out whose a coin is, and brings all that counts it up to date.
func (x *index) reviewCoin(c *coin) {
	t := c.tx
	x.setUse(c, useOf(t), t.height())
	var owners, outOfReach []*book
	for p := range x.list.Places(c.purse.script) {
		if !x.list.BornBy(p.Branch, c.height) {
			continue
		}
		b := x.books.of(x.list.Terms(p.Branch).Wallet)
		if u := x.usages[p.Branch]; u == nil || u.reaches(p.Index, t) {
			owners = union(owners, b.alone)
		} else {
			outOfReach = union(outOfReach, b.alone)
		}
	}
	scanned := len(owners)+len(outOfReach) > 0
	if len(union(owners, outOfReach)) > len(owners) {
		x.coins.beyond[c] = struct{}{}
	} else {
		delete(x.coins.beyond, c)
	}
	if t.isImpliedConfirmed() {
		owners = nil
	}
	x.setOwners(c, scanned, owners, t.block != nil)
}

// setUse counts c towards the gap limit of each branch that scans for it.
func (x *index) setUse(c *coin, how use, height int32) {
	if how == c.use && height == c.height {
		return
	}
	x.post(c, false)
	for p := range x.list.Places(c.purse.script) {
		u := x.usages[p.Branch]
		if u == nil {
			continue
		}
		if c.use != unused && x.list.BornBy(p.Branch, c.height) {
			u.tally(p.Index, c.use, -1)
		}
		if how != unused && x.list.BornBy(p.Branch, height) {
			u.tally(p.Index, how, +1)
		}
		x.markStale(u)
	}
	c.use, c.height = how, height
}

func (x *index) markStale(u *usage) {
	if !u.stale {
		u.stale, x.staleUsages = true, append(x.staleUsages, u)
	}
}

// setOwners moves c between books, and queues the transactions that this affects.
func (x *index) setOwners(c *coin, scanned bool, owners []*book, confirmed bool) {
	op, g := c.outpoint(), &x.graph
	spender := g.spent[op]
	if scanned != c.scanned || !slices.Equal(owners, c.owners) {
		x.post(c, false)
		if scanned && !c.scanned {
			x.awaits.note(op, true)
		}
		c.scanned, c.owners = scanned, owners
		g.enqueue(c.tx)
		g.enqueue(spender)
		for _, rival := range g.rivals(op) {
			g.enqueue(rival)
		}
	}
	x.post(c, confirmed && spender == nil)
	if unspent := scanned && spender == nil; x.coins.setUnspent(c, unspent) {
		x.awaits.note(op, unspent)
	}
}

// post puts c in the totals of its owners, or takes it out.
func (x *index) post(c *coin, posted bool) {
	if posted == c.posted {
		return
	}
	sign := int64(-1)
	if c.posted = posted; posted {
		sign = +1
	}
	for _, b := range c.owners {
		b.post(c, c.height, sign)
	}
}
