package bloom

import (
	"errors"
	"fmt"
	"slices"
)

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
	to := dst.parts()
	from := src.parts()
	if to.kind != from.kind {
		return fmt.Errorf("%w: one is %v and the other %v", ErrUnlike, to.kind, from.kind)
	}
	merge := ofBits
	if to.kind == kindCounting {
		merge = ofCounters
	} else if !to.kind.plain() {
		return fmt.Errorf("%w: %v filters cannot be merged; build one from all the keys", errors.ErrUnsupported, to.kind)
	}
	a := to.arrays[0]
	b := from.arrays[0]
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
	if foldable, ok := f.(interface{ fold() error }); ok {
		if err := f.parts().checkMade(); err != nil {
			return err
		}
		return foldable.fold()
	}
	name := f.parts().kind.String()
	if _, ok := f.(*ConcurrentBlocked); ok {
		name = "concurrent"
	}
	return fmt.Errorf("%w: %s filters cannot be folded; build a smaller one from the keys", errors.ErrUnsupported, name)
}
