//go:build !amd64 || purego

package lines

import "github.com/spvnode/spvnode/bloom/internal/hashing"

func (t *Table) Add(key []byte)      { t.addGo(hashing.Key(key)) }
func (t *Table) Has(key []byte) bool { return t.hasGo(hashing.Key(key)) }

func (t *Table) AddKeys(keys [][]byte)               { t.addKeysGo(keys) }
func (t *Table) HasKeys(keys [][]byte, found []bool) { t.hasKeysGo(keys, found) }
