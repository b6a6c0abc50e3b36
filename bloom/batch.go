package bloom

import (
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/lines"
)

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

// AddStringBatch is [AddBatch] for strings.
func AddStringBatch(f interface{ AddString(key string) }, keys []string) {
	if blocked, ok := f.(*Blocked); ok {
		blocked.table.AddStrings(keys)
		return
	}
	for _, key := range keys {
		f.AddString(key)
	}
}

// AddUint64Batch is [AddBatch] for integers.
func AddUint64Batch(f interface{ AddUint64(key uint64) }, keys []uint64) {
	if blocked, ok := f.(*Blocked); ok {
		blocked.table.AddUint64s(keys)
		return
	}
	for _, key := range keys {
		f.AddUint64(key)
	}
}

// AddHashBatch is [AddBatch] for hashes.
func AddHashBatch(f HashAdder, hashes []uint64) {
	if blocked, ok := f.(*Blocked); ok {
		blocked.table.AddHashes(hashes)
		return
	}
	for _, hash := range hashes {
		f.AddHash(hash)
	}
}

// ContainsBatch appends to found what f.Contains says of each key, and returns
// the result. For [Blocked] it is faster than a loop.
func ContainsBatch(found []bool, f Filter, keys [][]byte) []bool {
	return containsBatch(found, f, keys, f.Contains, (*lines.Table).HasKeys)
}

// ContainsStringBatch is [ContainsBatch] for strings.
func ContainsStringBatch(found []bool, f Filter, keys []string) []bool {
	return containsBatch(found, f, keys, f.ContainsString, (*lines.Table).HasStrings)
}

// ContainsUint64Batch is [ContainsBatch] for integers.
func ContainsUint64Batch(found []bool, f Filter, keys []uint64) []bool {
	return containsBatch(found, f, keys, f.ContainsUint64, (*lines.Table).HasUint64s)
}

// ContainsHashBatch is [ContainsBatch] for hashes.
func ContainsHashBatch(found []bool, f HashFilter, hashes []uint64) []bool {
	return containsBatch(found, f, hashes, f.ContainsHash, (*lines.Table).HasHashes)
}

func containsBatch[K []byte | string | uint64](
	found []bool, f Filter, keys []K, one func(K) bool, all func(*lines.Table, []K, []bool),
) []bool {
	found = slices.Grow(found, len(keys))
	answers := found[len(found):][:len(keys)]
	if blocked, ok := f.(*Blocked); ok {
		all(&blocked.table, keys, answers)
	} else {
		for i, key := range keys {
			answers[i] = one(key)
		}
	}
	return found[:len(found)+len(keys)]
}
