// Package bitset is the array of bits in which every kind of filter is stored.
package bitset

import (
	"encoding/binary"
	"iter"
	"math"
	"math/bits"
	"slices"
)

// MaxBits bounds one array: 8 GiB, or less where an int has 32 bits.
const MaxBits = min(1<<36, math.MaxInt)

// Array is the storage that the kinds share. Bit i is bit i%64 of word i/64,
// which in little-endian bytes is also BIP37's order. Bits past size stay zero.
type Array struct {
	Words []uint64
	Size  uint64
}

// New returns an array of size zeros.
func New(size uint64) Array {
	return Array{Words: make([]uint64, CeilDiv(size, 64)), Size: size}
}

// FromBytes returns an array with a copy of data.
func FromBytes(data []byte) Array {
	a := New(uint64(len(data)) * 8)
	ReadWords(a.Words, data)
	return a
}

// Set sets bit i.
func (a Array) Set(i uint64) { a.Words[i/64] |= 1 << (i % 64) }

// Has reports whether bit i is set.
func (a Array) Has(i uint64) bool { return a.From(i)&1 != 0 }

// From returns bit i and, above it, the rest of its word.
func (a Array) From(i uint64) uint64 { return a.Words[i/64] >> (i % 64) }

// Field returns the width bits, at most 64, that start at bit i.
func (a Array) Field(i, width uint64) uint64 {
	// Within one word, the second read lands above the mask.
	return (a.From(i) | a.Words[(i+width-1)/64]<<1<<(63-i%64)) & (1<<width - 1)
}

// SetField stores value, which must fit, in the width bits that start at bit i.
func (a Array) SetField(i, width, value uint64) {
	change := a.Field(i, width) ^ value
	a.Words[i/64] ^= change << (i % 64)
	a.Words[(i+width-1)/64] ^= change >> (64 - i%64)
}

// Clone returns an independent copy.
func (a Array) Clone() Array { return Array{Words: slices.Clone(a.Words), Size: a.Size} }

// Equal reports whether a and b have the same size and bits.
func (a Array) Equal(b Array) bool { return a.Size == b.Size && slices.Equal(a.Words, b.Words) }

// AppendBytes appends the bits to data, in little-endian order.
func (a Array) AppendBytes(data []byte) []byte {
	end := len(data) + int(CeilDiv(a.Size, 8))
	data = slices.Grow(data, len(a.Words)*8)
	for _, word := range a.Words {
		data = binary.LittleEndian.AppendUint64(data, word)
	}
	return data[:end]
}

// ReadWords fills words from little-endian data that ends in the last of them.
func ReadWords(words []uint64, data []byte) {
	for i := range words {
		var word [8]byte
		copy(word[:], data[i*8:])
		words[i] = binary.LittleEndian.Uint64(word[:])
	}
}

// Trim clears the bits past size.
func (a Array) Trim() {
	if spare := a.Size % 64; spare != 0 {
		a.Words[len(a.Words)-1] &= 1<<spare - 1
	}
}

// Ones counts the set bits.
func (a Array) Ones() uint64 {
	var n uint64
	for _, word := range a.Words {
		n += uint64(bits.OnesCount64(word))
	}
	return n
}

// Density returns the share of bits that are set.
func (a Array) Density() float64 { return float64(a.Ones()) / float64(max(a.Size, 1)) }

// Positions yields the set bits in rising order.
func (a Array) Positions() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i, word := range a.Words {
			for ; word != 0; word &= word - 1 {
				if !yield(uint64(i)*64 + uint64(bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Remap returns an array of the given size in which each set bit has moved.
func (a Array) Remap(size uint64, move func(uint64) uint64) Array {
	moved := New(size)
	for i := range a.Positions() {
		moved.Set(move(i))
	}
	return moved
}

// CeilDiv returns a/b, rounded up.
func CeilDiv(a, b uint64) uint64 { return (a + b - 1) / b }
