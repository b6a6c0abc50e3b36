package bloom

import (
	"math"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// generations is how many filters a rolling one has. All but the newest are
// full, and together those hold the keys that it must not lose.
const generations = 3

// Rolling remembers the last n keys of an endless stream in fixed space, and
// loses none of them. Choose it to ask "seen recently?". It fills three [Blocked]
// filters in turn, each with n/2 keys, and empties the oldest when it needs it
// again. A key is thus forgotten between n and 1.5·n adds after its last. At 1%
// it takes twice the space of a [Classic] filter of n keys.
type Rolling struct {
	filters [generations]Blocked // the newest first
	each    uint64               // the adds that one takes
	used    uint64               // those that the newest has had
}

// NewRolling returns an empty filter that holds the keys of the last n adds,
// repeats included. Its rate swings between two thirds of p and p.
func NewRolling(n int, p float64) (*Rolling, error) {
	if err := checkHashedGoal(n, p); err != nil {
		return nil, err
	}
	f := &Rolling{each: bitset.CeilDiv(uint64(max(n, 1)), generations-1)}
	first, err := NewBlocked(int(f.each), -math.Expm1(math.Log1p(-p)/generations))
	if err != nil {
		return nil, err
	}
	f.filters = [...]Blocked{*first, *first.Clone(), *first.Clone()}
	return f, nil
}

// Add inserts key, or makes it recent again.
func (f *Rolling) Add(key []byte) { f.add(hashing.Key(key)) }

func (f *Rolling) add(hash uint64) {
	if f.used == f.each {
		oldest := f.filters[generations-1]
		oldest.Reset()
		copy(f.filters[1:], f.filters[:])
		f.filters[0] = oldest
		f.used = 0
	}
	f.filters[0].add(hash)
	f.used++
}

// Contains reports whether key may have been added recently.
func (f *Rolling) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

func (f *Rolling) contains(hash uint64) bool {
	return f.filters[0].contains(hash) || f.filters[1].contains(hash) || f.filters[2].contains(hash)
}

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *Rolling) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Rolling) testAndAdd(hash uint64) bool {
	found := f.contains(hash)
	f.add(hash)
	return found
}

// Stats describes the filter. Keys counts a key once for each of the three
// filters that holds it.
func (f *Rolling) Stats() Stats {
	stats := Stats{Kind: kindRolling.String()}
	for i := range f.filters {
		s := f.filters[i].Stats()
		stats.Hashes = s.Hashes
		stats.Bits += s.Bits
		stats.Density += s.Density / generations
		stats.Keys += s.Keys
		stats.Rate += (1 - stats.Rate) * s.Rate
	}
	return stats
}

// Reset empties the filter.
func (f *Rolling) Reset() {
	for i := range f.filters {
		f.filters[i].Reset()
	}
	f.used = 0
}

// Clone returns an independent copy.
func (f *Rolling) Clone() *Rolling {
	copied := *f
	for i := range f.filters {
		copied.filters[i] = *f.filters[i].Clone()
	}
	return &copied
}

func (f *Rolling) parts() parts {
	newest := &f.filters[0].table
	p := parts{kind: kindRolling, params: []uint64{newest.Span, uint64(newest.PerKey), f.each, f.used}, version2: true}
	for i := range f.filters {
		p.arrays = append(p.arrays, f.filters[i].table.Bits)
	}
	return p
}

func restoreRolling(p parts) (Filter, bool) {
	if len(p.params) != 4 || len(p.arrays) != generations {
		return nil, false
	}
	f := &Rolling{each: p.params[2], used: p.params[3]}
	for i, array := range p.arrays {
		filter, ok := blockedOf(array, hashing.Scale{Span: p.params[0]}, p.params[1])
		if !ok {
			return nil, false
		}
		f.filters[i] = *filter
	}
	return f, f.each >= 1 && f.used <= f.each
}
