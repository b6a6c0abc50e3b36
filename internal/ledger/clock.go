package ledger

import (
	"slices"
	"time"
)

// maxClockStep is how far the clock may go back before stamps are corrected.
const maxClockStep = 10 * time.Minute

// stamp returns now in Unix nanoseconds, or a time just after the last one that it
// returned. Stamps order rival transactions, so no two may be equal.
func (l *Ledger) stamp(now time.Time) int64 {
	l.lastStamp = max(l.lastStamp+1, now.UnixNano())
	return l.lastStamp
}

// correctFutureStamps brings back to now, in the same order, the stamps that were
// made by a clock that was ahead. Otherwise all later ones would be ahead too: the
// history would show wrong times, and nothing would expire.
//
// It is called only when a peer at our tip has spoken. A clock that is far behind
// is then ruled out, as the tip's header would have been refused.
func (l *Ledger) correctFutureStamps(now time.Time) {
	if l.lastStamp <= now.Add(maxClockStep).UnixNano() {
		return
	}
	l.lastStamp = now.UnixNano()
	var future []int64
	for _, t := range l.loaded.graph.unconfirmed {
		future = append(future, t.record.Seen, t.unmined.relay.promotedAt)
	}
	future = slices.DeleteFunc(future, func(stamp int64) bool { return stamp <= l.lastStamp })
	slices.Sort(future)
	corrected := func(stamp int64) int64 {
		if i, found := slices.BinarySearch(future, stamp); found {
			return l.lastStamp + 1 + int64(i)
		}
		return stamp
	}
	for _, t := range l.loaded.graph.unconfirmed {
		facts := &t.unmined.relay
		t.record.Seen = corrected(t.record.Seen)
		facts.promotedAt = corrected(facts.promotedAt)
		facts.heldAt = min(facts.heldAt, l.lastStamp)
		l.factsChanged(t)
	}
	l.lastStamp += int64(len(future))
	l.settle()
}
