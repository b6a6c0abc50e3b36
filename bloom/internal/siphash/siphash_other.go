//go:build !amd64 || purego

package siphash

func sumRows(key Key, rows []Row, width int, out []Row) { sumRowsGo(key, rows, width, out) }
