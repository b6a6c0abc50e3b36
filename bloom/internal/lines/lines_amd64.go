//go:build !purego

package lines

import (
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/simd"
)

// These are here for the assembly to see. It has its own XXH3 for short keys and
// integers: calling the library costs as much as the rest of a query.
const (
	leastShortKey    = hashing.LeastShort
	mostShortKey     = hashing.MostShort
	avx512           = simd.AVX512
	uint64Secret     = hashing.Uint64Secret
	uint64Multiplier = hashing.Uint64Multiplier
)

// The routines for one key choose their own path, so that the compiler can
// inline everything between them and the caller. For what they do not handle,
// they jump to their namesakes with Any.

//go:noescape
func addKey(t *Table, key []byte)

//go:noescape
func hasKey(t *Table, key []byte) bool

//go:noescape
func addHash(t *Table, hash uint64)

//go:noescape
func hasHash(t *Table, hash uint64) bool

//go:noescape
func addUint64(t *Table, key uint64)

//go:noescape
func hasUint64(t *Table, key uint64) bool

func addAnyKey(t *Table, key []byte)         { addHash(t, hashing.Key(key)) }
func hasAnyKey(t *Table, key []byte) bool    { return hasHash(t, hashing.Key(key)) }
func addAnyUint64(t *Table, key uint64)      { addAnyHash(t, hashing.Uint64(key)) }
func hasAnyUint64(t *Table, key uint64) bool { return hasAnyHash(t, hashing.Uint64(key)) }

// Linters do not read assembly.
var (
	_, _, _, _ = addAnyKey, hasAnyKey, addAnyUint64, hasAnyUint64
	_          = [...]uint64{leastShortKey, mostShortKey, uint64(avx512), uint64Secret, uint64Multiplier}
)

// hashFirstKeys hashes some of the keys, from the first, and returns how many.
func (t *Table) hashFirstKeys(hashes *batch, keys [][]byte) int {
	if t.level == simd.Go {
		return 0
	}
	return hashShortKeys(t, hashes, keys)
}

func (t *Table) hashFirstUint64s(hashes *batch, keys []uint64) int {
	if t.level != simd.AVX512 || len(keys) < 8 {
		return 0
	}
	hashEights(hashes, keys)
	return len(keys) &^ 7
}

// hashShortKeys hashes keys up to the first that is not short, and returns how
// many. It starts each one's line on its way into the cache.
//
//go:noescape
func hashShortKeys(t *Table, hashes *batch, keys [][]byte) int

// hashEights hashes whole groups of eight keys, of which there is at least one.
//
//go:noescape
func hashEights(hashes *batch, keys []uint64)
