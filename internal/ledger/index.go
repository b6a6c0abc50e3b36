package ledger

import (
	"slices"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
)

// An index is all that follows from the watches and the transactions. Change its
// graph and then settle it, or change its list and then recount it.
type index struct {
	net     *chaincfg.Params
	list    *watchlist.List
	records *recordCache
	graph   graph
	coins   coinIndex
	wallets walletIndexes

	usages      map[int]*usage // by branch
	staleUsages []*usage
	payableFrom int32 // the [WatchChange.PayableFrom] of any growth just now

	loading    bool // what is added was stored before, so it is no news
	awaits     awaitLog
	unreported []*tx            // their entries may have changed
	vanished   []chainhash.Hash // were reported, and lost in a repair
}

func newIndex(net *chaincfg.Params, list *watchlist.List, records *recordCache) *index {
	return &index{
		net:     net,
		list:    list,
		records: records,
		graph:   newGraph(),
		coins:   coinIndex{byScript: make(map[string]*scriptCoins), beyondGap: make(map[*coin]struct{})},
		wallets: make(walletIndexes),
	}
}

// add takes in a transaction that still has its record.
func (x *index) add(t *tx) {
	x.findCoins(t)
	x.graph.add(t)
}

// remove takes a transaction out.
func (x *index) remove(t *tx) {
	x.touchScripts(t)
	x.setWallets(t, nil)
	x.graph.remove(t)
	for _, c := range t.coins {
		x.dropCoin(c)
	}
	t.coins = nil
	x.markUnreported(t)
}

// relink is [graph.relink] for a change that may move t into or out of a block.
func (x *index) relink(t *tx, edit func()) {
	x.setWallets(t, nil) // until it is reviewed
	x.graph.relink(t, edit)
}

// setWallets puts t in the history of these wallets, and of no others.
func (x *index) setWallets(t *tx, wallets []*walletIndex) {
	if t.block != nil {
		for _, w := range t.wallets {
			if !slices.Contains(wallets, w) {
				w.historyStale = true
			}
		}
		for _, w := range wallets {
			if !t.isIn(w) {
				w.appendHistory(t)
			}
		}
	}
	t.wallets = wallets
}

// findCoins makes coins of t's outputs to watched scripts. It reads t's record only
// if a tag suggests that there is a new one.
func (x *index) findCoins(t *tx) {
	var outputs []*wire.TxOut
	for vout, tag := range t.tags {
		if t.coinAt(uint32(vout)) != nil || !x.list.MayHold(tag) {
			continue
		}
		if outputs == nil {
			r := x.records.read(t)
			if r == nil {
				return
			}
			outputs = r.Tx.TxOut
		}
		if x.list.Holds(outputs[vout].PkScript) {
			x.coins.add(t, uint32(vout), outputs[vout])
		}
	}
}

func (x *index) dropCoin(c *coin) {
	x.setUse(c, unused, c.height)
	x.setOwners(c, false, nil)
	x.setReceived(c, false)
	x.coins.remove(c)
	if len(c.paidTo.coins) == 0 { // its address may be given out after all
		for _, w := range x.wallets {
			w.lists.takenBranches = 0
		}
	}
}

// recount starts again from the list, after a change to its scripts or birthdays.
func (x *index) recount() error {
	for _, w := range x.wallets {
		w.lists = walletLists{}
	}
	for {
		x.usages = make(map[int]*usage)
		x.staleUsages = nil
		for _, branch := range x.list.RangedBranches() {
			x.usages[branch] = &usage{branch: branch}
		}
		for _, t := range x.graph.all {
			x.recountCoins(t)
		}
		anyGrew := false
		for _, branch := range x.list.RangedBranches() {
			grew, err := x.measure(x.usages[branch])
			if err != nil {
				return err
			}
			anyGrew = anyGrew || grew
		}
		if !anyGrew {
			return x.settle()
		}
	}
}

// recountCoins finds t's coins anew, and counts them in the new usages.
func (x *index) recountCoins(t *tx) {
	kept := t.coins[:0]
	for _, c := range t.coins {
		c.use = unused
		if x.list.Holds(c.script()) {
			kept = append(kept, c)
		} else {
			x.dropCoin(c)
		}
	}
	t.coins = kept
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
	return wanted > w.Derived, x.list.Grow(u.branch, wanted, x.payableFrom)
}

// settle reviews what is queued, and what that affects, until nothing is left.
func (x *index) settle() error {
	g := &x.graph
	for len(g.queue)+len(g.moved)+len(x.staleUsages) > 0 {
		// Both lists grow while they are worked through.
		for i := 0; i < len(g.queue); i++ {
			x.review(g.queue[i])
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
			grew, err := x.measure(u)
			if err != nil {
				return err
			}
			if grew {
				return x.recount()
			}
			x.reviewBetween(u, before.confirmedEnd, u.confirmedEnd)
			x.reviewBetween(u, before.unconfirmedEnd, u.unconfirmedEnd)
		}
	}
	return x.records.err
}

// reuse empties a work list, and lets go of it if it has grown large.
func reuse[T any](list []T) []T {
	if cap(list) > 1024 {
		return nil
	}
	return list[:0]
}

// review works out a queued transaction's coins, status and wallets.
func (x *index) review(t *tx) {
	t.queued = false
	if t.forgotten() {
		return
	}
	for _, c := range t.coins {
		x.reviewCoin(c)
	}
	if t.unmined != nil {
		wasImplied := t.isImpliedConfirmed()
		x.graph.derive(t)
		if t.isImpliedConfirmed() != wasImplied {
			x.graph.enqueue(t) // the owners of its coins depend on that
		}
	}
	for _, c := range t.coins {
		x.setReceived(c, c.scanned && t.isLive())
	}
	var wallets []*walletIndex
	if !t.isImpliedConfirmed() {
		for c := range x.graph.coinsOf(t) {
			wallets = union(wallets, c.owners)
		}
	}
	x.setWallets(t, wallets)
	x.touchScripts(t)
	x.markUnreported(t)
}

// touchScripts notes that the histories of t's scripts may have changed.
func (x *index) touchScripts(t *tx) {
	if x.loading {
		return
	}
	for c := range x.graph.coinsOf(t) {
		x.coins.touch(c.paidTo)
	}
}

func (x *index) markUnreported(t *tx) {
	if !t.unreported {
		t.unreported = true
		x.unreported = append(x.unreported, t)
	}
}

// reviewOutpoint follows a change in who spends op.
func (x *index) reviewOutpoint(op wire.OutPoint) {
	c := x.graph.coin(op)
	if c != nil {
		x.reviewCoin(c)
	}
	set := x.graph.conflicts[op]
	if set == nil {
		return
	}
	awaited := set.ours > 0 && x.graph.spent[op] == nil
	awaitedAsCoin := c != nil && c.isUnspent()
	if awaited != set.awaited && !awaitedAsCoin {
		x.logAwaited(op, awaited)
	}
	set.awaited = awaited
	if len(set.spenders) == 0 {
		delete(x.graph.conflicts, op)
	}
}

// reviewBetween reviews the coins that the end of a gap passed on its way from a to b.
func (x *index) reviewBetween(u *usage, a, b uint32) {
	end := min(max(a, b), uint32(len(u.counts)))
	for index := min(a, b); index < end; index++ {
		if !u.used(index, usedByStranger) {
			continue
		}
		for s := range x.coinsAt(u.branch, index) {
			for _, c := range s.coins {
				x.reviewCoin(c)
			}
		}
	}
}
