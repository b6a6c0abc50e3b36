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

func (t *Table) addGo(key []byte)      { t.visit(key, true) }
func (t *Table) hasGo(key []byte) bool { return t.visit(key, false) }

// visit sets or tests key's bits, for four seeds at a time. The mixing of a key's
// words does not depend on the seed, and is shared. It is one function because a
// call for each four would cost a tenth of the time.
func (t *Table) visit(key []byte, set bool) bool {
	whole, last := len(key)&^3, uint32(len(key))
	if whole < len(key) {
		var tail uint32
		for i := len(key) - 1; i >= whole; i-- {
			tail = tail<<8 | uint32(key[i])
		}
		last ^= mix(tail)
	}
	seed := t.Tweak
	for left := t.Hashes; left > 0; left -= lanes {
		a, b, c, d := seed, seed+seedStep, seed+2*seedStep&math.MaxUint32, seed+3*seedStep&math.MaxUint32
		seed = d + seedStep
		if left < lanes { // the spare lanes repeat others
			if d = a; left < 3 {
				if c = a; left < 2 {
					b = a
				}
			}
		}
		for i := 0; i < len(key)-3; i += 4 {
			word := mix(uint32(key[i]) | uint32(key[i+1])<<8 | uint32(key[i+2])<<16 | uint32(key[i+3])<<24)
			a, b, c, d = step(a^word), step(b^word), step(c^word), step(d^word)
		}
		size, array := &t.size, t.Bits
		i, j := size.remainder(finish(a^last)), size.remainder(finish(b^last))
		k, l := size.remainder(finish(c^last)), size.remainder(finish(d^last))
		if set {
			array.Set(i)
			array.Set(j)
			array.Set(k)
			array.Set(l)
		} else if array.From(i)&array.From(j)&array.From(k)&array.From(l)&1 == 0 {
			return false
		}
	}
	return t.Hashes > 0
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
func (d *divisor) remainder(n uint32) uint64 {
	return hashing.Reduce(uint64(n)*d.inverse64, uint64(d.value))
}
