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
	hashes int
	sets   uint64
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
	return &MultiSet{bitset.New(size), plan.Hashes, uint64(sets)}, nil
}

// windows returns the number of places at which a window can start.
func (f *MultiSet) windows() uint64 { return f.bits.Size - f.sets + 1 }

// Add puts key in a set. It fails only for a set that the filter does not have.
func (f *MultiSet) Add(key []byte, set int) error {
	if set < 0 || uint64(set) >= f.sets {
		return fmt.Errorf("%w: the filter has sets 0 to %d, not %d", ErrSize, f.sets-1, set)
	}
	hash := hashing.Key(key)
	p := hashing.NewProbe(hash)
	for range f.hashes {
		hash, p = p.Next()
		f.bits.Set(hashing.Reduce(hash, f.windows()) + uint64(set))
	}
	return nil
}

// Sets returns a mask with bit s set if set s may hold key.
func (f *MultiSet) Sets(key []byte) uint64 {
	hash := hashing.Key(key)
	all, p := ^uint64(0), hashing.NewProbe(hash)
	for i := range f.hashes {
		hash, p = p.Next()
		all &= f.bits.Field(hashing.Reduce(hash, f.windows()), f.sets)
		if missed(i, all) {
			break
		}
	}
	return all
}

// Contains reports whether any set may hold key.
func (f *MultiSet) Contains(key []byte) bool { return f.Sets(key) != 0 }

// Stats describes the filter. Keys counts pairs of key and set.
func (f *MultiSet) Stats() Stats {
	stats := bitStats(kindMultiSet, f.bits.Size, f.bits.Ones(), f.hashes)
	stats.Rate = -math.Expm1(float64(f.sets) * math.Log1p(-stats.Rate))
	return stats
}

// Clone returns an independent copy.
func (f *MultiSet) Clone() *MultiSet { return &MultiSet{f.bits.Clone(), f.hashes, f.sets} }

func (f *MultiSet) parts() parts { return oneArray(kindMultiSet, f.bits, uint64(f.hashes), f.sets) }

func restoreMultiSet(p parts) (Filter, bool) {
	if !p.isOneArray(2) {
		return nil, false
	}
	f := &MultiSet{p.arrays[0], int(p.params[0]), p.params[1]}
	return f, within(p.params[0], 1, maxHashes) && within(f.sets, 1, maxSets) && f.bits.Size >= f.sets
}
