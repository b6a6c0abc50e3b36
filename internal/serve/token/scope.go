package token

import (
	"fmt"
	"slices"
)

// A Scope is what a token may do.
type Scope string

// Each scope includes those above it.
const (
	Metrics Scope = "metrics" // scrape /metrics
	Read    Scope = "read"    // see everything, and change nothing
	Orders  Scope = "orders"  // make orders and reserve addresses
	All     Scope = "all"
)

var narrowestFirst = []Scope{Metrics, Read, Orders, All}

// Check refuses an unknown scope.
func (s Scope) Check() error {
	if !slices.Contains(narrowestFirst, s) {
		return fmt.Errorf("%.20q is not a scope: use metrics, read, orders or all", s)
	}
	return nil
}

// Includes reports whether s allows all that needed does. An unknown scope neither
// includes nor is included.
func (s Scope) Includes(needed Scope) bool {
	rank := slices.Index(narrowestFirst, needed)
	return rank >= 0 && slices.Index(narrowestFirst, s) >= rank
}
