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

// coinsAt yields the coins of each of a branch's scripts at index that has any.
func (x *index) coinsAt(branch int, index uint32) iter.Seq[*scriptCoins] {
	return func(yield func(*scriptCoins) bool) {
		for script := range x.list.Scripts(branch, index, index+1) {
			if s := x.coins.byScript[string(script)]; s != nil && !yield(s) {
				return
			}
		}
	}
}

// net returns what t adds to a wallet.
func (g *graph) net(t *tx, w *walletIndex) int64 {
	var net int64
	for c := range g.coinsOf(t) {
		switch {
		case !c.ownedBy(w):
		case c.tx == t:
			net += c.value
		default:
			net -= c.value
		}
	}
	return net
}

// spendsFrom reports whether t spends a coin of a wallet.
func (g *graph) spendsFrom(t *tx, w *walletIndex) bool {
	for c := range g.coinsOf(t) {
		if c.tx != t && c.ownedBy(w) {
			return true
		}
	}
	return false
}

// reviewCoin works out whose a coin is, and brings all that counts it up to date.
func (x *index) reviewCoin(c *coin) {
	t := c.tx
	x.setUse(c, useOf(t), t.height())
	var owners, ownersButForGap []*walletIndex
	for p := range x.list.Places(c.script()) {
		if !x.list.BornBy(p.Branch, c.height) {
			continue
		}
		w := x.wallets.of(x.list.WalletOf(p.Branch))
		u := x.usages[p.Branch]
		if u == nil || u.withinGap(p.Index, t) {
			owners = union(owners, w.alone)
		} else {
			ownersButForGap = union(ownersButForGap, w.alone)
		}
	}
	scanning := union(owners, ownersButForGap)
	if len(scanning) > len(owners) {
		x.coins.beyondGap[c] = struct{}{}
	} else {
		delete(x.coins.beyondGap, c)
	}
	if t.isImpliedConfirmed() {
		owners = nil
	}
	x.setOwners(c, len(scanning) > 0, owners)
}

// setUse counts c towards the gap limit of each branch that scans for it.
func (x *index) setUse(c *coin, how use, height int32) {
	if how == c.use && height == c.height {
		return
	}
	c.setInTotals(false)
	for p := range x.list.Places(c.script()) {
		u := x.usages[p.Branch]
		if u == nil {
			continue
		}
		// In this order an index that stays in use is not unused in between.
		if how != unused && x.list.BornBy(p.Branch, height) {
			u.addPayment(p.Index, how)
		}
		if c.use != unused && x.list.BornBy(p.Branch, c.height) {
			u.removePayment(p.Index, c.use)
		}
		x.markStale(u)
	}
	c.use = how
	c.height = height
}

func (x *index) markStale(u *usage) {
	if !u.stale {
		u.stale = true
		x.staleUsages = append(x.staleUsages, u)
	}
}

// setOwners moves c between wallets, and queues the transactions that this affects.
func (x *index) setOwners(c *coin, scanned bool, owners []*walletIndex) {
	op := c.outpoint()
	if scanned != c.scanned || !slices.Equal(owners, c.owners) {
		c.setInTotals(false)
		if scanned && !c.scanned {
			x.logAwaited(op, true)
		}
		c.scanned = scanned
		c.owners = owners
		x.graph.enqueue(c.tx)
		for spender := range x.graph.spenders(op) {
			x.graph.enqueue(spender)
		}
	}
	unspent := scanned && x.graph.spent[op] == nil
	c.setInTotals(unspent && c.tx.block != nil)
	if unspent == c.isUnspent() {
		return
	}
	if unspent {
		x.coins.addUnspent(c)
	} else {
		x.coins.removeUnspent(c)
	}
	x.logAwaited(op, unspent)
}

// setInTotals puts c in the totals of its owners, or takes it out.
func (c *coin) setInTotals(in bool) {
	if in == c.inTotals {
		return
	}
	c.inTotals = in
	if in {
		c.position = c.tx.position
	}
	for _, w := range c.owners {
		if in {
			w.addCoin(c)
		} else {
			w.removeCoin(c)
		}
	}
}
