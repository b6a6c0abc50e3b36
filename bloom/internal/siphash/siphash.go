// Package siphash is SipHash-2-4, of one message or of many side by side.
package siphash

import (
	"encoding/binary"
	"math/bits"
)

// Key is SipHash's 128-bit key.
type Key [2]uint64

// NewKey reads a key from its bytes.
func NewKey(key [16]byte) Key {
	return Key{binary.LittleEndian.Uint64(key[:]), binary.LittleEndian.Uint64(key[8:])}
}

func (k Key) state() (v0, v1, v2, v3 uint64) {
	return k[0] ^ 0x736f6d6570736575, k[1] ^ 0x646f72616e646f6d, k[0] ^ 0x6c7967656e657261, k[1] ^ 0x7465646279746573
}

func round(v0, v1, v2, v3 uint64) (_, _, _, _ uint64) {
	v0 += v1
	v2 += v3
	v1 = bits.RotateLeft64(v1, 13) ^ v0
	v3 = bits.RotateLeft64(v3, 16) ^ v2
	v0 = bits.RotateLeft64(v0, 32) + v3
	v2 += v1
	return v0, bits.RotateLeft64(v1, 17) ^ v2, bits.RotateLeft64(v2, 32), bits.RotateLeft64(v3, 21) ^ v0
}

// Words returns how many words a message of the given length is padded to.
func Words(length int) int { return length/8 + 1 }

// Word returns word i of the padded message, whose last byte is its length.
func Word(message []byte, i int) uint64 {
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

// Sum is SipHash-2-4.
func Sum(key Key, message []byte) uint64 {
	v0, v1, v2, v3 := key.state()
	for i := range Words(len(message)) {
		word := Word(message, i)
		v0, v1, v2, v3 = round(round(v0, v1, v2, v3^word))
		v0 ^= word
	}
	return finish(v0, v1, v2, v3)
}

func finish(v0, v1, v2, v3 uint64) uint64 {
	v0, v1, v2, v3 = round(round(round(round(v0, v1, v2^0xff, v3))))
	return v0 ^ v1 ^ v2 ^ v3
}

// Lanes is how many messages are hashed side by side.
const Lanes = 8

// Row holds one word for each lane.
type Row [Lanes]uint64

// SumRows hashes len(out) groups of messages. Each group is width rows of
// padded words, one message to a lane.
func SumRows(key Key, rows []Row, width int, out []Row) {
	sumRows(key, rows[:width*len(out)], width, out)
}

func sumRowsGo(key Key, rows []Row, width int, out []Row) {
	for g := range out {
		group := rows[g*width:][:width]
		for lane := range Lanes {
			v0, v1, v2, v3 := key.state()
			for i := range group {
				word := group[i][lane]
				v0, v1, v2, v3 = round(round(v0, v1, v2, v3^word))
				v0 ^= word
			}
			out[g][lane] = finish(v0, v1, v2, v3)
		}
	}
}
