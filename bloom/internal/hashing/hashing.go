// Package hashing decides where keys land. All of it is part of the file format:
// a change needs a new format version.
package hashing

import (
	"fmt"
	"math/bits"

	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/fault"
)

// Golden is 2^64 divided by the Golden ratio.
const Golden = 0x9e3779b97f4a7c15

// Key returns the XXH3 hash of key.
func Key(key []byte) uint64 { return xxh3.Hash(key) }

// Remix derives a further hash from one.
func Remix(hash uint64) uint64 {
	hi, lo := bits.Mul64(hash^Golden, 0xd6e8feb86659fd93)
	return hi ^ lo
}

// Reduce maps a hash evenly onto [0, n) without dividing.
func Reduce(hash, n uint64) uint64 {
	index, _ := bits.Mul64(hash, n)
	return index
}

// Probe yields any number of hashes from two, as Kirsch and Mitzenmacher do:
// at, at+step, at+2·step and so on.
type Probe struct{ at, step uint64 }

// NewProbe returns the first probe of a key's hash.
func NewProbe(hash uint64) Probe { return Probe{hash, Remix(hash)} }

// Next also returns the probe after it; by value, so it stays in registers.
func (p Probe) Next() (uint64, Probe) {
	// Reduce reads the top bits. Left alone they would form an arithmetic
	// series, whose repeats spoil low rates in small filters.
	return p.at ^ p.at<<32, Probe{p.at + p.step, p.step}
}

// Scale maps hashes onto cells in such a way that neighbouring cells can be
// merged, whatever their number.
type Scale struct {
	Span  uint64 // the number of cells before the folds
	Folds uint64
}

// Index returns the cell of hash.
func (s Scale) Index(hash uint64) uint64 { return Reduce(hash, s.Span) >> (s.Folds % 64) }

// Cells returns the number of cells.
func (s Scale) Cells() uint64 { return (s.Span-1)>>s.Folds + 1 }

// Valid reports whether a scale from a file is safe to use.
func (s Scale) Valid() bool { return s.Span >= 1 && s.Span <= bitset.MaxBits && s.Folds < 64 }

// Halved returns the scale that sends cell i's hashes to cell i/2.
func (s Scale) Halved() (Scale, error) {
	switch {
	case s.Cells() == 1:
		return s, fmt.Errorf("%w: the filter is too small to fold again", fault.ErrSize)
	case s.Span%2 == 0:
		// This keeps the result like a filter that was built at half the size.
		return Scale{s.Span / 2, s.Folds}, nil
	default:
		return Scale{s.Span, s.Folds + 1}, nil
	}
}
