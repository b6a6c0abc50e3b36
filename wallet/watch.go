package wallet

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
)

const (
	defaultGap = 20
	maxGap     = 5_000_000

	// never is a height above every block.
	never = math.MaxInt32
)

type watchKey struct{ wallet, descriptor string }

// Add watches descriptors, all or none, and reports for each whether it is new.
// One that is already watched keeps the earlier birthday and the wider gap and
// range; heightAt, as in [Wallet.Resolve], compares a date with a height. A zero
// Gap means 20, and Derived is the wallet's to set.
func (w *Wallet) Add(watches []Watch, heightAt func(time.Time) int32) (added []bool, err error) {
	branches := make([]*branch, len(watches))
	for i, watch := range watches {
		if branches[i], err = w.admit(watch); err != nil {
			return nil, err
		}
	}
	added = make([]bool, len(watches))
	for i, b := range branches {
		if old := w.byKey[b.key()]; old != nil {
			w.widen(old, b.Watch, heightAt)
			continue
		}
		added[i] = true
		w.attach(b)
	}
	w.touched = true
	return added, w.recount()
}

// admit checks a watch that a user asks for.
func (w *Wallet) admit(watch Watch) (*branch, error) {
	width := max(watch.Gap, watch.Range)
	switch {
	case width > maxGap:
		return nil, fmt.Errorf("a gap or range of %d is above the limit of %d", width, maxGap)
	case watch.BirthTime != 0:
		watch.Birthday = Unresolved
	case watch.Birthday < 0:
		return nil, errors.New("a birthday cannot be a negative height")
	}
	if watch.Gap == 0 {
		watch.Gap = defaultGap
	}
	watch.Derived = 0
	b, err := w.newBranch(watch)
	if err != nil {
		return nil, err
	}
	scripts, err := b.descriptor.Scripts(0)
	if err != nil {
		return nil, err
	}
	for _, script := range scripts {
		if len(script) == 0 || script[0] == txscript.OP_RETURN {
			const reason = "empty and OP_RETURN scripts are not watched"
			return nil, fmt.Errorf("%s can never hold money: %s", b.Descriptor, reason)
		}
	}
	return b, nil
}

// widen makes b cover what both it and watch ask for.
func (w *Wallet) widen(b *branch, watch Watch, heightAt func(time.Time) int32) {
	before := b.Watch
	b.Gap = max(b.Gap, watch.Gap)
	b.Range = max(b.Range, watch.Range)
	height := func(watch Watch) int32 {
		if watch.Birthday == Unresolved {
			return heightAt(time.Unix(watch.BirthTime, 0))
		}
		return watch.Birthday
	}
	if b.Birthday == Unresolved && watch.Birthday == Unresolved {
		b.BirthTime = min(b.BirthTime, watch.BirthTime)
	} else if watch.BirthTime == 0 || b.BirthTime == 0 || watch.BirthTime < b.BirthTime {
		b.Birthday = min(height(b.Watch), height(watch))
		if watch.BirthTime != 0 {
			b.BirthTime = watch.BirthTime
		}
	}
	if b.Watch != before {
		w.changedWatches[b] = struct{}{}
	}
	if b.Birthday != before.Birthday {
		w.uncover(b)
	}
}

// Remove stops the watches that match, and forgets the transactions that only
// they needed.
func (w *Wallet) Remove(match func(Watch) bool) error {
	w.branches = slices.DeleteFunc(w.branches, func(b *branch) bool {
		b.removed = match(b.Watch)
		if b.removed {
			w.unwatched = append(w.unwatched, b.Watch)
			delete(w.byKey, b.key())
			if b.descriptor.Ranged() {
				w.changedScripts[b.Descriptor] = nil
			}
		}
		return b.removed
	})
	w.dropRemovedOwners()
	w.forgetUnneeded()
	return w.recount()
}

// Len returns the number of watches.
func (w *Wallet) Len() int { return len(w.branches) }

// Watch returns a named wallet's watch of a descriptor.
func (w *Wallet) Watch(name, descriptor string) (Watch, bool) {
	if b := w.byKey[watchKey{wallet: name, descriptor: descriptor}]; b != nil {
		return b.Watch, true
	}
	return Watch{}, false
}

// Watches yields what is watched, in the order it was added.
func (w *Wallet) Watches() iter.Seq[Watch] {
	return func(yield func(Watch) bool) {
		for _, b := range w.branches {
			if !yield(b.Watch) {
				return
			}
		}
	}
}

// Birthday returns the first height at which any payment counts, and false
// while a date has yet to be resolved. With nothing watched, the height is
// above every block.
func (w *Wallet) Birthday() (height int32, resolved bool) {
	return w.birthday, w.undated == 0
}

// Resolve gives birthdays that are dates their heights. No block mined after a
// time may lie below heightAt of it.
func (w *Wallet) Resolve(heightAt func(time.Time) int32) error {
	heights := make(map[int64]int32)
	return w.backdate(func(b *branch) int32 {
		if b.Birthday != Unresolved {
			return b.Birthday
		}
		if _, ok := heights[b.BirthTime]; !ok {
			heights[b.BirthTime] = heightAt(time.Unix(b.BirthTime, 0))
		}
		return heights[b.BirthTime]
	})
}

// Backdate makes payments count from height on, where birthdays are later.
// Call [Wallet.Resolve] first: it passes over dates that have no height.
func (w *Wallet) Backdate(height int32) error {
	return w.backdate(func(b *branch) int32 { return min(b.Birthday, max(height, 0)) })
}

func (w *Wallet) backdate(birthday func(*branch) int32) error {
	for _, b := range w.branches {
		if height := birthday(b); height != b.Birthday {
			b.Birthday = height
			w.changedWatches[b] = struct{}{}
			w.uncover(b)
		}
	}
	w.touched = true
	return w.recount()
}

// Uncovered reports whether scripts were added since the last call, and from
// which height blocks must be scanned for them. The lowered scan position must
// be stored together with the next [Wallet.Changes].
func (w *Wallet) Uncovered() (from int32, ok bool) {
	from = w.uncovered
	w.uncovered = never
	return from, from != never
}

func (w *Wallet) uncover(b *branch) {
	if b.Birthday != Unresolved {
		w.uncovered = min(w.uncovered, b.Birthday, never-1)
	}
}
