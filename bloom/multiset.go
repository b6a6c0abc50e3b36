package bloom

import (
	"fmt"
	"math"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

const maxSets = 64

// MultiSet tells which of up to 64 sets hold a key. A set's number offsets each
// of the key's probes, so a query reads k windows of bits and ANDs them. Choose
// it over a filter for each set: one query answers for all, and the sets share
// the space however unequal they are.
type MultiSet struct {
	bits   bitset.Array
	probes hashing.Probes
	width  uint64 // the number of sets, and so of bits in a window
}

// NewMultiSet returns an empty filter for n pairs of key and set, with sets
// numbered from 0. A query names a wrong set at rate p.
func NewMultiSet(n int, p float64, sets int) (*MultiSet, error) {
	if sets < 1 || sets > maxSets {
		return nil, fmt.Errorf("%w: a multi-set filter has 1 to %d sets, not %d", ErrSize, maxSets, sets)
	}
	if err := checkGoal(n, p); err != nil {
		return nil, err
	}
	plan, err := PlanClassic(n, -math.Expm1(math.Log1p(-p)/float64(sets)))
	if err != nil {
		return nil, err
	}
	size := plan.Bits + uint64(sets) - 1
	if err := checkBits(float64(size)); err != nil {
		return nil, err
	}
	return &MultiSet{bits: bitset.New(size), probes: hashing.NewProbes(plan.Hashes, plan.Bits), width: uint64(sets)}, nil
}

// windows returns the number of places at which a window can start.
func (f *MultiSet) windows() uint64 { return f.bits.Size - f.width + 1 }

// Add puts key in a set. It fails only for a set that the filter does not have.
func (f *MultiSet) Add(key []byte, set int) error { return f.add(hashing.Key(key), set) }

func (f *MultiSet) add(hash uint64, set int) error {
	mustHaveRoom(f.bits)
	if set < 0 || uint64(set) >= f.width {
		return fmt.Errorf("%w: the filter has sets 0 to %d, not %d", ErrSize, f.width-1, set)
	}
	p := f.probes.First(hash)
	for range f.probes.Count {
		hash, p = p.Next()
		f.bits.Set(hashing.Reduce(hash, f.windows()) + uint64(set))
	}
	return nil
}

// TestAndAdd puts key in a set, and reports whether Sets found it there before.
func (f *MultiSet) TestAndAdd(key []byte, set int) (bool, error) {
	return f.testAndAdd(hashing.Key(key), set)
}

func (f *MultiSet) testAndAdd(hash uint64, set int) (bool, error) {
	found := f.sets(hash)>>uint(set)&1 != 0
	return found, f.add(hash, set)
}

// Sets returns a mask with bit s set if set s may hold key.
func (f *MultiSet) Sets(key []byte) uint64 { return f.sets(hashing.Key(key)) }

func (f *MultiSet) sets(hash uint64) uint64 {
	all := uint64(1)<<f.width - 1
	p := f.probes.First(hash)
	for i := range f.probes.Count {
		hash, p = p.Next()
		all &= f.bits.Field(hashing.Reduce(hash, f.windows()), f.width)
		if missed(i, all) {
			break
		}
	}
	return all
}

// Contains reports whether any set may hold key.
func (f *MultiSet) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

func (f *MultiSet) contains(hash uint64) bool { return f.sets(hash) != 0 }

// Stats describes the filter. Keys counts pairs of key and set.
func (f *MultiSet) Stats() Stats {
	stats := bitStats(kindMultiSet, f.bits.Size, f.bits.Ones(), f.probes.Count)
	stats.Rate = -math.Expm1(float64(f.width) * math.Log1p(-stats.Rate))
	return stats
}

// Reset empties the filter.
func (f *MultiSet) Reset() { clear(f.bits.Words) }

// Clone returns an independent copy.
func (f *MultiSet) Clone() *MultiSet {
	return &MultiSet{bits: f.bits.Clone(), probes: f.probes, width: f.width}
}

func (f *MultiSet) parts() parts {
	return oneArray(kindMultiSet, f.bits, f.probes.Param(), f.width).inVersion2(f.probes.Mixed())
}

func restoreMultiSet(p parts) (Filter, bool) {
	if !p.isOneArray(2) {
		return nil, false
	}
	probes, ok := hashing.RestoreProbes(p.params[0])
	f := &MultiSet{bits: p.arrays[0], probes: probes, width: p.params[1]}
	return f, ok && within(f.width, 1, maxSets) && f.bits.Size >= f.width
}
