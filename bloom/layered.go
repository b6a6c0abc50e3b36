package bloom

import (
	"fmt"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// Layered is a stack of [Classic] filters in which each sight of a key marks it
// in one more layer. Choose it to ask "seen at least how often?", as a cache
// does that admits a key on its second sight.
type Layered struct{ layers chain }

// NewLayered returns an empty filter that counts up to depth, at most 255, for n
// distinct keys. A count is too high at about rate p, and never too low.
func NewLayered(n int, p float64, depth int) (*Layered, error) {
	if depth < 1 || depth > maxLayers {
		return nil, fmt.Errorf("%w: a layered filter has 1 to %d layers, not %d", ErrSize, maxLayers, depth)
	}
	plan, err := PlanClassic(n, p)
	if err != nil {
		return nil, err
	}
	if err := checkBits(float64(plan.Bits) * float64(depth)); err != nil {
		return nil, err
	}
	f := &Layered{make(chain, depth)}
	for i := range f.layers {
		f.layers[i] = &Classic{bitset.New(plan.Bits), layout{hashing.Scale{Span: plan.Bits}, plan.Hashes}}
	}
	return f, nil
}

// Add records one sight of key.
func (f *Layered) Add(key []byte) { f.Observe(key) }

// Observe records one sight of key and returns its count, this one included.
func (f *Layered) Observe(key []byte) int {
	count, hash := f.climb(key)
	if count == len(f.layers) {
		return count
	}
	f.layers[count].add(hash)
	return count + 1
}

// Count returns how often key was seen, up to the filter's depth.
func (f *Layered) Count(key []byte) int {
	count, _ := f.climb(key)
	return count
}

// climb returns the first layer that lacks key, and key's hash there. Each
// layer has its own, so that their false positives are independent.
func (f *Layered) climb(key []byte) (layer int, hash uint64) {
	hash = hashing.Key(key)
	for layer < len(f.layers) && f.layers[layer].contains(hash) {
		layer++
		hash = hashing.Remix(hash + 1)
	}
	return layer, hash
}

// Contains reports whether key may have been seen at all.
func (f *Layered) Contains(key []byte) bool { return f.layers[0].Contains(key) }

// Stats describes the filter.
func (f *Layered) Stats() Stats { return f.layers.stats(kindLayered) }

func (f *Layered) parts() parts { return f.layers.parts(kindLayered) }

func restoreLayered(p parts) (Filter, bool) {
	layers, ok := restoreChain(p.params, p.arrays)
	return &Layered{layers}, ok
}
