package bloom

import (
	"math"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// Partitioned gives each hash its own slice of the bit array, so a key always
// sets k different bits. Choose it over [Classic], whose size and speed it
// shares, when no key may be likelier than another to be a false positive.
type Partitioned struct {
	bits   bitset.Array
	layout layout // of one slice
}

// NewPartitioned returns an empty filter for n keys at rate p.
func NewPartitioned(n int, p float64) (*Partitioned, error) {
	plan, err := PlanClassic(n, p)
	if err != nil {
		return nil, err
	}
	// Each slice is a filter of one hash that must meet the k-th root of p.
	k := float64(plan.Hashes)
	slice := math.Ceil(-1 / math.Expm1(math.Log1p(-math.Pow(p, 1/k))/float64(max(n, 1))))
	if err := checkBits(slice * k); err != nil {
		return nil, err
	}
	size := uint64(slice * k)
	ofSlice := layout{Scale: hashing.Scale{Span: uint64(slice)}, probes: hashing.NewProbes(plan.Hashes, size)}
	return &Partitioned{bits: bitset.New(size), layout: ofSlice}, nil
}

// Add inserts key.
func (f *Partitioned) Add(key []byte) { f.add(hashing.Key(key)) }

// Contains reports whether key may have been added.
func (f *Partitioned) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *Partitioned) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Partitioned) testAndAdd(hash uint64) bool {
	found := f.contains(hash)
	f.add(hash)
	return found
}

func (f *Partitioned) add(hash uint64) {
	mustHaveRoom(f.bits)
	bits := f.bits
	scale := f.layout.Scale
	slice := f.layout.Cells()
	p := f.layout.probes.First(hash)
	for start := uint64(0); start < bits.Size; start += slice {
		hash, p = p.Next()
		bits.Set(start + scale.Index(hash))
	}
}

func (f *Partitioned) contains(hash uint64) bool {
	bits := f.bits
	scale := f.layout.Scale
	slice := f.layout.Cells()
	p := f.layout.probes.First(hash)
	all := min(bits.Size, 1)
	for i := range f.layout.probes.Count {
		hash, p = p.Next()
		all &= bits.From(uint64(i)*slice + scale.Index(hash))
		if missed(i, all) {
			return false
		}
	}
	return all != 0
}

// Stats describes the filter.
func (f *Partitioned) Stats() Stats {
	return bitStats(kindPartitioned, f.bits.Size, f.bits.Ones(), f.layout.probes.Count)
}

// Reset empties the filter.
func (f *Partitioned) Reset() { clear(f.bits.Words) }

// Clone returns an independent copy.
func (f *Partitioned) Clone() *Partitioned {
	return &Partitioned{bits: f.bits.Clone(), layout: f.layout}
}

func (f *Partitioned) fold() error {
	half, err := f.layout.Halved()
	if err != nil {
		return err
	}
	from := f.layout.Cells()
	to := half.Cells()
	f.bits = f.bits.Remap(to*uint64(f.layout.probes.Count), func(i uint64) uint64 { return i/from*to + i%from/2 })
	f.layout.Scale = half
	return nil
}

func (f *Partitioned) parts() parts { return f.layout.partsOf(kindPartitioned, f.bits) }

func restorePartitioned(p parts) (Filter, bool) {
	if !p.isOneArray(layoutParams) {
		return nil, false
	}
	l, ok := restoreLayout(p.params)
	return &Partitioned{bits: p.arrays[0], layout: l}, ok && p.arrays[0].Size == l.Cells()*uint64(l.probes.Count)
}
