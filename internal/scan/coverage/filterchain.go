package coverage

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// A FilterChain says that the blocks from From up to each of its headers were
// searched by the compact filters that the header commits to. A peer that has the
// same header answers for all those blocks, and one that has another disputes some.
type FilterChain struct {
	From    int32          `json:"from"`
	Before  chainhash.Hash `json:"before"` // the filter header below From
	Headers []FilterHeader `json:"marks"`  // by height, sparser into the past; never empty

	// Differing lists the peers that answered for these blocks with other headers.
	// Any other peer in their evidence contradicts itself if it disputes them.
	Differing []string `json:"differing,omitempty"`
}

// A FilterHeader is a block's filter header (BIP157).
type FilterHeader struct {
	Height int32          `json:"height"`
	Hash   chainhash.Hash `json:"header"`
}

// maxFilterChains bounds what is stored. Without a chain, a new peer that is to
// answer for those blocks has their filters downloaded again.
const maxFilterChains = 4

// NewFilterChain returns the chain for the blocks from a height on, given the
// filter header below them and their own.
func NewFilterChain(from int32, before chainhash.Hash, headers []chainhash.Hash) FilterChain {
	chain := FilterChain{From: from, Before: before}
	top := from + int32(len(headers)) - 1
	for i, hash := range headers {
		height := from + int32(i)
		if worthKeeping(height, top) {
			chain.Headers = append(chain.Headers, FilterHeader{Height: height, Hash: hash})
		}
	}
	return chain
}

// worthKeeping thins out old headers: two stay for each power of two below the top.
func worthKeeping(height, top int32) bool {
	largestPowerOfTwoInHeight := height & -height
	return (top-height)/4 < largestPowerOfTwoInHeight
}

// Last returns the highest header.
func (c FilterChain) Last() FilterHeader { return c.Headers[len(c.Headers)-1] }

func (c FilterChain) start() FilterHeader { return FilterHeader{Height: c.From - 1, Hash: c.Before} }

// Range returns the heights that the chain commits to.
func (c FilterChain) Range() Range { return Between(c.From, c.Last().Height) }

// below returns the chain without its headers from height on, if any are left.
func (c FilterChain) below(height int32) (FilterChain, bool) {
	c.Headers = slices.DeleteFunc(slices.Clone(c.Headers), func(h FilterHeader) bool { return h.Height >= height })
	return c, len(c.Headers) > 0
}

// followedBy joins two chains, of which next starts where c ends.
func (c FilterChain) followedBy(next FilterChain) FilterChain {
	top := next.Last().Height
	c.Headers = slices.DeleteFunc(slices.Concat(c.Headers, next.Headers), func(h FilterHeader) bool {
		return !worthKeeping(h.Height, top)
	})
	c.Differing = union(c.Differing, next.Differing)
	return c
}

// chainsOutside returns what is left of chains once r is no longer searched.
func chainsOutside(chains []FilterChain, r Range) []FilterChain {
	var left []FilterChain
	for _, chain := range chains {
		if chain.Range().Intersect(r).Len() == 0 {
			left = append(left, chain)
		} else if lower, ok := chain.below(r.From); ok {
			left = append(left, lower)
		}
	}
	return left
}

// withChain adds a chain in the place of any for the same heights.
func withChain(chains []FilterChain, added FilterChain) []FilterChain {
	for i, old := range chains {
		// A chain that already passes through the new one's end says as much and more.
		if old.From <= added.From && slices.Contains(old.Headers, added.Last()) {
			chains = slices.Clone(chains)
			chains[i].Differing = union(old.Differing, added.Differing)
			return chains
		}
	}
	var others []FilterChain
	for _, old := range chainsOutside(chains, added.Range()) {
		switch {
		case old.Last() == added.start():
			added = old.followedBy(added)
		case added.Last() == old.start():
			added = added.followedBy(old)
		default:
			others = append(others, old)
		}
	}
	if len(others) >= maxFilterChains {
		slices.SortFunc(others, func(a, b FilterChain) int { return b.Range().Len() - a.Range().Len() })
		others = others[:maxFilterChains-1]
	}
	return append(others, added)
}
