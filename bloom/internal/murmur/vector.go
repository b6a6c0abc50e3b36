//go:build (amd64 || arm64) && !purego

package murmur

import "github.com/spvnode/spvnode/bloom/internal/simd"

// Add sets the bits of key.
func (t *Table) Add(key []byte) {
	if t.level == simd.Go {
		t.addGo(key)
		return
	}
	addVector(t, key)
}

// Has reports whether all the bits of key are set.
func (t *Table) Has(key []byte) bool {
	if t.level == simd.Go {
		return t.hasGo(key)
	}
	return hasVector(t, key)
}

//go:noescape
func addVector(t *Table, key []byte)

//go:noescape
func hasVector(t *Table, key []byte) bool
