package chain

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// recentBlocks is how far below a tip the parent of an unasked header is sought.
const recentBlocks = 2048

// A locatorHash is one hash of a locator.
type locatorHash struct {
	hash   chainhash.Hash
	height int32
	source hashSource
}

type hashSource uint8

const (
	onBest   hashSource = iota
	onRival             // sampled from the peer's rival headers
	onAnchor            // a checkpoint at which an empty chain offers to begin
)

// Locator returns the hashes, at most 101, for a getheaders message to b's
// peer. The reply continues from the peer's last header, or from higher up if
// the peer has more of the best chain. Unless the peer is in the middle of
// sending, our tip is left out, so that a peer that has it says so.
//
// A peer whose own tip is in the locator answers with no headers. If that
// leaves [Chain.Shared] at 0, the next locator avoids the heights of this one:
// asking once more finds how far a lagging peer has come.
func (c *Chain) Locator(b *Branch) []*chainhash.Hash {
	c.settle(b)
	b.askedRival = b.last
	b.askedBest = path{fork: c.height}

	floor := max(c.base-1, 0)
	best := sampleHeights(c.height-1-b.shift, floor)
	if b.sending || b.last.fork < c.height {
		best = append(best, max(b.last.fork, floor))
	}
	best = append(best, floor, 0)
	slices.Sort(best)
	best = slices.Compact(best)

	b.asked = b.asked[:0]
	for _, h := range sampleHeights(b.last.height(), b.last.fork) {
		b.asked = append(b.asked, locatorHash{hash: c.entryOn(b.last, h).hash, height: h, source: onRival})
	}
	for _, h := range slices.Backward(best) {
		b.asked = append(b.asked, locatorHash{hash: c.Hash(h), height: h, source: onBest})
	}
	return b.locator()
}

func (b *Branch) locator() []*chainhash.Hash {
	hashes := make([]chainhash.Hash, len(b.asked))
	locator := make([]*chainhash.Hash, len(b.asked))
	for i := range b.asked {
		hashes[i] = b.asked[i].hash
		locator[i] = &hashes[i]
	}
	return locator
}

// sampleHeights returns at most 36 heights from top down to, but excluding,
// floor, ever further apart and all odd or all even. The deep ones are rounded,
// so that one locator after another reads the same few pages.
func sampleHeights(top, floor int32) []int32 {
	const evenlySpaced = 5 // steps before they begin to double
	var heights []int32
	parity := int64(top & 1)
	step := int64(2)
	for height := int64(top); height > int64(floor); {
		heights = append(heights, int32(height))
		if len(heights) > evenlySpaced {
			step *= 2
		}
		roundedDown := (height - step) &^ (step - 1)
		height = roundedDown | parity
	}
	return heights
}

// pathTo finds the header on which a message from b's peer builds.
func (c *Chain) pathTo(b *Branch, hash chainhash.Hash) (path, bool) {
	if hash == c.tipOf(b.last) {
		return b.last, true
	}
	for _, asked := range b.asked {
		switch {
		case asked.hash != hash:
		case asked.source == onRival && asked.height <= b.askedRival.height():
			return b.askedRival.upTo(asked.height), true
		case asked.source == onAnchor && asked.height <= c.height:
			return path{fork: asked.height}, true
		case asked.source == onBest && asked.height <= b.askedBest.height():
			return b.askedBest.upTo(asked.height), true
		}
	}
	for _, p := range []path{b.last, b.shared} {
		for h := p.height(); h >= max(p.fork, p.height()-recentBlocks); h-- {
			if c.entryOn(p, h).hash == hash {
				return p.upTo(h), true
			}
		}
	}
	if hash == c.genesis.hash {
		return path{}, true
	}
	if c.base > 0 && hash == c.anchor.hash {
		return path{fork: c.base - 1}, true
	}
	height, ok := c.Find(hash, recentBlocks)
	return path{fork: height}, ok
}
