package bloom

import (
	"fmt"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// Classic is Bloom's filter: one bit array of any length, in which each key
// sets k bits. Choose it for the smallest filter that takes keys one at a time
// and can be merged and folded. [Blocked] is faster and a little larger.
type Classic struct {
	bits   bitset.Array
	layout layout
}

// NewClassic returns an empty filter of the size that [PlanClassic] gives.
func NewClassic(n int, p float64) (*Classic, error) {
	plan, err := PlanClassic(n, p)
	if err != nil {
		return nil, err
	}
	return NewClassicSized(plan.Bits, plan.Hashes)
}

// NewClassicSized returns an empty filter with the given bits and 1 to 64
// hashes, such as another planner's. With one hash it is a hashed bit array.
func NewClassicSized(bits uint64, hashes int) (*Classic, error) {
	if bits < 1 || hashes < 1 || hashes > maxHashes {
		return nil, fmt.Errorf("%w: a filter takes at least 1 bit and 1 to %d hashes, not %d and %d",
			ErrSize, maxHashes, bits, hashes)
	}
	if err := checkBits(float64(bits)); err != nil {
		return nil, err
	}
	return newClassic(bits, hashes), nil
}

func newClassic(bits uint64, hashes int) *Classic {
	return &Classic{bits: bitset.New(bits), layout: newLayout(bits, hashes)}
}

// Add inserts key.
func (f *Classic) Add(key []byte) { f.add(hashing.Key(key)) }

// Contains reports whether key may have been added.
func (f *Classic) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *Classic) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Classic) testAndAdd(hash uint64) bool { return f.addCounted(hash) == 0 }

func (f *Classic) add(hash uint64) {
	mustHaveRoom(f.bits)
	bits := f.bits
	scale := f.layout.Scale
	p := f.layout.probes.First(hash)
	for range f.layout.probes.Count {
		hash, p = p.Next()
		bits.Set(scale.Index(hash))
	}
}

// addCounted is add that also returns how many bits were not set before.
func (f *Classic) addCounted(hash uint64) (fresh uint64) {
	mustHaveRoom(f.bits)
	bits := f.bits
	scale := f.layout.Scale
	p := f.layout.probes.First(hash)
	for range f.layout.probes.Count {
		hash, p = p.Next()
		i := scale.Index(hash)
		fresh += ^bits.From(i) & 1
		bits.Set(i)
	}
	return fresh
}

func (f *Classic) contains(hash uint64) bool {
	bits := f.bits
	scale := f.layout.Scale
	p := f.layout.probes.First(hash)
	all := min(bits.Size, 1)
	for i := range f.layout.probes.Count {
		hash, p = p.Next()
		all &= bits.From(scale.Index(hash))
		if missed(i, all) {
			return false
		}
	}
	return all != 0
}

// Stats describes the filter.
func (f *Classic) Stats() Stats {
	return bitStats(kindClassic, f.bits.Size, f.bits.Ones(), f.layout.probes.Count)
}

// Reset empties the filter.
func (f *Classic) Reset() { clear(f.bits.Words) }

// Clone returns an independent copy.
func (f *Classic) Clone() *Classic { return &Classic{bits: f.bits.Clone(), layout: f.layout} }

func (f *Classic) fold() error {
	half, err := f.layout.Halved()
	if err != nil {
		return err
	}
	f.bits = f.bits.Remap(half.Cells(), func(i uint64) uint64 { return i / 2 })
	f.layout.Scale = half
	return nil
}

func (f *Classic) parts() parts { return f.layout.partsOf(kindClassic, f.bits) }

func restoreClassic(p parts) (Filter, bool) {
	layers, ok := restoreChain(p.params, p.arrays)
	if !ok || len(layers) != 1 {
		return nil, false
	}
	return layers[0], true
}
