package bloom

import (
	"encoding/binary"
	"math"
	"math/bits"
)

const (
	murmurSeedStep = 0xfba4c795
	// murmurLanes is how many seeds the Go code runs side by side.
	murmurLanes = 4
)

// murmurs returns key's 32-bit Murmur3 hash for seed and BIP37's next three
// seeds. The mixing of a key's words does not depend on the seed, and is shared.
func murmurs(key []byte, seed uint32) [murmurLanes]uint32 {
	a := seed
	b := a + murmurSeedStep
	c := b + murmurSeedStep
	d := c + murmurSeedStep
	length := uint32(len(key))
	for ; len(key) >= 4; key = key[4:] {
		word := murmurMix(binary.LittleEndian.Uint32(key))
		a, b, c, d = murmurStep(a^word), murmurStep(b^word), murmurStep(c^word), murmurStep(d^word)
	}
	var tail uint32
	for i, char := range key {
		tail |= uint32(char) << (8 * i)
	}
	last := murmurMix(tail) ^ length
	return [...]uint32{murmurFinish(a ^ last), murmurFinish(b ^ last), murmurFinish(c ^ last), murmurFinish(d ^ last)}
}

func murmurMix(word uint32) uint32 { return bits.RotateLeft32(word*0xcc9e2d51, 15) * 0x1b873593 }
func murmurStep(h uint32) uint32   { return bits.RotateLeft32(h, 13)*5 + 0xe6546b64 }

func murmurFinish(h uint32) uint32 {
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
func (d divisor) remainder(n uint32) uint64 { return reduce(uint64(n)*d.inverse64, uint64(d.value)) }
