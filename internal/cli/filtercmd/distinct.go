package filtercmd

import (
	"maps"
	"math"
)

// sampleHashes is how many distinct keys are counted exactly. A count past that is
// within about 1%, and on the high side.
const sampleHashes = 1 << 19

// distinctCounter counts distinct hashes in bounded memory. It keeps those below
// a limit, which it halves whenever they become too many.
type distinctCounter struct {
	sample   map[uint64]struct{}
	room     int
	halvings int
}

func newDistinctCounter(room int) *distinctCounter {
	return &distinctCounter{sample: map[uint64]struct{}{}, room: room}
}

func (d *distinctCounter) keeps(hash uint64) bool { return hash <= math.MaxUint64>>d.halvings }

func (d *distinctCounter) add(hash uint64) {
	if !d.keeps(hash) {
		return
	}
	d.sample[hash] = struct{}{}
	for len(d.sample) > d.room {
		d.halvings++
		maps.DeleteFunc(d.sample, func(hash uint64, _ struct{}) bool { return !d.keeps(hash) })
	}
}

// atMost returns the count or, if it has to estimate, four standard deviations more.
func (d *distinctCounter) atMost() int {
	if d.halvings == 0 {
		return len(d.sample)
	}
	kept := float64(len(d.sample))
	return int(min(math.Ldexp(kept+4*math.Sqrt(kept), d.halvings), math.MaxInt/2))
}
