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

// The constants of XXH3 for a key of 8 bytes.
const (
	Uint64Secret     = 0xc73ab174c5ecd5a2
	Uint64Multiplier = 0x9fb21c651e98df25
	uint64Inverse    = 0x2ab9c720d1024ad // of the multiplier, modulo 2^64
)

// Uint64 returns the [Key] hash of key's 8 little-endian bytes.
func Uint64(key uint64) uint64 {
	h := bits.RotateLeft64(key, 32) ^ Uint64Secret
	h = (h ^ bits.RotateLeft64(h, 49) ^ bits.RotateLeft64(h, 24)) * Uint64Multiplier
	h = (h ^ (h>>35 + 8)) * Uint64Multiplier
	return h ^ h>>28
}

// Uint64Of returns the integer whose [Uint64] hash is h.
func Uint64Of(h uint64) uint64 {
	h = (h ^ h>>28 ^ h>>56) * uint64Inverse
	h = (h ^ (h>>35 + 8)) * uint64Inverse
	// Done 64 times, the step with the rotations changes nothing, so 63 undo it.
	// Doing it twice doubles the rotations.
	for times := 1; times < 64; times *= 2 {
		h ^= bits.RotateLeft64(h, 49*times) ^ bits.RotateLeft64(h, 24*times)
	}
	return bits.RotateLeft64(h^Uint64Secret, 32)
}

// RemixMultiplier is an odd number with no pattern in its bits.
const RemixMultiplier = 0xd6e8feb86659fd93

// Remix derives a further hash from one.
func Remix(hash uint64) uint64 {
	hi, lo := bits.Mul64(hash^Golden, RemixMultiplier)
	return hi ^ lo
}

// Reduce maps a hash evenly onto [0, n) without dividing.
func Reduce(hash, n uint64) uint64 {
	index, _ := bits.Mul64(hash, n)
	return index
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
		return Scale{Span: s.Span / 2, Folds: s.Folds}, nil
	default:
		return Scale{Span: s.Span, Folds: s.Folds + 1}, nil
	}
}
