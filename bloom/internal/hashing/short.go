package hashing

import (
	"encoding/binary"
	"math/bits"
)

// XXH3 of a short key, such as a digest or a script, is Finish(Head + Tail). The
// pieces are small enough to be inlined, for queries so quick that calling [Key]
// would be a good part of them.

// The lengths of a short key.
const (
	LeastShort = 17
	MostShort  = 32
)

// IsShort reports whether key has such a length.
func IsShort(key []byte) bool { return len(key) >= LeastShort && len(key) <= MostShort }

// Head folds a short key's first 16 bytes.
func Head(key []byte) uint64 {
	hi, lo := bits.Mul64(binary.LittleEndian.Uint64(key)^0xbe4ba423396cfeb8,
		binary.LittleEndian.Uint64(key[8:])^0x1cad21f72c81017c)
	return hi ^ lo
}

// Tail folds a short key's last 16 bytes, and adds its length.
func Tail(key []byte) uint64 {
	end := (*[16]byte)(key[len(key)-16:])
	hi, lo := bits.Mul64(binary.LittleEndian.Uint64(end[:])^0xdb979083e96dd4de,
		binary.LittleEndian.Uint64(end[8:])^0x1f67b3b7a4a44072)
	return hi ^ lo + uint64(len(key))*0x9e3779b185ebca87
}

// Finish mixes the sum of Head and Tail.
func Finish(sum uint64) uint64 {
	sum = (sum ^ sum>>37) * 0x165667919e3779f9
	return sum ^ sum>>32
}
