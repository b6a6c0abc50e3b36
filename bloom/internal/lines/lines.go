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
	level         simd.Level
}

// New returns a table on bits, which has one line for each cell of scale.
func New(bits bitset.Array, scale hashing.Scale) Table { return Table{bits, scale, simd.Best} }

// Line returns the line of hash.
func (t *Table) Line(hash uint64) *Line {
	at := t.Index(hash) * Words
	return (*Line)(t.Bits.Words[at : at+Words])
}

func (t *Table) addGo(hash uint64) {
	l := t.Line(hash)
	for word := range l {
		l[word] |= 1 << Bit(hash, word)
	}
}

func (t *Table) hasGo(hash uint64) bool {
	l, all := t.Line(hash), uint64(1)
	for word := range l {
		all &= l[word] >> Bit(hash, word)
	}
	return all != 0
}

func (t *Table) addKeysGo(keys [][]byte) {
	for _, key := range keys {
		t.addGo(hashing.Key(key))
	}
}

func (t *Table) hasKeysGo(keys [][]byte, found []bool) {
	for i, key := range keys {
		found[i] = t.hasGo(hashing.Key(key))
	}
}
