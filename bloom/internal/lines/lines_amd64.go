//go:build !purego

package lines

import (
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/simd"
)

// The assembly has its own XXH3 for keys of this range, such as digests and
// scripts: calling the library costs as much as the rest of a query.
const (
	leastShortKey = 17
	mostShortKey  = 32
)

func isShort(key []byte) bool { return len(key) >= leastShortKey && len(key) <= mostShortKey }

func (t *Table) Add(key []byte) {
	switch {
	case t.level == simd.Go:
		t.addGo(hashing.Key(key))
	case isShort(key):
		addShortAVX2(t, key)
	default:
		addHashesAVX2(t, []uint64{hashing.Key(key)})
	}
}

func (t *Table) Has(key []byte) bool {
	switch {
	case t.level == simd.Go:
		return t.hasGo(hashing.Key(key))
	case isShort(key):
		return hasShortAVX2(t, key)
	default:
		var found bool
		hasHashesAVX2(t, []uint64{hashing.Key(key)}, &found)
		return found
	}
}

// batchKeys is how many keys are hashed before their lines are read. The loop
// over the lines is then so short that many cache misses are served at once.
const batchKeys = 64

// hashBatch hashes as many keys as fit.
func (t *Table) hashBatch(hashes *[batchKeys]uint64, keys [][]byte) []uint64 {
	keys = keys[:min(len(keys), batchKeys)]
	for i := hashShortKeys(t, hashes, keys); i < len(keys); i++ {
		hashes[i] = hashing.Key(keys[i])
	}
	return hashes[:len(keys)]
}

func (t *Table) AddKeys(keys [][]byte) {
	if t.level == simd.Go {
		t.addKeysGo(keys)
		return
	}
	var hashes [batchKeys]uint64
	for at := 0; at < len(keys); at += batchKeys {
		addHashesAVX2(t, t.hashBatch(&hashes, keys[at:]))
	}
}

func (t *Table) HasKeys(keys [][]byte, found []bool) {
	if t.level == simd.Go {
		t.hasKeysGo(keys, found)
		return
	}
	var hashes [batchKeys]uint64
	for at := 0; at < len(keys); at += batchKeys {
		hasHashesAVX2(t, t.hashBatch(&hashes, keys[at:]), &found[at])
	}
}

//go:noescape
func addShortAVX2(t *Table, key []byte)

//go:noescape
func hasShortAVX2(t *Table, key []byte) bool

// hashShortKeys hashes keys up to the first that is not short, and returns how
// many. It starts each one's line on its way into the cache.
//
//go:noescape
func hashShortKeys(t *Table, hashes *[batchKeys]uint64, keys [][]byte) int

//go:noescape
func addHashesAVX2(t *Table, hashes []uint64)

// hasHashesAVX2 stores one answer for each hash, from found on.
//
//go:noescape
func hasHashesAVX2(t *Table, hashes []uint64, found *bool)
