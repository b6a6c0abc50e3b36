package bloom

import (
	"fmt"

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
	f := &Layered{layers: make(chain, depth)}
	for i := range f.layers {
		f.layers[i] = newClassic(plan.Bits, plan.Hashes)
	}
	return f, nil
}

// Add records one sight of key.
func (f *Layered) Add(key []byte) { f.add(hashing.Key(key)) }

func (f *Layered) add(hash uint64) { f.observe(hash) }

// TestAndAdd adds key, and reports whether Contains found it before.
func (f *Layered) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *Layered) testAndAdd(hash uint64) bool {
	found := f.contains(hash)
	f.add(hash)
	return found
}

// Observe records one sight of key and returns its count, this one included.
func (f *Layered) Observe(key []byte) int { return f.observe(hashing.Key(key)) }

func (f *Layered) observe(hash uint64) int {
	count, hash := f.climb(hash)
	if count > 0 && count == len(f.layers) {
		return count
	}
	f.layers[count].add(hash)
	return count + 1
}

// Count returns how often key was seen, up to the filter's depth.
func (f *Layered) Count(key []byte) int { return f.count(hashing.Key(key)) }

func (f *Layered) count(hash uint64) int {
	count, _ := f.climb(hash)
	return count
}

// climb returns the first layer that lacks a key, and the key's hash there. Each
// layer has its own, so that their false positives are independent.
func (f *Layered) climb(hash uint64) (layer int, _ uint64) {
	for layer < len(f.layers) && f.layers[layer].contains(hash) {
		layer++
		hash = hashing.Remix(hash + 1)
	}
	return layer, hash
}

// Contains reports whether key may have been seen at all.
func (f *Layered) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

func (f *Layered) contains(hash uint64) bool { return len(f.layers) > 0 && f.layers[0].contains(hash) }

// Stats describes the filter.
func (f *Layered) Stats() Stats { return f.layers.stats(kindLayered) }

// Reset empties the filter.
func (f *Layered) Reset() {
	for _, layer := range f.layers {
		layer.Reset()
	}
}

// Clone returns an independent copy.
func (f *Layered) Clone() *Layered { return &Layered{layers: f.layers.clone()} }

func (f *Layered) parts() parts { return f.layers.parts(kindLayered) }

func restoreLayered(p parts) (Filter, bool) {
	layers, ok := restoreChain(p.params, p.arrays)
	return &Layered{layers: layers}, ok
}
