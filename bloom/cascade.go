package bloom

import (
	"fmt"
	"math"

	"github.com/zeebo/xxh3"
)

// leastLevelKeys keeps a deep level from being so small that it is all ones.
const leastLevelKeys = 16

// Cascade is a filter with exceptions: a fixed set, and known non-members that
// it never matches. An anti-filter cancels the exceptions that the first filter
// lets through, a third filter rescues the members that the second cancels, and
// so on until no key is wrong. Choose it when the costly false positives can be
// listed beforehand, as with revoked certificates among all that were issued.
type Cascade struct{ levels chain }

// NewCascade returns a filter that matches every member, no exception, and other
// keys at rate p or a little less. A key in both lists is an error.
func NewCascade(members, exceptions [][]byte, p float64) (*Cascade, error) {
	f := &Cascade{}
	held := members
	rest := exceptions
	rate := p
	for depth := range uint64(maxLayers) {
		level, err := NewClassic(max(len(held), leastLevelKeys), rate)
		if err != nil {
			return nil, err
		}
		f.levels = append(f.levels, level)
		for _, key := range held {
			level.add(xxh3.HashSeed(key, depth))
		}
		var wrong [][]byte
		for _, key := range rest {
			if level.contains(xxh3.HashSeed(key, depth)) {
				wrong = append(wrong, key)
			}
		}
		if len(wrong) == 0 {
			return f, nil
		}
		if depth == 0 {
			if err := checkDisjoint(held, wrong); err != nil {
				return nil, err
			}
		}
		rest = held
		held = wrong
		// This rate weighs the level's own size against that of the next.
		rate = min(0.5, float64(len(held))/float64(len(rest))/math.Sqrt2)
	}
	return nil, fmt.Errorf("%w: %d levels do not tell the members from the exceptions", ErrSize, maxLayers)
}

func checkDisjoint(members, exceptions [][]byte) error {
	excepted := make(map[string]bool, len(exceptions))
	for _, key := range exceptions {
		excepted[string(key)] = true
	}
	for _, key := range members {
		if excepted[string(key)] {
			return fmt.Errorf("%.80q is both a member and an exception; take it out of one list", key)
		}
	}
	return nil
}

// Contains reports whether key may be a member.
func (f *Cascade) Contains(key []byte) bool {
	depth := 0
	for depth < len(f.levels) && f.levels[depth].contains(xxh3.HashSeed(key, uint64(depth))) {
		depth++
	}
	return depth%2 == 1
}

// Stats describes the filter.
func (f *Cascade) Stats() Stats {
	stats := f.levels.stats(kindCascade)
	// A stranger matches if it passes an odd number of levels.
	passed := stats.Rate
	sign := -1.0
	for _, level := range f.levels.later() {
		passed *= level.Stats().Rate
		stats.Rate += sign * passed
		sign = -sign
	}
	return stats
}

// Clone returns an independent copy.
func (f *Cascade) Clone() *Cascade { return &Cascade{levels: f.levels.clone()} }

func (f *Cascade) parts() parts { return f.levels.parts(kindCascade) }

func restoreCascade(p parts) (Filter, bool) {
	levels, ok := restoreChain(p.params, p.arrays)
	return &Cascade{levels: levels}, ok
}
