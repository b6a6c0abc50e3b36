package watchlist

import (
	"maps"
	"slices"

	"github.com/spvnode/spvnode/wallet"
)

// A termsTable holds, once each, the parts of a watch that many have in common: all
// but Descriptor, Derived and Reserved.
type termsTable struct {
	all []wallet.Watch
	ids map[wallet.Watch]uint32
}

// intern returns the position in t.all of w's terms.
func (t *termsTable) intern(w wallet.Watch) uint32 {
	w.Descriptor = ""
	w.Derived = 0
	w.Reserved = 0
	if id, known := t.ids[w]; known {
		return id
	}
	if t.ids == nil {
		t.ids = make(map[wallet.Watch]uint32)
	}
	id := uint32(len(t.all))
	t.ids[w] = id
	t.all = append(t.all, w)
	return id
}

// totals is what is true of the branches as a whole.
type totals struct {
	wallets        map[string][]uint32 // each one's branches, in order
	ranged         []int
	birthday       int32 // the lowest that has a height
	latestBirthday int32
	datesWait      bool // a date is yet to be given a height
}

func (l *List) recountTotals() {
	t := totals{wallets: make(map[string][]uint32), birthday: Never}
	for i, b := range l.branches {
		w := &l.terms.all[b.terms]
		t.wallets[w.Wallet] = append(t.wallets[w.Wallet], uint32(i))
		if l.Ranged(i) {
			t.ranged = append(t.ranged, i)
		}
		if dateWaits(*w) {
			t.datesWait = true
		}
		if w.Birthday != wallet.Unresolved {
			t.birthday = min(t.birthday, w.Birthday)
			t.latestBirthday = max(t.latestBirthday, w.Birthday)
		}
	}
	l.totals = t
}

// Wallets returns the wallets' names in order.
func (l *List) Wallets() []string { return slices.Sorted(maps.Keys(l.totals.wallets)) }

// Count returns the number of a wallet's branches, or of all if name is empty.
func (l *List) Count(name string) int {
	if name == "" {
		return l.Len()
	}
	return len(l.totals.wallets[name])
}

// Nth returns the number of a wallet's branch, counting from 0 up to [List.Count].
func (l *List) Nth(name string, n int) int {
	if name == "" {
		return n
	}
	return int(l.totals.wallets[name][n])
}

// RangedBranches returns the numbers of the ranged branches. Do not change them.
func (l *List) RangedBranches() []int { return l.totals.ranged }

// Birthday returns the first height at which any payment counts, and false
// while a date has yet to be resolved. With nothing watched, it is [Never].
func (l *List) Birthday() (height int32, resolved bool) {
	return l.totals.birthday, !l.totals.datesWait
}

// LatestBirthday returns the highest birthday that has a height, or 0.
func (l *List) LatestBirthday() int32 { return l.totals.latestBirthday }
