package bloom

//go:generate go run ./internal/gen

import (
	"encoding"
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// Filter is any of this package's kinds. A type switch recovers the kind.
type Filter interface {
	// Contains reports whether key may be a member.
	Contains(key []byte) bool
	// ContainsString is Contains for a string, which it does not copy.
	ContainsString(key string) bool
	// ContainsUint64 is Contains for the 8 little-endian bytes of an integer.
	ContainsUint64(key uint64) bool
	// Stats describes the filter as it is now. It reads all of it.
	Stats() Stats
	// Equal reports whether other has the same kind, size, hashing and contents.
	Equal(other Filter) bool
	encoding.BinaryMarshaler
	encoding.TextMarshaler

	parts() parts
}

// Adder is a filter whose Add takes just a key and cannot fail.
type Adder interface {
	Filter
	Add(key []byte)
}

// HashFilter is a filter that knows a key only by its 64-bit hash: every kind
// but [BIP37], [Golomb], [Cascade] and [Bloomier].
//
// A key's [Hash] stands for the key, so one hash can serve many filters. Any
// other hash will do whose 64 bits all look random, if it is used both to add
// and to query. Pass other numbers, such as serial ones, as Uint64 keys.
type HashFilter interface {
	Filter
	ContainsHash(hash uint64) bool
}

// Hash returns the hash that stands for key in a [HashFilter]: XXH3 of 64 bits,
// without a seed.
func Hash(key []byte) uint64 { return hashing.Key(key) }

// HashString is [Hash] for a string.
func HashString(key string) uint64 { return hashing.Key(bytesOf(key)) }

// bytesOf shares key's memory. Nothing in this package changes or keeps a key.
func bytesOf(key string) []byte { return unsafe.Slice(unsafe.StringData(key), len(key)) }

func littleEndian(key uint64) (data [8]byte) {
	binary.LittleEndian.PutUint64(data[:], key)
	return data
}

// Stats describes a filter.
type Stats struct {
	// Kind is the type's name in lower case, such as "classic".
	Kind string
	// Bits is the size of the filter's data.
	Bits uint64
	// Hashes is the number of places that a key is looked for in; for a chain
	// of filters, in the first.
	Hashes int
	// Density is the share of bits that are set, or of counters or slots in use.
	Density float64
	// Keys is the number of distinct keys held: exact for Cuckoo (which counts
	// repeats), Fuse, Bloomier and Golomb, and otherwise estimated from the density.
	// It is +Inf when every bit is set.
	Keys float64
	// Rate is the chance that Contains says yes to a key that was never added.
	Rate float64
}

// bitStats describes cells that each key marks in a number of random places.
func bitStats(k kind, cells, used uint64, hashes int) Stats {
	density := float64(used) / float64(cells)
	return Stats{
		Kind:    k.String(),
		Bits:    cells,
		Hashes:  hashes,
		Density: density,
		Keys:    float64(cells) / float64(hashes) * -math.Log1p(-density),
		Rate:    math.Pow(density, float64(hashes)),
	}
}
