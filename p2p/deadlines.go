package p2p

import (
	"maps"
	"slices"
	"time"
)

const maxDeadlines = 1024

// deadlines is a bounded set of keys that each expire.
type deadlines map[string]time.Time

func (d deadlines) left(key string, now time.Time) time.Duration {
	if until, ok := d[key]; ok {
		return until.Sub(now)
	}
	return 0
}

// extend keeps key until the given time at least. If the set is full, the key
// that expires first makes way.
func (d deadlines) extend(key string, until time.Time) {
	if until.After(d[key]) {
		d[key] = until
	}
	if len(d) > maxDeadlines {
		keys := slices.Collect(maps.Keys(d))
		first := slices.MinFunc(keys, func(x, y string) int { return d[x].Compare(d[y]) })
		delete(d, first)
	}
}
