//go:build (!amd64 && !arm64) || purego

package lines

// Here every table's level is Go, which never calls these.

func setLines(*Table, []uint64)         { panic("no vector code") }
func testLines(*Table, []uint64, *bool) { panic("no vector code") }
