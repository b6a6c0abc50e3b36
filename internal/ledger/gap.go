package ledger

import (
	"iter"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
)

// A Gap is a run of unused addresses that hides later payments: from this ledger,
// or if it has no Payments only from wallets that keep to the usual gap limit.
type Gap struct {
	Branch   int
	Needed   uint32 // the gap limit that reaches every payment
	Payments int    // that do not count
	Unspent  int64  // of them
}

// Gaps returns the branches that were paid beyond their gap limit, and those
// whose reserved addresses were paid beyond the usual one.
func (l *Ledger) Gaps() []Gap {
	if l.summary != nil {
		return slices.Clone(l.summary.Gaps)
	}
	x := l.index()
	uncounted := make(map[int]Gap)
	for c, branch := range x.uncounted() {
		g := uncounted[branch]
		g.Payments++
		if c.isUnspent() {
			g.Unspent += c.value
		}
		uncounted[branch] = g
	}
	var gaps []Gap
	for _, branch := range l.list.RangedBranches() {
		g := uncounted[branch]
		if g.Payments == 0 && l.list.Terms(branch).Reserved <= watchlist.DefaultGap {
			continue
		}
		u := x.usages[branch]
		g.Branch = branch
		g.Needed = u.widestStep(usedInBlock)
		if g.Payments > 0 {
			g.Needed = max(g.Needed, u.widestStep(usedByStranger))
		}
		if g.Payments > 0 || g.Needed > watchlist.DefaultGap {
			gaps = append(gaps, g)
		}
	}
	return gaps
}

// BeyondGap returns the unspent coins that the wallet's gap limit leaves out of
// its balance, in satoshis.
func (v View) BeyondGap() int64 {
	if s := v.summarised(); s != nil {
		return s.BeyondGap
	}
	x, w := v.indexes()
	var sum int64
	var added *coin // a coin's branches come in a row
	for c, branch := range x.uncounted() {
		if c != added && c.isUnspent() && !c.ownedBy(w) && v.includes(branch) {
			sum += c.value
			added = c
		}
	}
	return sum
}

// uncounted yields each confirmed or pending coin that a wallet would own but for
// its gap limit, with every branch of such a wallet that derives it.
func (x *index) uncounted() iter.Seq2[*coin, int] {
	return func(yield func(*coin, int) bool) {
		for c := range x.coins.beyondGap {
			if !c.tx.isLive() {
				continue
			}
			for p := range x.list.Places(c.script()) {
				w := x.wallets.of(x.list.WalletOf(p.Branch))
				missed := x.list.BornBy(p.Branch, c.height) && !c.ownedBy(w)
				if missed && !yield(c, p.Branch) {
					return
				}
			}
		}
	}
}
