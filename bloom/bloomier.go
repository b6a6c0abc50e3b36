package bloom

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/fuse"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// bloomierTries bounds the seeds tried. One fails only if two keys share a hash.
const bloomierTries = 100

// Bloomier is a fixed map from keys to values that does not store the keys. A
// stored key always gets its own value; any other key is absent, except at rate
// p. Choose it to look up a small value, such as a shard or a class. It is a
// [Fuse] filter whose cells are wider by the bits of the largest value.
type Bloomier struct {
	// A key's three cells XOR to its value and, above that, its fingerprint.
	cells  bitset.Array
	layout fuse.Layout
	// third is 0, but for a filter of format version 1. That has no layout, and
	// three segments of so many cells.
	third      uint64
	valueBits  uint64
	checkBits  uint64
	seed, keys uint64
}

// NewBloomier returns a filter of the entries. The bits of the largest value
// and log₂(1/p) may sum to at most 64.
func NewBloomier(entries map[string]uint64, p float64) (*Bloomier, error) {
	if err := checkHashedGoal(len(entries), p); err != nil {
		return nil, err
	}
	f := &Bloomier{checkBits: uint64(math.Ceil(LowerBound(p))), keys: uint64(len(entries))}
	for _, value := range entries {
		f.valueBits = max(f.valueBits, uint64(bits.Len64(value)))
	}
	if f.width() > 64 {
		return nil, fmt.Errorf("%w: values of %d bits and the %d bits that rate %v needs exceed 64; "+
			"use smaller values or raise the rate",
			ErrSize, f.valueBits, f.checkBits, p)
	}
	if err := checkBits(float64(fuse.CellsFor(len(entries))) * float64(f.width())); err != nil {
		return nil, err
	}
	hashes := make([]uint64, 0, len(entries))
	values := make([]uint64, 0, len(entries))
	for ; f.seed < bloomierTries; f.seed++ {
		hashes = hashes[:0]
		values = values[:0]
		for key, value := range entries {
			hashes = append(hashes, xxh3.HashStringSeed(key, f.seed))
			values = append(values, value)
		}
		solution, err := fuse.Solve(hashes)
		if err != nil {
			return nil, err
		}
		if solution.Keys() == len(entries) {
			f.layout = solution.Layout
			f.cells = solution.Fill(f.checkBits, f.valueBits, hashes, values)
			return f, nil
		}
	}
	return nil, fmt.Errorf("%w: the keys collide under %d hash seeds", ErrSize, bloomierTries)
}

func (f *Bloomier) width() uint64 { return f.valueBits + f.checkBits }

func (f *Bloomier) cellCount() uint64 { return 3*f.third + f.layout.Cells() }

// residue returns the XOR of hash's cells and fingerprint: for a stored key,
// just its value.
func (f *Bloomier) residue(hash uint64) uint64 {
	var a, b, c, fingerprint uint64
	if f.third == 0 {
		a, b, c, fingerprint = f.layout.Locate(f.layout.Spread(hash))
		fingerprint >>= 64 - f.checkBits
	} else {
		second := hashing.Remix(hash)
		a = hashing.Reduce(hash, f.third)
		b = f.third + hashing.Reduce(second, f.third)
		c = 2*f.third + hashing.Reduce(hashing.Remix(second), f.third)
		fingerprint = hash & (1<<f.checkBits - 1)
	}
	width := f.width()
	stored := f.cells.Field(a*width, width) ^ f.cells.Field(b*width, width) ^ f.cells.Field(c*width, width)
	return (fingerprint << f.valueBits) ^ stored
}

// Get returns key's value, or false if key is absent. A key that was never
// stored gets an arbitrary value at the filter's rate.
func (f *Bloomier) Get(key []byte) (value uint64, ok bool) {
	if f.cells.Size == 0 {
		return 0, false
	}
	if residue := f.residue(xxh3.HashSeed(key, f.seed)); residue>>f.valueBits == 0 {
		return residue, true
	}
	return 0, false
}

// Contains reports whether key may have been stored.
func (f *Bloomier) Contains(key []byte) bool {
	_, ok := f.Get(key)
	return ok
}

// Stats describes the filter.
func (f *Bloomier) Stats() Stats {
	return Stats{
		Kind:    kindBloomier.String(),
		Bits:    f.cells.Size,
		Hashes:  3,
		Density: float64(f.keys) / float64(f.cellCount()),
		Keys:    float64(f.keys),
		Rate:    math.Exp2(-float64(f.checkBits)),
	}
}

// Clone returns an independent copy.
func (f *Bloomier) Clone() *Bloomier {
	copied := *f // nothing ever changes the cells, so they can be shared
	return &copied
}

func (f *Bloomier) parts() parts {
	params := []uint64{f.third}
	if f.third == 0 {
		params = f.layout.Params()
	}
	params = append(params, f.valueBits, f.checkBits, f.seed, f.keys)
	return oneArray(kindBloomier, f.cells, params...).inVersion2(f.third == 0)
}

func restoreBloomier(p parts) (Filter, bool) {
	const ownParams = 4
	f := &Bloomier{}
	ok := false
	if p.isOneArray(fuse.LayoutParams + ownParams) {
		f.layout, ok = fuse.RestoreLayout(p.params)
	} else if p.isOneArray(1 + ownParams) {
		f.third = p.params[0]
		ok = within(p.params[0], 1, bitset.MaxBits)
	}
	if !ok {
		return nil, false
	}
	own := p.params[len(p.params)-ownParams:]
	f.cells = p.arrays[0]
	f.valueBits = own[0]
	f.checkBits = own[1]
	f.seed = own[2]
	f.keys = own[3]
	widthFits := within(f.checkBits, 1, 64) && f.valueBits <= 64-f.checkBits
	return f, widthFits && f.keys <= f.cellCount() && f.cells.Size == f.cellCount()*f.width()
}
