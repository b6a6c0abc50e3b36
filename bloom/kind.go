package bloom

import (
	"fmt"
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
)

// kind is a filter's number in a file. Numbers are never reused.
type kind uint16

const (
	kindBIP37 kind = iota + 1
	kindClassic
	kindPartitioned
	kindBlocked
	kindCounting
	kindScalable
	kindCuckoo
	kindLayered
	kindMultiSet
	kindDecaying
	kindCascade
	kindBloomier
	kindGolomb
	kindFuse
	kindRolling
	kindEnd
)

func (k kind) String() string {
	return [...]string{
		"bip37", "classic", "partitioned", "blocked", "counting", "scalable", "cuckoo",
		"layered", "multiset", "decaying", "cascade", "bloomier", "golomb", "fuse", "rolling",
	}[k-1]
}

// plain reports whether the kind is one array in which a set bit only ever
// helps a key match. Such filters can be merged bit by bit.
func (k kind) plain() bool {
	return slices.Contains([]kind{kindBIP37, kindClassic, kindPartitioned, kindBlocked, kindMultiSet}, k)
}

// salvageable reports whether all ones in place of a block lose no key. In a
// counting filter they are counters that have stuck at their maximum.
func (k kind) salvageable() bool {
	return k.plain() || k == kindCounting || k == kindScalable || k == kindRolling
}

// parts is a filter taken apart: all that files and merges need to know of it.
// The arrays share their words with the filter.
type parts struct {
	kind   kind
	params []uint64
	arrays []bitset.Array
	// version2 is whether readers of the first format version cannot take it.
	version2 bool
}

func oneArray(k kind, array bitset.Array, params ...uint64) parts {
	return parts{kind: k, params: params, arrays: []bitset.Array{array}}
}

func (p parts) inVersion2(needed bool) parts {
	p.version2 = needed
	return p
}

// isOneArray reports whether p has one array and the given number of params.
func (p parts) isOneArray(params int) bool { return len(p.arrays) == 1 && len(p.params) == params }

// checkMade refuses the parts of a zero value. Of the filters that a constructor
// makes, only a Golomb can have no bits, and it still has its modulus.
func (p parts) checkMade() error {
	if len(p.arrays) > 0 && (p.arrays[0].Size > 0 || (p.kind == kindGolomb && slices.Max(p.params) > 0)) {
		return nil
	}
	return fmt.Errorf("%w: this %v filter is a zero value; make it with its constructor", ErrSize, p.kind)
}

// restore builds a filter from parts that came from a file and may hold
// anything. It reports false unless every method of the result is safe to call.
func (p parts) restore() (Filter, bool) {
	return [...]func(parts) (Filter, bool){
		restoreBIP37, restoreClassic, restorePartitioned, restoreBlocked, restoreCounting,
		restoreScalable, restoreCuckoo, restoreLayered, restoreMultiSet, restoreDecaying,
		restoreCascade, restoreBloomier, restoreGolomb, restoreFuse, restoreRolling,
	}[p.kind-1](p)
}

func within(value, least, most uint64) bool { return value >= least && value <= most }
