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
	layout // of one slice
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
	return &Partitioned{bitset.New(uint64(slice * k)), layout{hashing.Scale{Span: uint64(slice)}, plan.Hashes}}, nil
}

// Add inserts key.
func (f *Partitioned) Add(key []byte) {
	hash := hashing.Key(key)
	bits, scale, slice, p := f.bits, f.Scale, f.Cells(), hashing.NewProbe(hash)
	for start := uint64(0); start < bits.Size; start += slice {
		hash, p = p.Next()
		bits.Set(start + scale.Index(hash))
	}
}

// Contains reports whether key may have been added.
func (f *Partitioned) Contains(key []byte) bool {
	hash := hashing.Key(key)
	bits, scale, slice, p := f.bits, f.Scale, f.Cells(), hashing.NewProbe(hash)
	all := uint64(1)
	for i := range f.hashes {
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
	return bitStats(kindPartitioned, f.bits.Size, f.bits.Ones(), f.hashes)
}

// Clone returns an independent copy.
func (f *Partitioned) Clone() *Partitioned { return &Partitioned{f.bits.Clone(), f.layout} }

func (f *Partitioned) fold() error {
	half, err := f.Halved()
	if err != nil {
		return err
	}
	from, to := f.Cells(), half.Cells()
	f.bits = f.bits.Remap(to*uint64(f.hashes), func(i uint64) uint64 { return i/from*to + i%from/2 })
	f.Scale = half
	return nil
}

func (f *Partitioned) parts() parts { return oneArray(kindPartitioned, f.bits, f.params()...) }

func restorePartitioned(p parts) (Filter, bool) {
	if !p.isOneArray(layoutParams) {
		return nil, false
	}
	l, ok := restoreLayout(p.params)
	return &Partitioned{p.arrays[0], l}, ok && p.arrays[0].Size == l.Cells()*uint64(l.hashes)
}
