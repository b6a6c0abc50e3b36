package bloom

import (
	"fmt"
	"math/bits"

	"github.com/zeebo/xxh3"
)

// Everything in this file decides where keys land, so it is part of the file
// format: a change needs a new format version.

// golden is 2^64 divided by the golden ratio.
const golden = 0x9e3779b97f4a7c15

func hashKey(key []byte) uint64 { return xxh3.Hash(key) }

// remix derives a further hash from one.
func remix(hash uint64) uint64 {
	hi, lo := bits.Mul64(hash^golden, 0xd6e8feb86659fd93)
	return hi ^ lo
}

// reduce maps a hash evenly onto [0, n) without dividing.
func reduce(hash, n uint64) uint64 {
	index, _ := bits.Mul64(hash, n)
	return index
}

// probe yields any number of hashes from two, as Kirsch and Mitzenmacher do:
// at, at+step, at+2·step and so on.
type probe struct{ at, step uint64 }

func newProbe(hash uint64) probe { return probe{hash, remix(hash)} }

// next also returns the probe after it; by value, so it stays in registers.
func (p probe) next() (uint64, probe) {
	// reduce reads the top bits. Left alone they would form an arithmetic
	// series, whose repeats spoil low rates in small filters.
	return p.at ^ p.at<<32, probe{p.at + p.step, p.step}
}

// scale maps hashes onto cells in such a way that neighbouring cells can be
// merged, whatever their number.
type scale struct {
	span  uint64 // the number of cells before the folds
	folds uint64
}

func (s scale) index(hash uint64) uint64 { return reduce(hash, s.span) >> (s.folds % 64) }
func (s scale) cells() uint64            { return (s.span-1)>>s.folds + 1 }

func (s scale) valid() bool { return s.span >= 1 && s.span <= maxBits && s.folds < 64 }

// halved returns the scale that sends cell i's hashes to cell i/2.
func (s scale) halved() (scale, error) {
	switch {
	case s.cells() == 1:
		return s, fmt.Errorf("%w: the filter is too small to fold again", ErrSize)
	case s.span%2 == 0:
		// This keeps the result like a filter that was built at half the size.
		return scale{s.span / 2, s.folds}, nil
	default:
		return scale{s.span, s.folds + 1}, nil
	}
}
