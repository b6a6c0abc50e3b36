package bloom

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Filter is any of this package's kinds. A type switch recovers the kind.
type Filter interface {
	// Contains reports whether key may be a member.
	Contains(key []byte) bool
	// Stats describes the filter as it is now. It reads all of it.
	Stats() Stats

	parts() parts
}

// Adder is a filter whose Add takes just a key and cannot fail.
type Adder interface {
	Filter
	Add(key []byte)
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
	// repeats), Bloomier and Golomb, and otherwise estimated from the density.
	// It is +Inf when every bit is set.
	Keys float64
	// Rate is the chance that Contains says yes to a key that was never added.
	Rate float64
}

// bitStats describes cells that each key marks in a number of random places.
func bitStats(k kind, cells, used uint64, hashes int) Stats {
	density := float64(used) / float64(cells)
	return Stats{
		Kind: k.String(), Bits: cells, Hashes: hashes, Density: density,
		Keys: float64(cells) / float64(hashes) * -math.Log1p(-density),
		Rate: math.Pow(density, float64(hashes)),
	}
}

// AddBatch adds every key. For [Blocked] it is faster than a loop.
func AddBatch(f Adder, keys [][]byte) {
	if blocked, ok := f.(*Blocked); ok {
		blocked.table.AddKeys(keys)
		return
	}
	for _, key := range keys {
		f.Add(key)
	}
}

// ContainsBatch appends to found what f.Contains says of each key, and returns
// the result. For [Blocked] it is faster than a loop.
func ContainsBatch(found []bool, f Filter, keys [][]byte) []bool {
	found = slices.Grow(found, len(keys))
	answers := found[len(found):][:len(keys)]
	if blocked, ok := f.(*Blocked); ok {
		blocked.table.HasKeys(keys, answers)
	} else {
		for i, key := range keys {
			answers[i] = f.Contains(key)
		}
	}
	return found[:len(found)+len(keys)]
}

// Union adds the keys of src to dst, as if they had been added there. It takes
// [BIP37], [Classic], [Partitioned], [Blocked], [MultiSet] and [Counting]
// filters, and fails with [errors.ErrUnsupported] for others. Filters that
// differ in kind, size or hashing are [ErrUnlike].
func Union(dst, src Filter) error {
	return combine(dst, src, func(a, b uint64) uint64 { return a | b }, addCounters)
}

// Intersect leaves in dst the keys that are also in src. The result has more
// false positives than a filter built from the common keys alone, and its
// estimate of the keys is too high. It takes the same filters as [Union].
func Intersect(dst, src Filter) error {
	return combine(dst, src, func(a, b uint64) uint64 { return a & b }, leastCounters)
}

func combine(dst, src Filter, ofBits, ofCounters func(a, b uint64) uint64) error {
	if _, ok := dst.(*ConcurrentBlocked); ok {
		return fmt.Errorf("%w: merge into a snapshot of a concurrent filter, not the filter", errors.ErrUnsupported)
	}
	to, from := dst.parts(), src.parts()
	if to.kind != from.kind {
		return fmt.Errorf("%w: one is %v and the other %v", ErrUnlike, to.kind, from.kind)
	}
	merge := ofBits
	if to.kind == kindCounting {
		merge = ofCounters
	} else if !to.kind.plain() {
		return fmt.Errorf("%w: %v filters cannot be merged; build one from all the keys", errors.ErrUnsupported, to.kind)
	}
	a, b := to.arrays[0], from.arrays[0]
	if a.Size != b.Size {
		return fmt.Errorf("%w: one has %d bits and the other %d", ErrUnlike, a.Size, b.Size)
	}
	if !slices.Equal(to.params, from.params) {
		return fmt.Errorf("%w: they differ in their hashes, tweak, sets or folds", ErrUnlike)
	}
	for i, word := range b.Words {
		a.Words[i] = merge(a.Words[i], word)
	}
	return nil
}

// Fold halves f in place. It keeps every key and raises the false-positive
// rate, so it suits a filter that got fewer keys than planned. It takes
// [Classic], [Partitioned], [Blocked] and [Counting] filters of any size, and
// [BIP37] filters of an even number of bytes. Other kinds fail with
// [errors.ErrUnsupported].
func Fold(f Filter) error {
	if f, ok := f.(interface{ fold() error }); ok {
		return f.fold()
	}
	name := f.parts().kind.String()
	if _, ok := f.(*ConcurrentBlocked); ok {
		name = "concurrent"
	}
	return fmt.Errorf("%w: %s filters cannot be folded; build a smaller one from the keys", errors.ErrUnsupported, name)
}
