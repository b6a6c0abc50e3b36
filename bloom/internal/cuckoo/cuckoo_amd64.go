//go:build !purego

package cuckoo

import "github.com/spvnode/spvnode/bloom/internal/hashing"

// These are here for the assembly to see.
const (
	golden          = hashing.Golden
	remixMultiplier = hashing.RemixMultiplier
)

// The assembly takes half the instructions of what the compiler makes without
// BMI2. For what it does not handle, it jumps to hasGo and addGo.

//go:noescape
func has(t *Table, hash uint64) bool

//go:noescape
func add(t *Table, hash uint64) bool

// Linters do not read assembly.
var _, _, _, _ = hasGo, addGo, uint64(golden), uint64(remixMultiplier)
