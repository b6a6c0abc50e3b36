package watchlist

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/wallet"
)

const (
	// DefaultGap is the gap limit of BIP44, which most wallets keep to.
	DefaultGap = 20

	// MaxGap bounds a watch's gap and its range.
	MaxGap = 5_000_000
)

// Add watches descriptors, all or none, and returns their branches' numbers: a
// new one is not below the former [List.Len]. One that is already watched keeps
// the earlier birthday and the wider gap, range and reservation.
// To compare a date with a
// height it asks heightAt, which may answer [wallet.Unresolved]; both are then
// kept for [List.Resolve]. A zero Gap means 20, and Derived is ignored.
func (l *List) Add(watches []wallet.Watch, heightAt func(time.Time) int32) (numbers []int, err error) {
	descriptors := make([]*wallet.Descriptor, len(watches))
	for i, w := range watches {
		if descriptors[i], err = l.admit(w); err != nil {
			return nil, err
		}
	}
	defer l.takeCensus()
	numbers = make([]int, len(watches))
	for i, w := range watches {
		if w.Gap, w.Derived = cmp.Or(w.Gap, DefaultGap), 0; w.BirthTime != 0 {
			w.Birthday = wallet.Unresolved
		}
		var known bool
		if numbers[i], known = l.Find(w.Wallet, descriptors[i]); known {
			l.set(numbers[i], merge(l.Terms(numbers[i]), w, heightAt))
			l.Reserve(numbers[i], w.Reserved)
		} else if numbers[i], err = l.attach(w, descriptors[i]); err != nil {
			return nil, err
		}
		descriptors[i] = nil
	}
	return numbers, nil
}

// admit checks a watch that a user asks for.
func (l *List) admit(w wallet.Watch) (*wallet.Descriptor, error) {
	switch {
	case max(w.Gap, w.Range, w.Reserved) > MaxGap:
		return nil, fmt.Errorf("a gap or range of %d is above the limit of %d", max(w.Gap, w.Range, w.Reserved), MaxGap)
	case w.BirthTime == 0 && w.Birthday < 0:
		return nil, errors.New("a birthday cannot be a negative height")
	}
	d, err := l.parse(w.Descriptor)
	if err != nil {
		return nil, err
	}
	scripts, err := d.Scripts(0)
	for _, script := range scripts {
		if len(script) == 0 || script[0] == txscript.OP_RETURN {
			return nil, fmt.Errorf("%s can never hold money: empty and OP_RETURN scripts are not watched", d)
		}
	}
	return d, err
}

func (l *List) attach(w wallet.Watch, d *wallet.Descriptor) (int, error) {
	i := len(l.branches)
	b, err := l.newBranch(w, d, i)
	if err != nil {
		return 0, err
	}
	l.branches = append(l.branches, b)
	l.markChanged(i)
	if text := d.String(); text == w.Descriptor {
		l.journal.added(i, w.Descriptor) // the caller's copy is in memory anyway
	} else {
		l.journal.added(i, text)
	}
	if b.form == formKeyed {
		return i, l.derive(i)
	}
	return i, nil
}

// merge returns old, widened to cover what w asks for too.
func merge(old, w wallet.Watch, heightAt func(time.Time) int32) wallet.Watch {
	m := old
	m.Gap, m.Range = max(old.Gap, w.Gap), max(old.Range, w.Range)
	dateWaits := old.Unplaced || old.Birthday == wallet.Unresolved
	switch {
	case w.BirthTime == 0:
		m.Birthday = earlier(old.Birthday, w.Birthday)
	case old.BirthTime == 0 || w.BirthTime < old.BirthTime:
		m.BirthTime, dateWaits = w.BirthTime, true
	}
	if dateWaits && m.Birthday != wallet.Unresolved {
		height := heightAt(time.Unix(m.BirthTime, 0))
		m.Birthday = earlier(m.Birthday, height)
		m.Unplaced = height == wallet.Unresolved && m.Birthday > 0
	}
	return m
}

// earlier returns the lower of two birthdays, either of which may be unresolved.
func earlier(a, b int32) int32 {
	if a == wallet.Unresolved || b != wallet.Unresolved && b < a {
		return b
	}
	return a
}

// set gives a branch the terms of w, and reports whether they are new.
func (l *List) set(i int, w wallet.Watch) bool {
	old := l.Terms(i)
	if w == old {
		return false
	}
	l.branches[i].terms = l.intern(w)
	l.markChanged(i)
	if w.Birthday != old.Birthday {
		l.journal.backdated(i, old.Birthday)
	}
	return true
}

// revise lets edit change each branch's terms, and reports whether any did.
func (l *List) revise(edit func(wallet.Watch) wallet.Watch) (changed bool) {
	for i := range l.branches {
		changed = l.set(i, edit(l.Terms(i))) || changed
	}
	if changed {
		l.takeCensus()
	}
	return changed
}

// Resolve gives birthdays that are dates their heights, and reports whether any
// changed. No block mined after a time may lie below heightAt of it. A date for
// which heightAt answers [wallet.Unresolved] goes on waiting.
func (l *List) Resolve(heightAt func(time.Time) int32) bool {
	heights := make(map[int64]int32)
	return l.census.undated && l.revise(func(w wallet.Watch) wallet.Watch {
		if w.Birthday != wallet.Unresolved && !w.Unplaced {
			return w
		}
		height, ok := heights[w.BirthTime]
		if !ok {
			height = heightAt(time.Unix(w.BirthTime, 0))
			heights[w.BirthTime] = height
		}
		if height != wallet.Unresolved {
			w.Birthday, w.Unplaced = earlier(w.Birthday, height), false
		}
		return w
	})
}

// Backdate lowers later birthdays to height. It passes over dates that have no
// height, and reports whether anything changed.
func (l *List) Backdate(height int32) bool {
	return l.revise(func(w wallet.Watch) wallet.Watch {
		w.Birthday = min(w.Birthday, max(height, 0))
		return w
	})
}

// Reserve records that a branch's indexes below count have been handed out.
func (l *List) Reserve(i int, count uint32) {
	if !l.Ranged(i) {
		count = min(count, 1)
	}
	if b := &l.branches[i]; count > l.Terms(i).Reserved {
		if b.reserved = true; b.form == formKeyed {
			l.accounts[b.ref].reserved = count
		}
		l.markChanged(i)
	}
}

// Remove stops the watches that match. Later branches move down to close the gaps.
func (l *List) Remove(match func(wallet.Watch) bool) {
	old := *l
	l.branches, l.accounts, l.table = nil, nil, table{}
	if l.journal.texts = nil; l.journal.obsolete == nil {
		l.journal.obsolete = make(map[string][]byte)
	}
	move := func(number uint32) uint32 {
		// The new table is no larger than the old, so it has room.
		moved, _ := l.table.add(old.table.script(number), len(l.branches), old.table.entries[number].index)
		return moved
	}
	for i, b := range old.branches {
		switch w := old.Watch(i); {
		case match(w):
			l.journal.unwatched = append(l.journal.unwatched, w)
			l.journal.removed(len(l.branches))
			if old.Ranged(i) {
				old.accounts[b.ref].unstored = false
				l.journal.obsolete[w.Descriptor] = nil
			}
			continue
		case b.form == formKeyed:
			a := old.accounts[b.ref]
			for j, number := range a.entries {
				a.entries[j] = move(number)
			}
			b.ref, l.accounts = uint32(len(l.accounts)), append(l.accounts, a)
		default:
			b.ref = move(b.ref)
		}
		l.branches = append(l.branches, b)
	}
	for _, a := range l.accounts {
		delete(l.journal.obsolete, a.descriptor.String())
	}
	l.takeCensus()
}
