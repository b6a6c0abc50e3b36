package watchlist

import (
	"time"

	"github.com/spvnode/spvnode/wallet"
)

// A HeightFunc resolves a date. No block mined after the time may lie below the
// height that it returns. It returns [wallet.Unresolved] if it cannot tell yet.
type HeightFunc = func(time.Time) int32

// dateWaits reports whether w has a date that is yet to be resolved.
func dateWaits(w wallet.Watch) bool { return w.Unplaced || w.Birthday == wallet.Unresolved }

// earlier returns the lower of two birthdays, either of which may be unresolved.
func earlier(a, b int32) int32 {
	switch {
	case a == wallet.Unresolved:
		return b
	case b == wallet.Unresolved:
		return a
	}
	return min(a, b)
}

// withEarlierBirthday returns w with the earlier of its own birthday and another,
// which is a date if birthTime is set. Where a date cannot be compared with a
// height yet, both are kept for [List.Resolve].
func withEarlierBirthday(w wallet.Watch, birthday int32, birthTime int64, heightAt HeightFunc) wallet.Watch {
	waits := dateWaits(w)
	switch {
	case birthTime == 0:
		w.Birthday = earlier(w.Birthday, birthday)
	case w.BirthTime == 0 || birthTime < w.BirthTime:
		w.BirthTime = birthTime
		waits = true
	}
	if waits && w.Birthday != wallet.Unresolved {
		height := heightAt(time.Unix(w.BirthTime, 0))
		w.Birthday = earlier(w.Birthday, height)
		w.Unplaced = height == wallet.Unresolved && w.Birthday > 0
	}
	return w
}

// EarliestUnplaced returns the earliest date that [List.Resolve] has yet to give a
// height, or the zero time.
func (l *List) EarliestUnplaced() time.Time {
	var earliest time.Time
	if !l.totals.datesWait {
		return earliest
	}
	for _, b := range l.branches {
		w := &l.terms.all[b.terms]
		date := time.Unix(w.BirthTime, 0)
		if dateWaits(*w) && (earliest.IsZero() || date.Before(earliest)) {
			earliest = date
		}
	}
	return earliest
}

// Resolve gives birthdays that are dates their heights, and reports whether any
// changed. A date that heightAt cannot resolve goes on waiting.
func (l *List) Resolve(heightAt HeightFunc) bool {
	if !l.totals.datesWait {
		return false
	}
	heights := make(map[int64]int32)
	return l.reviseAll(func(w wallet.Watch) wallet.Watch {
		if !dateWaits(w) {
			return w
		}
		height, known := heights[w.BirthTime]
		if !known {
			height = heightAt(time.Unix(w.BirthTime, 0))
			heights[w.BirthTime] = height
		}
		if height != wallet.Unresolved {
			w.Birthday = earlier(w.Birthday, height)
			w.Unplaced = false
		}
		return w
	})
}

// ResolveAgain has [List.Resolve] look up again the dates of the birthdays above
// height, and keep the lower of the two results.
func (l *List) ResolveAgain(height int32) {
	if l.totals.latestBirthday <= height {
		return
	}
	l.reviseAll(func(w wallet.Watch) wallet.Watch {
		if w.BirthTime != 0 && w.Birthday > height {
			w.Unplaced = true
		}
		return w
	})
}

// Backdate lowers later birthdays to height. It passes over dates that have no
// height, and reports whether anything changed.
func (l *List) Backdate(height int32) bool {
	return l.reviseAll(func(w wallet.Watch) wallet.Watch {
		w.Birthday = min(w.Birthday, max(height, 0))
		return w
	})
}

// MergeBirthday is like watching everything again with another birthday: a date if
// birthTime is set, else a height. It reports whether anything changed.
func (l *List) MergeBirthday(birthday int32, birthTime int64, heightAt HeightFunc) bool {
	return l.reviseAll(func(w wallet.Watch) wallet.Watch {
		return withEarlierBirthday(w, birthday, birthTime, heightAt)
	})
}

// reviseAll lets edit change each branch's terms, and reports whether any did.
func (l *List) reviseAll(edit func(wallet.Watch) wallet.Watch) bool {
	changed := false
	for i := range l.branches {
		if l.setTerms(i, edit(l.Terms(i))) {
			changed = true
		}
	}
	if changed {
		l.recountTotals()
	}
	return changed
}
