package ledger

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

type (
	// Place is where a script is derived.
	Place = watchlist.Place
	// Shift is one change to the watch list.
	Shift = watchlist.Shift
	// ShiftKind says what a Shift did.
	ShiftKind = watchlist.ShiftKind
)

// The kinds of [Shift].
const (
	Added     = watchlist.Added
	Grown     = watchlist.Grown
	Backdated = watchlist.Backdated
	Removed   = watchlist.Removed
)

// A Branch is one descriptor of one wallet. Branches are numbered from 0 in the
// order first watched. The order survives a restart, and a removal closes the gap.
type Branch struct {
	Wallet   string
	Birthday int32 // or wallet.Unresolved
	Derived  uint32
}

// Len returns the number of branches.
func (l *Ledger) Len() int { return l.list.Len() }

// Branch returns what the scan needs of a branch.
func (l *Ledger) Branch(i int) Branch {
	w := l.list.Terms(i)
	return Branch{w.Wallet, w.Birthday, w.Derived}
}

// List returns the watch list, for reading what does not depend on scripts.
func (l *Ledger) List() *watchlist.List { return l.list }

// Birthday returns the first height at which any payment counts, and false
// while a date has yet to be resolved. With nothing watched, the height is
// above every block.
func (l *Ledger) Birthday() (height int32, resolved bool) { return l.list.Birthday() }

// ScriptsOf yields a branch's scripts at the derived indexes within [from, to).
// Their bytes never change, so callers may keep them.
func (l *Ledger) ScriptsOf(branch int, from, to uint32) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { l.index().list.Scripts(branch, from, to)(yield) }
}

// Places yields where a script is derived, whatever the birthday.
func (l *Ledger) Places(script []byte) iter.Seq[Place] {
	return func(yield func(Place) bool) { l.index().list.Places(script)(yield) }
}

// Shifts returns what happened to the watch list since the last call, in order.
func (l *Ledger) Shifts() []Shift { return l.list.Shifts() }

// Headroom returns the fewest indexes that any ranged branch can still use before
// it derives more, or MaxUint32 if none is ranged.
func (l *Ledger) Headroom() uint32 {
	fewest := uint32(math.MaxUint32)
	for i, u := range l.index().usages {
		derived := l.list.Terms(i).Derived
		fewest = min(fewest, derived-min(u.front, derived))
	}
	return fewest
}

// Add is [watchlist.List.Add].
func (l *Ledger) Add(watches []wallet.Watch, heightAt func(time.Time) int32) (branches []int, err error) {
	if err := l.Load(); err != nil {
		return nil, err
	}
	before := l.Len()
	if branches, err = l.list.Add(watches, heightAt); err != nil && l.Len() > before {
		return nil, l.fail(err) // the list is past mending
	} else if err != nil {
		return nil, err
	}
	return branches, l.fail(l.loaded.recount())
}

// Remove stops the watches that match, and forgets the transactions that only
// they needed.
func (l *Ledger) Remove(match func(wallet.Watch) bool) error {
	if err := l.Load(); err != nil {
		return err
	}
	x := l.loaded
	l.list.Remove(match)
	if err := l.fail(x.recount()); err != nil {
		return err
	}
	g := &x.graph
	for _, t := range slices.DeleteFunc(slices.Clone(g.all), func(t *tx) bool {
		return t.local || len(t.coins) > 0 || g.concerns(t) || slices.ContainsFunc(t.inputs, g.contested)
	}) {
		switch {
		case t.forgotten():
		case t.isLive() || t.isImpliedConfirmed():
			l.forget(t)
		default: // its descendants would count again without it
			l.forgetWithDescendants(t)
		}
	}
	return l.settle()
}

// Resolve gives birthdays that are dates their heights. No block mined after a
// time may lie below heightAt of it. A date for which heightAt answers
// [wallet.Unresolved] goes on waiting.
func (l *Ledger) Resolve(heightAt func(time.Time) int32) error {
	if _, resolved := l.Birthday(); !resolved && l.index().list.Resolve(heightAt) {
		return l.fail(l.loaded.recount())
	}
	return l.Err()
}

// Backdate makes payments count from height on, where birthdays are later.
// Call [Ledger.Resolve] first: it passes over dates that have no height.
func (l *Ledger) Backdate(height int32) error {
	if l.index().list.Backdate(height) {
		return l.fail(l.loaded.recount())
	}
	return l.Err()
}

// Reserve hands out a branch's addresses up to and including that at p, for good.
// The gap limit then counts from there.
func (l *Ledger) Reserve(p Place) error {
	l.index().list.Reserve(p.Branch, p.Index+1)
	if u := l.loaded.usages[p.Branch]; u != nil {
		l.loaded.markStale(u)
	}
	return l.settle()
}

// DeriveAhead has a ranged branch scanned for well past p, and leaves alone which
// payments count.
func (l *Ledger) DeriveAhead(p Place) error {
	x := l.index()
	wanted := min(growthFactor*uint64(p.Index)+lookAhead, watchlist.MaxGap)
	if !l.list.Ranged(p.Branch) || wanted <= uint64(l.list.Terms(p.Branch).Derived) {
		return l.Err()
	}
	return l.fail(cmp.Or(l.list.Grow(p.Branch, uint32(wanted)), x.recount()))
}
