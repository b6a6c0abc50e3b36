package bloom

import (
	"encoding/binary"
	"iter"
	"math"
	"math/bits"
	"slices"
)

// maxBits bounds one array: 8 GiB, or less where an int has 32 bits.
const maxBits = min(1<<36, math.MaxInt)

// bitArray is the storage that the kinds share. Bit i is bit i%64 of word i/64,
// which in little-endian bytes is also BIP37's order. Bits past size stay zero.
type bitArray struct {
	words []uint64
	size  uint64
}

func newBitArray(size uint64) bitArray {
	return bitArray{words: make([]uint64, ceilDiv(size, 64)), size: size}
}

func bitsFromBytes(data []byte) bitArray {
	a := newBitArray(uint64(len(data)) * 8)
	readWords(a.words, data)
	return a
}

func (a bitArray) set(i uint64)         { a.words[i/64] |= 1 << (i % 64) }
func (a bitArray) has(i uint64) bool    { return a.from(i)&1 != 0 }
func (a bitArray) from(i uint64) uint64 { return a.words[i/64] >> (i % 64) }

// field returns the width bits, at most 64, that start at bit i.
func (a bitArray) field(i, width uint64) uint64 {
	// Within one word, the second read lands above the mask.
	return (a.from(i) | a.words[(i+width-1)/64]<<1<<(63-i%64)) & (1<<width - 1)
}

// setField stores value, which must fit, in the width bits that start at bit i.
func (a bitArray) setField(i, width, value uint64) {
	change := a.field(i, width) ^ value
	a.words[i/64] ^= change << (i % 64)
	a.words[(i+width-1)/64] ^= change >> (64 - i%64)
}

func (a bitArray) clone() bitArray { return bitArray{slices.Clone(a.words), a.size} }

func (a bitArray) appendBytes(data []byte) []byte {
	end := len(data) + int(ceilDiv(a.size, 8))
	data = slices.Grow(data, len(a.words)*8)
	for _, word := range a.words {
		data = binary.LittleEndian.AppendUint64(data, word)
	}
	return data[:end]
}

// readWords fills words from little-endian data that ends in the last of them.
func readWords(words []uint64, data []byte) {
	for i := range words {
		var word [8]byte
		copy(word[:], data[i*8:])
		words[i] = binary.LittleEndian.Uint64(word[:])
	}
}

// trim clears the bits past size.
func (a bitArray) trim() {
	if spare := a.size % 64; spare != 0 {
		a.words[len(a.words)-1] &= 1<<spare - 1
	}
}

func (a bitArray) ones() uint64 {
	var n uint64
	for _, word := range a.words {
		n += uint64(bits.OnesCount64(word))
	}
	return n
}

func (a bitArray) density() float64 { return float64(a.ones()) / float64(max(a.size, 1)) }

// positions yields the set bits in rising order.
func (a bitArray) positions() iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i, word := range a.words {
			for ; word != 0; word &= word - 1 {
				if !yield(uint64(i)*64 + uint64(bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// remap returns an array of the given size in which each set bit has moved.
func (a bitArray) remap(size uint64, move func(uint64) uint64) bitArray {
	moved := newBitArray(size)
	for i := range a.positions() {
		moved.set(move(i))
	}
	return moved
}

func ceilDiv(a, b uint64) uint64 { return (a + b - 1) / b }
