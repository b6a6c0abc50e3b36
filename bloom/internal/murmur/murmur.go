// Package murmur sets and tests the bits that BIP37's hashes give a key.
package murmur

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/simd"
)

const (
	seedStep = 0xfba4c795
	// lanes is how many seeds the Go code runs side by side.
	lanes = 4
)

// Table is the bits of a BIP37 filter, and how keys are hashed onto them.
type Table struct {
	Bits   bitset.Array
	Hashes int
	Tweak  uint32
	size   divisor
	level  simd.Level
}

// New returns a table on bits, of which there are 8 to 2³¹.
func New(bits bitset.Array, hashes int, tweak uint32) Table {
	return Table{bits, hashes, tweak, newDivisor(uint32(bits.Size)), simd.Best}
}

func (t *Table) addGo(key []byte) {
	for first := 0; first < t.Hashes; first += lanes {
		hashes := murmurs(key, t.Tweak+uint32(first)*seedStep)
		for _, hash := range hashes[:min(lanes, t.Hashes-first)] {
			t.Bits.Set(t.size.remainder(hash))
		}
	}
}

func (t *Table) hasGo(key []byte) bool {
	all := uint64(1)
	for first := 0; first < t.Hashes && all != 0; first += lanes {
		hashes := murmurs(key, t.Tweak+uint32(first)*seedStep)
		for _, hash := range hashes[:min(lanes, t.Hashes-first)] {
			all &= t.Bits.From(t.size.remainder(hash))
		}
	}
	return all != 0
}

// murmurs returns key's 32-bit Murmur3 hash for seed and BIP37's next three
// seeds. The mixing of a key's words does not depend on the seed, and is shared.
func murmurs(key []byte, seed uint32) [lanes]uint32 {
	a := seed
	b := a + seedStep
	c := b + seedStep
	d := c + seedStep
	length := uint32(len(key))
	for ; len(key) >= 4; key = key[4:] {
		word := mix(binary.LittleEndian.Uint32(key))
		a, b, c, d = step(a^word), step(b^word), step(c^word), step(d^word)
	}
	var tail uint32
	for i, char := range key {
		tail |= uint32(char) << (8 * i)
	}
	last := mix(tail) ^ length
	return [...]uint32{finish(a ^ last), finish(b ^ last), finish(c ^ last), finish(d ^ last)}
}

func mix(word uint32) uint32 { return bits.RotateLeft32(word*0xcc9e2d51, 15) * 0x1b873593 }
func step(h uint32) uint32   { return bits.RotateLeft32(h, 13)*5 + 0xe6546b64 }

func finish(h uint32) uint32 {
	h = (h ^ h>>16) * 0x85ebca6b
	h = (h ^ h>>13) * 0xc2b2ae35
	return h ^ h>>16
}

// divisor takes remainders by multiplying.
type divisor struct {
	value     uint32
	inverse32 uint32 // 2^32/value rounded down, for vector lanes
	inverse64 uint64 // 2^64/value rounded up
}

func newDivisor(value uint32) divisor {
	return divisor{value, uint32(1 << 32 / uint64(value)), math.MaxUint64/uint64(value) + 1}
}

// remainder scales the fractional part of n/value back up, which is exact.
func (d divisor) remainder(n uint32) uint64 {
	return hashing.Reduce(uint64(n)*d.inverse64, uint64(d.value))
}
