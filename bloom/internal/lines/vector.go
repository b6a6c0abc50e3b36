//go:build (amd64 || arm64) && !purego

package lines

// setLines sets each hash's bits in its first line.
//
//go:noescape
func setLines(t *Table, hashes []uint64)

// testLines stores, from found on, whether each hash's first line has its bits.
//
//go:noescape
func testLines(t *Table, hashes []uint64, found *bool)
