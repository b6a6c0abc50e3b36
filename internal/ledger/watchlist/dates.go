package watchlist

import (
	"time"

	"github.com/spvnode/spvnode/wallet"
)

// EarliestUnplaced returns the earliest date that [List.Resolve] has yet to give a
// height, or the zero time.
func (l *List) EarliestUnplaced() (earliest time.Time) {
	if !l.census.undated {
		return earliest
	}
	seen := make([]bool, len(l.terms))
	for _, b := range l.branches {
		if t := &l.terms[b.terms]; !seen[b.terms] && (t.unplaced || t.birthday == wallet.Unresolved) {
			if date := time.Unix(t.birthTime, 0); earliest.IsZero() || date.Before(earliest) {
				earliest = date
			}
		}
		seen[b.terms] = true
	}
	return earliest
}

// UnplaceAbove has [List.Resolve] look up again the dates of the birthdays above
// height, and keep the lower of the two results.
func (l *List) UnplaceAbove(height int32) {
	l.revise(func(w wallet.Watch) wallet.Watch {
		if w.BirthTime != 0 && w.Birthday > height {
			w.Unplaced = true
		}
		return w
	})
}

// Widen is like watching everything again with another birthday: a date if
// birthTime is set, else a height. It reports whether anything changed.
func (l *List) Widen(birthday int32, birthTime int64, heightAt func(time.Time) int32) bool {
	return l.revise(func(w wallet.Watch) wallet.Watch {
		return merge(w, wallet.Watch{Birthday: birthday, BirthTime: birthTime}, heightAt)
	})
}
