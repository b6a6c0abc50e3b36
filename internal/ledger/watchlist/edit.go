package watchlist

import (
	"slices"

	"github.com/spvnode/spvnode/wallet"
)

// Add watches what is in a batch, and returns the branches' numbers: a new one is
// not below the former [List.Len]. One that is already watched keeps the earlier
// birthday and the wider gap, range and reservation, and stays exclusive. The
// batch is empty afterwards. After an error the list must not be used.
func (l *List) Add(b *Batch, heightAt HeightFunc) ([]int, error) {
	numbers := make([]int, b.Len())
	l.branches = slices.Grow(l.branches, b.Len())
	l.table.reserve(b.Len(), len(b.scripts))
	for n := range b.Len() {
		i, known := l.find(b, n)
		if known {
			l.merge(i, b.watch(n), heightAt)
			numbers[n] = i
			continue
		}
		numbers[n] = l.Len()
		if err := l.appendBranch(b, n); err != nil {
			return nil, err
		}
	}
	*b = Batch{} // it may be large
	l.recountTotals()
	return numbers, nil
}

// find returns the branch that watches a batch's item already, for the same wallet.
func (l *List) find(b *Batch, n int) (int, bool) {
	item := b.items[n]
	for p := range l.Places(b.firstScript(n)) {
		i := p.Branch
		if p.Index != 0 || l.branches[i].form != item.form || l.WalletOf(i) != b.terms.all[item.terms].Wallet {
			continue
		}
		if item.form != formKeyed || l.Descriptor(i).String() == b.descriptors[n] {
			return i, true
		}
	}
	return 0, false
}

func (l *List) appendBranch(b *Batch, n int) error {
	i := l.Len()
	w := b.watch(n)
	if start, keyed := b.keyed[n]; keyed {
		l.branches = append(l.branches, l.newKeyedBranch(w, start.descriptor))
		if err := l.appendScripts(i, start.scripts); err != nil {
			return err
		}
	} else {
		added, err := l.newScriptBranch(w, b.items[n].form, b.firstScript(n))
		if err != nil {
			return err
		}
		l.branches = append(l.branches, added)
	}
	l.markChanged(i)
	l.log.added(i, w.Descriptor)
	return nil
}

// merge makes a branch cover what w asks for too.
func (l *List) merge(i int, w wallet.Watch, heightAt HeightFunc) {
	l.Reserve(i, w.Reserved)
	merged := widened(l.Terms(i), w)
	l.setTerms(i, withEarlierBirthday(merged, w.Birthday, w.BirthTime, heightAt))
}

// widened returns old with the more demanding of its own and w's settings, but for
// the birthday.
func widened(old, w wallet.Watch) wallet.Watch {
	old.Gap = max(old.Gap, w.Gap)
	old.Range = max(old.Range, w.Range)
	old.Reserved = max(old.Reserved, w.Reserved)
	old.Exclusive = old.Exclusive || w.Exclusive
	return old
}

// setTerms gives a branch the terms of w, and reports whether they are new.
func (l *List) setTerms(i int, w wallet.Watch) bool {
	old := l.Terms(i)
	terms := l.terms.intern(w)
	if terms == l.branches[i].terms {
		return false
	}
	l.branches[i].terms = terms
	l.markChanged(i)
	if w.Birthday != old.Birthday {
		l.log.backdated(i, old.Birthday)
	}
	return true
}

// Reserve records that a branch's indexes below count have been handed out.
func (l *List) Reserve(i int, count uint32) {
	if !l.Ranged(i) {
		count = min(count, 1)
	}
	if count <= l.Terms(i).Reserved {
		return
	}
	if l.Keyed(i) {
		l.keyedAt(i).reserved = count
	} else {
		l.branches[i].reserved = true
	}
	l.markChanged(i)
}

// Remove stops watching branches, which must be in order. Later ones move down to
// close the gaps.
func (l *List) Remove(branches []int) {
	old := *l
	l.branches = nil
	l.keyed = nil
	l.table = table{}
	l.log.descriptors = nil
	l.log.changed = nil
	for i := range old.branches {
		if _, removed := slices.BinarySearch(branches, i); !removed {
			l.keep(&old, i)
			continue
		}
		w := old.Watch(i)
		l.log.removed(l.Len(), w)
		if old.Ranged(i) {
			old.keyedAt(i).unstored = false
			l.log.obsolete = append(l.log.obsolete, w.Descriptor)
			delete(l.supplied, w.Descriptor)
		}
	}
	l.recountTotals()
}

// keep appends a branch of old, with its scripts.
func (l *List) keep(old *List, i int) {
	number := l.Len()
	move := func(entry uint32) uint32 {
		// The new table is no larger than the old, so it has room.
		moved, _ := l.table.add(old.table.script(entry), number, old.table.entries[entry].index)
		return moved
	}
	b := old.branches[i]
	if b.form == formKeyed {
		k := old.keyed[b.ref]
		for j, entry := range k.entries {
			k.entries[j] = move(entry)
		}
		b.ref = uint32(len(l.keyed))
		l.keyed = append(l.keyed, k)
	} else {
		b.ref = move(b.ref)
	}
	l.branches = append(l.branches, b)
	if b.changed {
		l.log.changed = append(l.log.changed, uint32(number))
	}
}
