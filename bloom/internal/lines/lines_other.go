//go:build !amd64 || purego

package lines

import "github.com/spvnode/spvnode/bloom/internal/hashing"

func addKey(t *Table, key []byte)         { addAnyHash(t, hashing.Key(key)) }
func hasKey(t *Table, key []byte) bool    { return hasAnyHash(t, hashing.Key(key)) }
func addHash(t *Table, hash uint64)       { addAnyHash(t, hash) }
func hasHash(t *Table, hash uint64) bool  { return hasAnyHash(t, hash) }
func addUint64(t *Table, key uint64)      { addAnyHash(t, hashing.Uint64(key)) }
func hasUint64(t *Table, key uint64) bool { return hasAnyHash(t, hashing.Uint64(key)) }

func (*Table) hashFirstKeys(*batch, [][]byte) int    { return 0 }
func (*Table) hashFirstUint64s(*batch, []uint64) int { return 0 }
