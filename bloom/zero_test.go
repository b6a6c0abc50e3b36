package bloom

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
)

// A missing JSON field leaves a zero value, which a program may then copy.
func TestZeroValuesAndTheirCopies(t *testing.T) {
	for i, f := range slices.Concat(
		zeroAndClone[BIP37](), zeroAndClone[Classic](), zeroAndClone[Partitioned](), zeroAndClone[Blocked](),
		zeroAndClone[ConcurrentBlocked](), zeroAndClone[Counting](), zeroAndClone[Scalable](), zeroAndClone[Cuckoo](),
		zeroAndClone[Layered](), zeroAndClone[MultiSet](), zeroAndClone[Decaying](), zeroAndClone[Cascade](),
		zeroAndClone[Bloomier](), zeroAndClone[Golomb](), zeroAndClone[Fuse](), zeroAndClone[Rolling](),
		[]Filter{new(Blocked).Concurrent(), new(ConcurrentBlocked).Snapshot()},
	) {
		t.Run(fmt.Sprintf("%d %T", i, f), func(t *testing.T) {
			key := []byte("a key of twenty bytes")
			keys := slices.Repeat([][]byte{key}, 9)
			for name, isRight := range map[string]func() bool{
				"Contains":      func() bool { return !f.Contains(key) && !f.ContainsUint64(1) },
				"ContainsBatch": func() bool { return !slices.Contains(ContainsBatch(nil, f, keys), true) },
				"ContainsUint64Batch": func() bool {
					return !slices.Contains(ContainsUint64Batch(nil, f, make([]uint64, 9)), true)
				},
				"Stats":           func() bool { return f.Stats().Bits == 0 },
				"Write":           func() bool { return errors.Is(Write(io.Discard, f), ErrSize) },
				"WriteCompressed": func() bool { return errors.Is(WriteCompressed(io.Discard, f), ErrSize) },
				"Fold":            func() bool { return Fold(f) != nil },
			} {
				if panicsIn(func() {
					if !isRight() {
						t.Errorf("%s is wrong", name)
					}
				}) {
					t.Errorf("%s panics", name)
				}
			}
			var adds []func()
			switch f := f.(type) {
			case Adder:
				adds = []func(){func() { f.Add(key) }, func() { AddBatch(f, keys) }}
			case *Cuckoo:
				adds = []func(){func() { _ = f.Add(key) }, func() { _, _ = f.AddBatch(keys) }}
			case *MultiSet:
				adds = []func(){func() { _ = f.Add(key, 0) }}
			}
			for i, add := range adds {
				if !panicsIn(add) {
					t.Errorf("add %d loses its key without a panic", i)
				}
			}
		})
	}
}

func zeroAndClone[F any, P interface {
	*F
	Filter
	Clone() P
}]() []Filter {
	return []Filter{P(new(F)), P(new(F)).Clone()}
}

func panicsIn(do func()) (panicked bool) {
	defer func() { panicked = recover() != nil }()
	do()
	return false
}
