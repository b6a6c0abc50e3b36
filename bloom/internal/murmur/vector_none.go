//go:build (!amd64 && !arm64) || purego

package murmur

// Add sets the bits of key.
func (t *Table) Add(key []byte) { t.addGo(key) }

// Has reports whether all the bits of key are set.
func (t *Table) Has(key []byte) bool { return t.hasGo(key) }
