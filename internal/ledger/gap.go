package ledger

import (
	"iter"
	"maps"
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
func (l *Ledger) Gaps() (gaps []Gap) {
	if l.summary != nil {
		return l.summary.Gaps
	}
	x, found := l.index(), make(map[int]Gap)
	for c, branch := range x.uncounted() {
		g := found[branch]
		if g.Payments++; c.inUnspent > 0 {
			g.Unspent += c.value
		}
		found[branch] = g
	}
	for _, branch := range l.list.RangedBranches() {
		if _, known := found[branch]; !known && l.list.Terms(branch).Reserved > watchlist.DefaultGap {
			found[branch] = Gap{}
		}
	}
	for _, branch := range slices.Sorted(maps.Keys(found)) {
		g, u := found[branch], x.usages[branch]
		if g.Branch, g.Needed = branch, u.widestStep(usedInBlock); g.Payments > 0 {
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
func (v View) BeyondGap() (sum int64) {
	if w, ok := v.summarised(); ok {
		return w.BeyondGap
	}
	x, b := v.book()
	var last *coin
	for c, branch := range x.uncounted() {
		if c != last && c.inUnspent > 0 && !c.ownedBy(b) && v.includes(branch) {
			sum, last = sum+c.value, c
		}
	}
	return sum
}

// uncounted yields each confirmed or pending coin that a wallet would own but for
// its gap limit, with every branch of such a wallet that derives it.
func (x *index) uncounted() iter.Seq2[*coin, int] {
	return func(yield func(*coin, int) bool) {
		for c := range x.coins.beyond {
			if !c.tx.isLive() {
				continue
			}
			for p := range x.list.Places(c.purse.script) {
				b := x.books.of(x.list.Terms(p.Branch).Wallet)
				if x.list.BornBy(p.Branch, c.height) && !c.ownedBy(b) && !yield(c, p.Branch) {
					return
				}
			}
		}
	}
}

// widestStep returns the least gap limit that leads from the start to every used index.
func (u *usage) widestStep(how use) (widest uint32) {
	next := uint32(0)
	for index := range uint32(len(u.counts)) {
		if u.used(index, how) {
			widest, next = max(widest, index+1-next), index+1
		}
	}
	return widest
}
