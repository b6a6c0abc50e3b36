// Package lines is the table of a blocked filter: a key picks a cache line, and
// one bit in each of its eight words.
package lines

import (
	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/simd"
)

// The size of a line.
const (
	Words = 8
	Bits  = 64 * Words
)

// Line is one cache line. Go's allocator aligns arrays of them to 64 bytes;
// only speed depends on that.
type Line = [Words]uint64

// salts are odd multipliers that each draw one word's bit from a hash.
var salts = [Words]uint32{
	0x6a09e667, 0xbb67ae85, 0x3c6ef373, 0xa54ff53b, 0x510e527f, 0x9b05688d, 0x1f83d9ab, 0x5be0cd19,
}

// Bit returns the number of the bit that hash has in a line's given word.
func Bit(hash uint64, word int) uint32 { return uint32(hash) * salts[word] >> 26 }

// Table is an array of lines.
type Table struct {
	Bits          bitset.Array
	hashing.Scale // of lines
	// PerKey is how many lines a key has. The first is that of its hash, and
	// each further one that of the hash before, remixed.
	PerKey int

	level  simd.Level
	direct simd.Level // level, if a key has one line, and else Go
}

// New returns a table on bits, which has one line for each cell of scale.
func New(bits bitset.Array, scale hashing.Scale, perKey int) Table {
	if bits.Size == 0 {
		return Table{} // the assembly checks no bounds, and must not get it
	}
	t := Table{Bits: bits, Scale: scale, PerKey: perKey, level: simd.Best}
	if perKey == 1 {
		t.direct = t.level
	}
	return t
}

// Clone returns an independent copy.
func (t *Table) Clone() Table { return New(t.Bits.Clone(), t.Scale, t.PerKey) }

// Line returns the line of hash.
func (t *Table) Line(hash uint64) *Line {
	at := t.Index(hash) * Words
	return (*Line)(t.Bits.Words[at : at+Words])
}

// Add sets the bits of key.
func (t *Table) Add(key []byte) { addKey(t, key) }

// Has reports whether all the bits of key are set.
func (t *Table) Has(key []byte) bool { return hasKey(t, key) }

// AddHash is Add for the key with this hash.
func (t *Table) AddHash(hash uint64) { addHash(t, hash) }

// HasHash is Has for the key with this hash.
func (t *Table) HasHash(hash uint64) bool { return hasHash(t, hash) }

// AddUint64 is Add for an integer.
func (t *Table) AddUint64(key uint64) { addUint64(t, key) }

// HasUint64 is Has for an integer.
func (t *Table) HasUint64(key uint64) bool { return hasUint64(t, key) }

// The functions below serve any table on any processor.

func addAnyHash(t *Table, hash uint64) {
	t.setLine(hash)
	for range t.PerKey - 1 {
		hash = hashing.Remix(hash)
		t.setLine(hash)
	}
}

func hasAnyHash(t *Table, hash uint64) bool {
	for left := t.PerKey; left > 0 && t.testLine(hash); left-- {
		if left == 1 {
			return true
		}
		hash = hashing.Remix(hash)
	}
	return false
}

func (t *Table) setLine(hash uint64) {
	if t.level != simd.Go {
		setLines(t, []uint64{hash})
		return
	}
	l := t.Line(hash)
	l[0] |= 1 << Bit(hash, 0)
	l[1] |= 1 << Bit(hash, 1)
	l[2] |= 1 << Bit(hash, 2)
	l[3] |= 1 << Bit(hash, 3)
	l[4] |= 1 << Bit(hash, 4)
	l[5] |= 1 << Bit(hash, 5)
	l[6] |= 1 << Bit(hash, 6)
	l[7] |= 1 << Bit(hash, 7)
}

func (t *Table) testLine(hash uint64) (found bool) {
	if t.level != simd.Go {
		testLines(t, []uint64{hash}, &found)
		return found
	}
	l := t.Line(hash)
	return 1&(l[0]>>Bit(hash, 0))&(l[1]>>Bit(hash, 1))&(l[2]>>Bit(hash, 2))&(l[3]>>Bit(hash, 3))&
		(l[4]>>Bit(hash, 4))&(l[5]>>Bit(hash, 5))&(l[6]>>Bit(hash, 6))&(l[7]>>Bit(hash, 7)) != 0
}
