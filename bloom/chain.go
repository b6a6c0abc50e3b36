package bloom

import (
	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/file"
)

// maxLayers bounds a chain, and so the arrays in a file.
const maxLayers = file.MaxArrays

// chain is the row of classic filters behind Scalable, Layered and Cascade.
type chain []*Classic

// stats describes the first layer, with the size and density of them all.
func (c chain) stats(k kind) Stats {
	if len(c) == 0 {
		return Stats{Kind: k.String()}
	}
	stats := c[0].Stats()
	var size, ones uint64
	for _, layer := range c {
		size += layer.bits.Size
		ones += layer.bits.Ones()
	}
	stats.Kind = k.String()
	stats.Bits = size
	stats.Density = float64(ones) / float64(size)
	return stats
}

// later returns the layers after the first.
func (c chain) later() chain { return c[min(1, len(c)):] }

func (c chain) clone() chain {
	copied := make(chain, len(c))
	for i, layer := range c {
		copied[i] = layer.Clone()
	}
	return copied
}

// parts puts the layers' params after the kind's own.
func (c chain) parts(k kind, params ...uint64) parts {
	p := parts{kind: k, params: params}
	for _, layer := range c {
		p.params = append(p.params, layer.layout.params()...)
		p.version2 = p.version2 || layer.layout.probes.Mixed()
		p.arrays = append(p.arrays, layer.bits)
	}
	return p
}

func restoreChain(params []uint64, arrays []bitset.Array) (chain, bool) {
	if len(arrays) == 0 || len(params) != layoutParams*len(arrays) {
		return nil, false
	}
	c := make(chain, len(arrays))
	for i, array := range arrays {
		l, ok := restoreLayout(params[layoutParams*i:])
		if !ok || array.Size != l.Cells() {
			return nil, false
		}
		c[i] = &Classic{bits: array, layout: l}
	}
	return c, true
}
