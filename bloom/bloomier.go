package bloom

import (
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// bloomierTries bounds the seeds tried; each works about nine times in ten.
const bloomierTries = 100

// Bloomier is a fixed map from keys to values that does not store the keys. A
// stored key always gets its own value; any other key is absent, except at rate
// p. Choose it to look up a small value, such as a shard or a class, in 1.23
// times the bits of the value and of the lower bound.
type Bloomier struct {
	// A key's three cells XOR to its value and, above that, its fingerprint.
	cells      bitset.Array
	third      uint64 // the cells in each of three segments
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
		return nil, fmt.Errorf("%w: values of %d bits and the %d bits that rate %v needs exceed 64; use smaller values or raise the rate",
			ErrSize, f.valueBits, f.checkBits, p)
	}
	f.third = (f.keys*123/100+32)/3 + 1
	if err := checkBits(float64(3 * f.third * f.width())); err != nil {
		return nil, err
	}
	f.cells = bitset.New(3 * f.third * f.width())
	for ; f.seed < bloomierTries; f.seed++ {
		if f.solve(entries) {
			return f, nil
		}
	}
	return nil, fmt.Errorf("%w: the keys collide under %d hash seeds", ErrSize, bloomierTries)
}

func (f *Bloomier) width() uint64 { return f.valueBits + f.checkBits }

func (f *Bloomier) places(hash uint64) [3]uint64 {
	second := hashing.Remix(hash)
	return [3]uint64{hashing.Reduce(hash, f.third), f.third + hashing.Reduce(second, f.third), 2*f.third + hashing.Reduce(hashing.Remix(second), f.third)}
}

// residue returns the XOR of hash's cells and fingerprint: for a stored key,
// just its value.
func (f *Bloomier) residue(hash uint64) uint64 {
	width := f.width()
	residue := hash & (1<<f.checkBits - 1) << f.valueBits
	for _, place := range f.places(hash) {
		residue ^= f.cells.Field(place*width, width)
	}
	return residue
}

// solve fills the cells by peeling: a key that is alone in a cell can be settled
// last, through that cell, and leaves others alone in theirs. It fails, with the
// cells untouched, if some keys never come to be alone.
func (f *Bloomier) solve(entries map[string]uint64) bool {
	// XOR sums, which are a key's own hash and value once it is alone.
	type tally struct{ keys, hash, value uint64 }
	tallies := make([]tally, 3*f.third)
	for key, value := range entries {
		hash := xxh3.HashStringSeed(key, f.seed)
		for _, place := range f.places(hash) {
			t := &tallies[place]
			*t = tally{t.keys + 1, t.hash ^ hash, t.value ^ value}
		}
	}
	peeled := make([]uint64, 0, len(entries))
	var pending []uint64
	for start := range uint64(len(tallies)) {
		for pending = append(pending, start); len(pending) > 0; {
			cell := pending[len(pending)-1]
			pending = pending[:len(pending)-1]
			alone := tallies[cell]
			if alone.keys != 1 {
				continue
			}
			peeled = append(peeled, cell)
			tallies[cell].keys = 0
			for _, place := range f.places(alone.hash) {
				if t := &tallies[place]; place != cell {
					*t = tally{t.keys - 1, t.hash ^ alone.hash, t.value ^ alone.value}
					pending = append(pending, place)
				}
			}
		}
	}
	if len(peeled) < len(entries) {
		return false
	}
	for _, cell := range slices.Backward(peeled) {
		f.cells.SetField(cell*f.width(), f.width(), f.residue(tallies[cell].hash)^tallies[cell].value)
	}
	return true
}

// Get returns key's value, or false if key is absent. A key that was never
// stored gets an arbitrary value at the filter's rate.
func (f *Bloomier) Get(key []byte) (value uint64, ok bool) {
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
		Kind: kindBloomier.String(), Bits: f.cells.Size, Hashes: 3, Density: float64(f.keys) / float64(3*f.third),
		Keys: float64(f.keys), Rate: math.Exp2(-float64(f.checkBits)),
	}
}

func (f *Bloomier) parts() parts {
	return oneArray(kindBloomier, f.cells, f.third, f.valueBits, f.checkBits, f.seed, f.keys)
}

func restoreBloomier(p parts) (Filter, bool) {
	if !p.isOneArray(5) {
		return nil, false
	}
	f := &Bloomier{p.arrays[0], p.params[0], p.params[1], p.params[2], p.params[3], p.params[4]}
	return f, within(f.third, 1, bitset.MaxBits) && within(f.checkBits, 1, 64) && f.valueBits <= 64-f.checkBits &&
		f.keys <= 3*f.third && f.cells.Size == 3*f.third*f.width()
}
