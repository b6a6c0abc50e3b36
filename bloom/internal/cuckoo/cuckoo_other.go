//go:build !amd64 || purego

package cuckoo

func has(t *Table, hash uint64) bool { return hasGo(t, hash) }
func add(t *Table, hash uint64) bool { return addGo(t, hash) }
