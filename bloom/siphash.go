package bloom

import (
	"encoding/binary"
	"math/bits"
)

// sipKey is SipHash's 128-bit key.
type sipKey [2]uint64

func newSipKey(key [16]byte) sipKey {
	return sipKey{binary.LittleEndian.Uint64(key[:]), binary.LittleEndian.Uint64(key[8:])}
}

func (k sipKey) state() (v0, v1, v2, v3 uint64) {
	return k[0] ^ 0x736f6d6570736575, k[1] ^ 0x646f72616e646f6d, k[0] ^ 0x6c7967656e657261, k[1] ^ 0x7465646279746573
}

func sipRound(v0, v1, v2, v3 uint64) (_, _, _, _ uint64) {
	v0 += v1
	v2 += v3
	v1 = bits.RotateLeft64(v1, 13) ^ v0
	v3 = bits.RotateLeft64(v3, 16) ^ v2
	v0 = bits.RotateLeft64(v0, 32) + v3
	v2 += v1
	return v0, bits.RotateLeft64(v1, 17) ^ v2, bits.RotateLeft64(v2, 32), bits.RotateLeft64(v3, 21) ^ v0
}

// sipWords returns how many words a message of the given length is padded to.
func sipWords(length int) int { return length/8 + 1 }

// sipWord returns word i of the padded message, whose last byte is its length.
func sipWord(message []byte, i int) uint64 {
	rest := message[i*8:]
	if len(rest) >= 8 {
		return binary.LittleEndian.Uint64(rest)
	}
	word := uint64(len(message)) << 56
	for j, b := range rest {
		word |= uint64(b) << (8 * j)
	}
	return word
}

// sipHash is SipHash-2-4.
func sipHash(key sipKey, message []byte) uint64 {
	v0, v1, v2, v3 := key.state()
	for i := range sipWords(len(message)) {
		word := sipWord(message, i)
		v0, v1, v2, v3 = sipRound(sipRound(v0, v1, v2, v3^word))
		v0 ^= word
	}
	return sipFinish(v0, v1, v2, v3)
}

func sipFinish(v0, v1, v2, v3 uint64) uint64 {
	v0, v1, v2, v3 = sipRound(sipRound(sipRound(sipRound(v0, v1, v2^0xff, v3))))
	return v0 ^ v1 ^ v2 ^ v3
}

// sipLanes is how many messages are hashed side by side.
const sipLanes = 8

// sipRow holds one word for each lane.
type sipRow [sipLanes]uint64

// sipHashRowsGo hashes len(out) groups of messages. Each group is width rows of
// padded words, one message to a lane.
func sipHashRowsGo(key sipKey, rows []sipRow, width int, out []sipRow) {
	for g := range out {
		group := rows[g*width:][:width]
		for lane := range sipLanes {
			v0, v1, v2, v3 := key.state()
			for i := range group {
				word := group[i][lane]
				v0, v1, v2, v3 = sipRound(sipRound(v0, v1, v2, v3^word))
				v0 ^= word
			}
			out[g][lane] = sipFinish(v0, v1, v2, v3)
		}
	}
}
