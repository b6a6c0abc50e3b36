// Package fuse is the binary fuse table of Graf and Lemire. It stores an answer
// for each key of a fixed set as the XOR of three cells, which lie in three
// neighbouring segments of an array.
package fuse

import (
	"math"
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// MaxKeys keeps a cell's number within 32 bits.
const MaxKeys = min(3<<30, math.MaxInt/2)

const maxSegmentBits = 18

// Layout says which cells a key has. It is part of the file format.
type Layout struct {
	seed    uint64
	segment uint64 // the cells in one, a power of two
	starts  uint64 // the cells in all segments but the last two
}

// layoutFor returns the layout for a given attempt at n keys. The first has the
// sizes that Graf and Lemire found to work nearly always.
func layoutFor(n int, attempt uint64) Layout {
	logKeys := math.Log(float64(max(n, 2)))
	segment := uint64(1) << min(int(logKeys/math.Log(3.33)+2.25), maxSegmentBits)
	cells := math.Round(float64(n) * max(1.125, 0.875+0.25*math.Log(1e6)/logKeys))
	segments := max(bitset.CeilDiv(uint64(cells), segment), 3) + attempt/8
	// For some n the segments are too few, and halving them helps.
	if attempt%2 == 1 {
		segment /= 2
		segments *= 2
	}
	return Layout{seed: hashing.Remix(attempt), segment: segment, starts: (segments - 2) * segment}
}

// CellsFor returns how many cells n keys nearly always take.
func CellsFor(n int) uint64 { return layoutFor(n, 0).Cells() }

// LayoutParams is the length of [Layout.Params].
const LayoutParams = 3

// Params returns the numbers that stand for l in a file.
func (l Layout) Params() []uint64 { return []uint64{l.seed, l.segment, l.Cells() / max(l.segment, 1)} }

// RestoreLayout undoes [Layout.Params], and reports whether params are valid.
func RestoreLayout(params []uint64) (Layout, bool) {
	segment := params[1]
	segments := params[2]
	valid := bits.OnesCount64(segment) == 1 && segment <= 1<<maxSegmentBits && segments >= 3 && segments <= 1<<32/segment
	return Layout{seed: params[0], segment: segment, starts: (segments - 2) * segment}, valid
}

// Cells returns the length of the array.
func (l Layout) Cells() uint64 { return l.starts + 2*l.segment }

// The low bits of a spread key are all ones, so that a sum of spread keys also
// tells how many they are.
const (
	countBits = 5
	countMask = 1<<countBits - 1
)

// Spread mixes a key, which need not be random, with the seed.
func (l *Layout) Spread(key uint64) uint64 {
	hi, lo := bits.Mul64(key^l.seed, hashing.RemixMultiplier)
	return (hi^lo)*hashing.Golden | countMask
}

// Locate returns a spread key's cells, and a word whose top bits are its
// fingerprint.
func (l *Layout) Locate(spread uint64) (a, b, c, fingerprint uint64) {
	a, fingerprint = bits.Mul64(spread, l.starts)
	mask := l.segment - 1
	b = (a + l.segment) ^ (spread >> countBits & mask)
	c = (a + 2*l.segment) ^ (spread >> (countBits + maxSegmentBits) & mask)
	return a, b, c, fingerprint
}
