package lines

import (
	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/simd"
)

// batchKeys is how many keys are hashed before their lines are read. The loop
// over the lines is then so short that many cache misses are served at once.
const batchKeys = 128

type batch = [batchKeys]uint64

// AddHashes is AddHash for each hash.
func (t *Table) AddHashes(hashes []uint64) {
	switch {
	case t.direct != simd.Go:
		setLines(t, hashes)
	case t.level != simd.Go:
		var buffer batch
		for at := 0; at < len(hashes); at += batchKeys {
			next := buffer[:copy(buffer[:], hashes[at:])]
			for range t.PerKey {
				setLines(t, next)
				for i, hash := range next {
					next[i] = hashing.Remix(hash)
				}
			}
		}
	default:
		for _, hash := range hashes {
			addAnyHash(t, hash)
		}
	}
}

// HasHashes stores HasHash of each hash in found.
func (t *Table) HasHashes(hashes []uint64, found []bool) {
	found = found[:len(hashes)]
	if t.level == simd.Go || len(hashes) == 0 {
		for i, hash := range hashes {
			found[i] = hasAnyHash(t, hash)
		}
		return
	}
	testLines(t, hashes, &found[0])
	for line := 1; line < t.PerKey; line++ {
		for i, hash := range hashes {
			if found[i] {
				for range line {
					hash = hashing.Remix(hash)
				}
				testLines(t, []uint64{hash}, &found[i])
			}
		}
	}
}

// AddKeys is Add for each key.
func (t *Table) AddKeys(keys [][]byte) {
	var hashes batch
	for at := 0; at < len(keys); at += batchKeys {
		t.AddHashes(t.hashKeys(&hashes, keys[at:]))
	}
}

// HasKeys stores Has of each key in found.
func (t *Table) HasKeys(keys [][]byte, found []bool) {
	var hashes batch
	for at := 0; at < len(keys); at += batchKeys {
		t.HasHashes(t.hashKeys(&hashes, keys[at:]), found[at:])
	}
}

// AddStrings is Add for each key.
func (t *Table) AddStrings(keys []string) {
	var hashes batch
	for at := 0; at < len(keys); at += batchKeys {
		t.AddHashes(hashStrings(&hashes, keys[at:]))
	}
}

// HasStrings stores Has of each key in found.
func (t *Table) HasStrings(keys []string, found []bool) {
	var hashes batch
	for at := 0; at < len(keys); at += batchKeys {
		t.HasHashes(hashStrings(&hashes, keys[at:]), found[at:])
	}
}

// AddUint64s is AddUint64 for each key.
func (t *Table) AddUint64s(keys []uint64) {
	var hashes batch
	for at := 0; at < len(keys); at += batchKeys {
		t.AddHashes(t.hashUint64s(&hashes, keys[at:]))
	}
}

// HasUint64s stores HasUint64 of each key in found.
func (t *Table) HasUint64s(keys []uint64, found []bool) {
	var hashes batch
	for at := 0; at < len(keys); at += batchKeys {
		t.HasHashes(t.hashUint64s(&hashes, keys[at:]), found[at:])
	}
}

// The functions below hash as many keys as fit in a batch.

func (t *Table) hashKeys(hashes *batch, keys [][]byte) []uint64 {
	keys = keys[:min(len(keys), batchKeys)]
	for i := t.hashFirstKeys(hashes, keys); i < len(keys); i++ {
		hashes[i] = hashing.Key(keys[i])
	}
	return hashes[:len(keys)]
}

func hashStrings(hashes *batch, keys []string) []uint64 {
	keys = keys[:min(len(keys), batchKeys)]
	for i, key := range keys {
		hashes[i] = xxh3.HashString(key)
	}
	return hashes[:len(keys)]
}

func (t *Table) hashUint64s(hashes *batch, keys []uint64) []uint64 {
	keys = keys[:min(len(keys), batchKeys)]
	for i := t.hashFirstUint64s(hashes, keys); i < len(keys); i++ {
		hashes[i] = hashing.Uint64(keys[i])
	}
	return hashes[:len(keys)]
}
