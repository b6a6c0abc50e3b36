package bitset

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/sys/cpu"
)

// The methods here check no bounds. They are for
// tables whose every index comes from a hash that was reduced to their size.

// WindowBits is how many bits a window has, wherever in a byte it starts.
const WindowBits = 57

// NewPadded is [New] with a spare word past the end, for windows to overhang.
func NewPadded(size uint64) Array {
	words := CeilDiv(size, 64)
	return Array{Words: make([]uint64, words, words+1), Size: size}
}

// Padded returns a padded copy. That of an empty array has no word to write to.
func (a Array) Padded() Array {
	if a.Size == 0 {
		return Array{}
	}
	padded := NewPadded(a.Size)
	copy(padded.Words, a.Words)
	return padded
}

// Word returns word i.
func (a *Array) Word(i uint64) uint64 {
	return *(*uint64)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(a.Words)), 8*i))
}

// Byte returns the byte that holds bits 8i to 8i+7.
func (a *Array) Byte(i uint64) *byte {
	if cpu.IsBigEndian {
		i ^= 7
	}
	return (*byte)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(a.Words)), i))
}

// Window returns the bits of a padded array from i on: WindowBits of them, and
// one more for each that i lies before the last bit of its byte.
func (a *Array) Window(i uint64) uint64 {
	if cpu.IsBigEndian {
		return Array{Words: a.Words[:cap(a.Words)]}.Field(i, 64)
	}
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Pointer(a.Byte(i / 8)))[:]) >> (i % 8)
}

// Flip inverts those bits of the window at i that are set in change.
func (a *Array) Flip(i, change uint64) {
	if cpu.IsBigEndian {
		Array{Words: a.Words[:cap(a.Words)]}.SetField(i, 64, a.Window(i)^change)
		return
	}
	window := (*[8]byte)(unsafe.Pointer(a.Byte(i / 8)))[:]
	binary.LittleEndian.PutUint64(window, binary.LittleEndian.Uint64(window)^change<<(i%8))
}
