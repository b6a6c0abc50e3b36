package ledger

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	"github.com/spvnode/spvnode/wallet"
)

// A Listed is an address in [View.Addresses].
type Listed struct {
	Script   []byte
	Place    Place
	Receipts []Receipt

	// BeyondUsualGap is set if it was paid, and a wallet with the usual gap limit
	// would not look so far.
	BeyondUsualGap bool
}

// An addressRun is a part of a wallet's list of addresses: the single addresses of
// branches in a row or, if it has none, those of one ranged branch.
type addressRun struct {
	singles []singleAddress

	branch int
	width  int // addresses at each index
}

type singleAddress struct {
	branch uint32
	nth    uint32 // among the branch's addresses
}

// A paidAddress is one of a ranged branch that has a [Receipt].
type paidAddress struct {
	index  uint32
	script []byte
}

func comparePaid(a, b paidAddress) int {
	return cmp.Or(cmp.Compare(a.index, b.index), bytes.Compare(a.script, b.script))
}

// An addressSpan is a run as it stands now.
type addressSpan struct {
	addressRun
	leading   int           // a ranged branch lists all of its first so many addresses
	paidAfter []paidAddress // and of the rest these
}

func (s addressSpan) len() int { return len(s.singles) + s.leading + len(s.paidAfter) }

// Addresses returns a page of the wallet's addresses, and how many it has: its single
// addresses, its receiving addresses up to the last one paid or reserved and the
// next one, and its change addresses that were paid. See [PageBounds].
func (v View) Addresses(skip, limit int) (page []Listed, total int) {
	spans := v.addressSpans()
	for _, span := range spans {
		total += span.len()
	}
	from, to := PageBounds(total, skip, limit)
	page = make([]Listed, 0, to-from)
	start := 0
	for _, span := range spans {
		end := start + span.len()
		for n := max(from, start); n < min(to, end); n++ {
			page = append(page, v.listed(span, n-start))
		}
		start = end
	}
	return page, total
}

func (v View) addressSpans() []addressSpan {
	x, w := v.indexes()
	next := v.nextRangedAddress()
	var spans []addressSpan
	for _, run := range x.addressRuns(w) {
		span := addressSpan{addressRun: run}
		if run.singles == nil {
			end := x.listedIndexes(run.branch, next)
			paid := x.paidAddresses(x.usages[run.branch])
			firstAfter := sort.Search(len(paid), func(i int) bool { return paid[i].index >= end })
			span.leading = int(end) * run.width
			span.paidAfter = paid[firstAfter:]
		}
		spans = append(spans, span)
	}
	return spans
}

// listedIndexes returns how many of a ranged branch's first indexes are listed,
// paid or not.
func (x *index) listedIndexes(branch int, next *Address) uint32 {
	w := x.list.Terms(branch)
	if w.Change {
		return 0
	}
	u := x.usages[branch]
	end := u.afterLastUsed(w.Reserved, u.unconfirmedEnd, usedByStranger)
	if next != nil && next.Place.Branch == branch {
		end = max(end, next.Place.Index+1)
	}
	return min(end, w.Derived)
}

// listed returns the nth address of a span.
func (v View) listed(span addressSpan, n int) Listed {
	x := v.ledger.index()
	var a Listed
	switch {
	case span.singles != nil:
		single := span.singles[n]
		a.Place = Place{Branch: int(single.branch)}
		a.Script = x.list.AddressScripts(a.Place.Branch, 0)[single.nth]
	case n < span.leading:
		a.Place = Place{Branch: span.branch, Index: uint32(n / span.width)}
		a.Script = x.list.AddressScripts(span.branch, a.Place.Index)[n%span.width]
	default:
		paid := span.paidAfter[n-span.leading]
		a.Place = Place{Branch: span.branch, Index: paid.index}
		a.Script = paid.script
	}
	a.Receipts = v.Receipts(a.Script)
	if u := x.usages[a.Place.Branch]; u != nil && len(a.Receipts) > 0 {
		a.BeyondUsualGap = a.Place.Index >= u.endOfUsualGap()
	}
	return a
}

func (x *index) addressRuns(w *walletIndex) []addressRun {
	if w.lists.addresses != nil {
		return w.lists.addresses
	}
	runs := []addressRun{}
	for n := range x.list.Count(w.name) {
		branch := x.list.Nth(w.name, n)
		width := len(x.list.AddressScripts(branch, 0))
		if width == 0 {
			continue
		}
		if x.list.Ranged(branch) {
			runs = append(runs, addressRun{branch: branch, width: width})
			continue
		}
		if len(runs) == 0 || runs[len(runs)-1].singles == nil {
			runs = append(runs, addressRun{})
		}
		last := &runs[len(runs)-1]
		for nth := range width {
			last.singles = append(last.singles, singleAddress{branch: uint32(branch), nth: uint32(nth)})
		}
	}
	w.lists.addresses = runs
	return runs
}

func (x *index) paidAddresses(u *usage) []paidAddress {
	if u.paid != nil {
		return u.paid
	}
	u.paid = []paidAddress{}
	for _, s := range x.coins.byScript {
		if s.received == 0 {
			continue
		}
		for p := range x.list.Places(s.script) {
			if p.Branch == u.branch && wallet.Address(s.script, x.net) != "" {
				u.paid = append(u.paid, paidAddress{index: p.Index, script: s.script})
			}
		}
	}
	slices.SortFunc(u.paid, comparePaid)
	return u.paid
}

// setReceived records whether c is a [Receipt], and keeps the lists of paid
// addresses in step.
func (x *index) setReceived(c *coin, received bool) {
	if received == c.received {
		return
	}
	c.received = received
	s := c.paidTo
	if received {
		s.received++
	} else {
		s.received--
	}
	for p := range x.list.Places(s.script) {
		u := x.usages[p.Branch]
		if u == nil || u.paid == nil {
			continue
		}
		address := paidAddress{index: p.Index, script: s.script}
		i, listed := slices.BinarySearchFunc(u.paid, address, comparePaid)
		switch {
		case listed && s.received == 0:
			u.paid = slices.Delete(u.paid, i, i+1)
		case !listed && s.received > 0 && wallet.Address(s.script, x.net) != "":
			u.paid = slices.Insert(u.paid, i, address)
		}
	}
}
