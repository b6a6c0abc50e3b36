package bloom

import (
	"slices"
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
func AddHashBatch(f interface{ AddHash(hash uint64) }, hashes []uint64) {
	if blocked, ok := f.(*Blocked); ok {
		blocked.table.AddHashes(hashes)
		return
	}
	for _, hash := range hashes {
		f.AddHash(hash)
	}
}

// ContainsBatch appends to found what f.Contains says of each key, and returns
// the result. For [Blocked], and for a large [Fuse], it is faster than a loop.
func ContainsBatch(found []bool, f Filter, keys [][]byte) []bool {
	found, answers := extend(found, len(keys))
	switch f := f.(type) {
	case *Blocked:
		f.table.HasKeys(keys, answers)
	case *Fuse:
		findHashed(f, keys, Hash, answers)
	default:
		each(keys, f.Contains, answers)
	}
	return found
}

// ContainsStringBatch is [ContainsBatch] for strings.
func ContainsStringBatch(found []bool, f Filter, keys []string) []bool {
	found, answers := extend(found, len(keys))
	switch f := f.(type) {
	case *Blocked:
		f.table.HasStrings(keys, answers)
	case *Fuse:
		findHashed(f, keys, HashString, answers)
	default:
		each(keys, f.ContainsString, answers)
	}
	return found
}

// ContainsUint64Batch is [ContainsBatch] for integers.
func ContainsUint64Batch(found []bool, f Filter, keys []uint64) []bool {
	found, answers := extend(found, len(keys))
	switch f := f.(type) {
	case *Blocked:
		f.table.HasUint64s(keys, answers)
	case *Fuse:
		f.findAll(keys, true, answers)
	default:
		each(keys, f.ContainsUint64, answers)
	}
	return found
}

// ContainsHashBatch is [ContainsBatch] for hashes.
func ContainsHashBatch(found []bool, f HashFilter, hashes []uint64) []bool {
	found, answers := extend(found, len(hashes))
	switch f := f.(type) {
	case *Blocked:
		f.table.HasHashes(hashes, answers)
	case *Fuse:
		f.findAll(hashes, false, answers)
	default:
		each(hashes, f.ContainsHash, answers)
	}
	return found
}

// extend returns found with n more answers, and those.
func extend(found []bool, n int) (all, added []bool) {
	all = slices.Grow(found, n)[:len(found)+n]
	return all, all[len(found):]
}

func each[K any](keys []K, contains func(K) bool, answers []bool) {
	for i, key := range keys {
		answers[i] = contains(key)
	}
}
