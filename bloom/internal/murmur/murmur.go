// Package murmur sets and tests the bits that BIP37's hashes give a key.
package murmur

import (
	"math"
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/simd"
)

const (
	seedStep = 0xfba4c795
	// lanes is how many seeds the Go code runs side by side. The mixing of a
	// key's words does not depend on the seed, and is shared among them.
	lanes = 4
)

// Table is the bits of a BIP37 filter, and how keys are hashed onto them.
type Table struct {
	Bits   bitset.Array
	Hashes int
	Tweak  uint32
	size   divisor
	seeds  [][lanes]uint32 // for the Go code; spare lanes repeat the last
	level  simd.Level
}

// New returns a table on bits, of which there are 8 to 2³¹.
func New(bits bitset.Array, hashes int, tweak uint32) Table {
	seeds := make([][lanes]uint32, (hashes+lanes-1)/lanes)
	for i := range lanes * len(seeds) {
		seeds[i/lanes][i%lanes] = tweak + uint32(min(i, hashes-1))*seedStep
	}
	return Table{
		Bits:   bits,
		Hashes: hashes,
		Tweak:  tweak,
		size:   newDivisor(uint32(bits.Size)),
		seeds:  seeds,
		level:  simd.Best,
	}
}

func (t *Table) addGo(key []byte) {
	last := lastWord(key)
	for group := range t.seeds {
		seeds := &t.seeds[group]
		a, b, c, d := seeds[0], seeds[1], seeds[2], seeds[3]
		for i := 0; i < len(key)-3; i += 4 {
			word := mix(wordAt(key, i))
			a, b, c, d = step(a^word), step(b^word), step(c^word), step(d^word)
		}
		t.Bits.Set(t.size.remainder(finish(a ^ last)))
		t.Bits.Set(t.size.remainder(finish(b ^ last)))
		t.Bits.Set(t.size.remainder(finish(c ^ last)))
		t.Bits.Set(t.size.remainder(finish(d ^ last)))
	}
}

func (t *Table) hasGo(key []byte) bool {
	last := lastWord(key)
	for group := range t.seeds {
		seeds := &t.seeds[group]
		a, b, c, d := seeds[0], seeds[1], seeds[2], seeds[3]
		for i := 0; i < len(key)-3; i += 4 {
			word := mix(wordAt(key, i))
			a, b, c, d = step(a^word), step(b^word), step(c^word), step(d^word)
		}
		if t.from(finish(a^last))&t.from(finish(b^last))&t.from(finish(c^last))&t.from(finish(d^last))&1 == 0 {
			return false
		}
	}
	return t.Hashes > 0
}

// from returns, in its lowest bit, the bit that hash picks. A remainder needs no
// check of its bounds.
func (t *Table) from(hash uint32) uint64 {
	i := t.size.remainder(hash)
	return t.Bits.Word(i/64) >> (i % 64)
}

// wordAt takes no slice of key, which would cost four more instructions.
func wordAt(key []byte, i int) uint32 {
	return uint32(key[i]) | uint32(key[i+1])<<8 | uint32(key[i+2])<<16 | uint32(key[i+3])<<24
}

// lastWord mixes the bytes after key's whole words with its length.
func lastWord(key []byte) uint32 {
	if len(key)%4 == 0 {
		return uint32(len(key))
	}
	var tail uint32
	for i := len(key) - 1; i >= len(key)&^3; i-- {
		tail = tail<<8 | uint32(key[i])
	}
	return mix(tail) ^ uint32(len(key))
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
	return divisor{value: value, inverse32: uint32(1 << 32 / uint64(value)), inverse64: math.MaxUint64/uint64(value) + 1}
}

// remainder scales the fractional part of n/value back up, which is exact.
func (d *divisor) remainder(n uint32) uint64 {
	return hashing.Reduce(uint64(n)*d.inverse64, uint64(d.value))
}
