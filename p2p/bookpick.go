package p2p

import (
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

const (
	firstRetry = 2 * time.Second
	maxRetry   = 4 * time.Hour
	// With no peer at all the fault is probably ours, and may end at any time.
	maxRetryAlone = time.Minute
)

// pickRules narrow the choice of an address.
type pickRules struct {
	busyGroups  map[string]bool
	anyServices bool // any wanted set will do, not only the best on offer
	alone       bool // we have no peer
}

// pick chooses an address to dial, or nil. Preferred addresses come first, and then,
// half the time, proven ones. Every source has the same chance, however many addresses
// it listed.
func (b *book) pick(now time.Time, rules pickRules) *entry {
	var ready []*entry
	for _, e := range b.entries {
		if b.usable(e) && !rules.busyGroups[e.group] && b.isDue(e, rules.alone, now) {
			ready = append(ready, e)
		}
	}
	if len(ready) == 0 {
		return nil
	}
	if !rules.anyServices {
		ready = lowest(ready, b.rankEntry)
	}
	preferProven := b.random.IntN(2) == 0
	ready = lowest(ready, func(e *entry) int {
		switch {
		case b.isPreferred(e):
			return -2
		case preferProven && !e.replaceable():
			return -1
		}
		return min(b.failures(e), hopeless)
	})

	bySource := make(map[string][]*entry)
	for _, e := range ready {
		bySource[e.Source] = append(bySource[e.Source], e)
	}
	// Sorted, so that a seeded generator repeats its choices.
	sources := slices.Sorted(maps.Keys(bySource))
	list := bySource[sources[b.random.IntN(len(sources))]]
	slices.SortFunc(list, func(x, y *entry) int { return strings.Compare(x.key, y.key) })
	return list[b.random.IntN(len(list))]
}

func (b *book) isPreferred(e *entry) bool { return slices.Contains(b.preferred, e.key) }

// isDue reports whether no ban, pause or back-off keeps us from dialling e.
func (b *book) isDue(e *entry, alone bool, now time.Time) bool {
	limit := maxRetry
	if alone {
		limit = maxRetryAlone
	}
	wait := backoff(b.failures(e), firstRetry, limit)
	if b.failures(e) == 0 && b.isPreferred(e) {
		wait = 0 // or another would take its place when its link is cut
	}
	if now.Sub(e.lastTry) < wait {
		return false
	}
	return !b.isAvoided(e, now)
}

func (b *book) isAvoided(e *entry, now time.Time) bool {
	return b.bans.left(e.banKey, now) > 0 || b.pauses.left(e.key, now) > 0
}

// lowest keeps the entries that share the lowest score.
func lowest(entries []*entry, score func(*entry) int) []*entry {
	best := math.MaxInt
	for _, e := range entries {
		best = min(best, score(e))
	}
	return slices.DeleteFunc(entries, func(e *entry) bool { return score(e) > best })
}
