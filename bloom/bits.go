package bloom

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// bitArray is the storage that the kinds share. Bit i is bit i%64 of word i/64,
// which in little-endian bytes is also BIP37's order. Bits past size stay zero.
type bitArray struct {
	words []uint64
	size  uint64
}

func newBitArray(size uint64) bitArray {
	return bitArray{words: make([]uint64, (size+63)/64), size: size}
}

func bitsFromBytes(data []byte) bitArray {
	a := newBitArray(uint64(len(data)) * 8)
	for i, b := range data {
		a.words[i/8] |= uint64(b) << (i % 8 * 8)
	}
	return a
}

func (a *bitArray) set(i uint64)      { a.words[i/64] |= 1 << (i % 64) }
func (a *bitArray) has(i uint64) bool { return a.words[i/64]&(1<<(i%64)) != 0 }

func (a *bitArray) clone() bitArray { return bitArray{slices.Clone(a.words), a.size} }

func (a *bitArray) bytes() []byte {
	data := make([]byte, 0, len(a.words)*8)
	for _, w := range a.words {
		data = binary.LittleEndian.AppendUint64(data, w)
	}
	return data[:(a.size+7)/8]
}

func (a *bitArray) density() float64 {
	ones := 0
	for _, w := range a.words {
		ones += bits.OnesCount64(w)
	}
	return float64(ones) / float64(a.size)
}
