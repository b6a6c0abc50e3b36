package bloom

import (
	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

const maxHashes = hashing.MaxProbes

// layout says where a key's probes land, in Classic and the kinds built like it.
type layout struct {
	hashing.Scale
	probes hashing.Probes
}

func newLayout(cells uint64, hashes int) layout {
	return layout{Scale: hashing.Scale{Span: cells}, probes: hashing.NewProbes(hashes, cells)}
}

const layoutParams = 3

func (l layout) params() []uint64 { return []uint64{l.Span, l.Folds, l.probes.Param()} }

func (l layout) partsOf(k kind, array bitset.Array) parts {
	return oneArray(k, array, l.params()...).inVersion2(l.probes.Mixed())
}

func restoreLayout(params []uint64) (layout, bool) {
	probes, ok := hashing.RestoreProbes(params[2])
	l := layout{Scale: hashing.Scale{Span: params[0], Folds: params[1]}, probes: probes}
	return l, ok && l.Valid()
}

// missed reports whether a query can stop after probe i. It looks only at every
// fourth: one probe is a coin toss, which the processor cannot predict.
func missed(i int, all uint64) bool { return i&3 == 3 && all == 0 }

// mustHaveRoom stops an add to a zero value, which would lose the key.
func mustHaveRoom(array bitset.Array) {
	if array.Size == 0 {
		panic("bloom: add to a zero value; make the filter with its constructor")
	}
}
