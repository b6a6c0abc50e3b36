package ledger

import (
	"iter"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

type (
	// Place is where a script is derived.
	Place = watchlist.Place
	// WatchChange is one change to the watch list.
	WatchChange = watchlist.WatchChange
	// WatchChangeKind says what a WatchChange did.
	WatchChangeKind = watchlist.WatchChangeKind
)

// The kinds of [WatchChange].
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
	return Branch{Wallet: w.Wallet, Birthday: w.Birthday, Derived: w.Derived}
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

// WatchChanges returns what happened to the watch list since the last call, in order.
func (l *Ledger) WatchChanges() []WatchChange { return l.list.WatchChanges() }

// Add checks watches, and then is [Ledger.AddBatch]. If one is wrong, none is added.
func (l *Ledger) Add(watches []wallet.Watch, heightAt watchlist.HeightFunc) (branches []int, err error) {
	batch, err := watchlist.NewBatch(watches, l.net)
	if err != nil {
		return nil, err
	}
	return l.AddBatch(batch, heightAt)
}

// AddBatch is [watchlist.List.Add]. It derives the scripts that were not supplied;
// see [Ledger.DerivationsToAdd].
func (l *Ledger) AddBatch(batch *watchlist.Batch, heightAt watchlist.HeightFunc) (branches []int, err error) {
	if err := l.Load(); err != nil {
		return nil, err
	}
	branches, err = l.list.Add(batch, heightAt)
	l.fail(err)
	return branches, l.recountIf(err == nil)
}

// recountIf follows a change to the list, if there was one.
func (l *Ledger) recountIf(changed bool) error {
	if changed {
		l.fail(l.loaded.recount())
	}
	return l.Err()
}

// Find returns the wallet's branches that watch a descriptor, given its first script.
func (v View) Find(descriptor string, firstScript []byte) []int {
	var branches []int
	for p := range v.ledger.Places(firstScript) {
		if p.Index == 0 && v.includes(p.Branch) && v.ledger.list.Watch(p.Branch).Descriptor == descriptor {
			branches = append(branches, p.Branch)
		}
	}
	return branches
}

// Remove is [Ledger.RemoveBranches] for the watches that match.
func (l *Ledger) Remove(match func(wallet.Watch) bool) error {
	var branches []int
	for i := range l.Len() {
		if match(l.list.Watch(i)) {
			branches = append(branches, i)
		}
	}
	return l.RemoveBranches(branches)
}

// RemoveBranches stops watching branches, which must be in order, and forgets the
// transactions that only they needed.
func (l *Ledger) RemoveBranches(branches []int) error {
	if err := l.Load(); err != nil {
		return err
	}
	l.list.Remove(branches)
	if err := l.recountIf(true); err != nil {
		return err
	}
	g := &l.loaded.graph
	for _, t := range slices.DeleteFunc(slices.Clone(g.all), g.needs) {
		switch {
		case t.forgotten():
		case t.isLive() || t.isImpliedConfirmed():
			l.forget(t)
		default: // its descendants would count again without it
			l.forgetWithDescendants(t)
		}
	}
	l.settle()
	return l.Err()
}

// needs reports whether there is still a reason to keep t.
func (g *graph) needs(t *tx) bool {
	return t.local || len(t.coins) > 0 || g.concerns(t) || slices.ContainsFunc(t.inputs, g.spentByOurs)
}

// Resolve gives birthdays that are dates their heights. A date that heightAt cannot
// resolve goes on waiting.
func (l *Ledger) Resolve(heightAt watchlist.HeightFunc) error {
	if _, resolved := l.Birthday(); resolved {
		return l.Err()
	}
	return l.recountIf(l.index().list.Resolve(heightAt))
}

// ResolveAgain has [Ledger.Resolve] look up every date again, and keep the lower height.
func (l *Ledger) ResolveAgain() { l.index().list.ResolveAgain(0) }

// Backdate makes payments count from height on, where birthdays are later.
// Call [Ledger.Resolve] first: it passes over dates that have no height.
func (l *Ledger) Backdate(height int32) error { return l.recountIf(l.index().list.Backdate(height)) }

// MergeBirthday is [Ledger.Backdate] where a date, given here or watched, cannot be
// resolved yet: the earlier of the two birthdays counts once it can. The birthday
// given here is a date if birthTime is set, else a height.
func (l *Ledger) MergeBirthday(birthday int32, birthTime int64, heightAt watchlist.HeightFunc) error {
	return l.recountIf(l.index().list.MergeBirthday(birthday, birthTime, heightAt))
}
