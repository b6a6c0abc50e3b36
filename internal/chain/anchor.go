package chain

import (
	"math/big"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// maxAnchors keeps a locator within the 101 hashes that Bitcoin Core takes.
const maxAnchors = 100

func (r *rules) checkpointAt(height int32) (chaincfg.Checkpoint, bool) {
	point, ok := r.checkpointAbove(height - 1)
	return point, ok && point.Height == height
}

// checkpointAbove returns the first checkpoint above height.
func (r *rules) checkpointAbove(height int32) (chaincfg.Checkpoint, bool) {
	for _, point := range r.checkpoints {
		if point.Height > height {
			return point, true
		}
	}
	return chaincfg.Checkpoint{}, false
}

// checkpointStatus returns the height of the last checkpoint on the best chain, or 0,
// and the checkpoints above it. The tip's height does not tell: a chain that was
// stored before a checkpoint was added may miss it.
func (c *Chain) checkpointStatus() (passed int32, ahead []chaincfg.Checkpoint) {
	for i, point := range slices.Backward(c.checkpoints) {
		if c.Hash(point.Height) == *point.Hash {
			return point.Height, c.checkpoints[i+1:]
		}
	}
	return 0, c.checkpoints
}

// anchors returns the checkpoints after which a chain may begin. The rules of
// difficulty and time look back, so they cannot judge a chain's first headers.
// An anchor lies so far below the last checkpoint that all of those are below it
// too, and every header that no checkpoint vouches for is judged in full.
func (r *rules) anchors() []chaincfg.Checkpoint {
	points := r.checkpoints
	if len(points) == 0 {
		return nil
	}
	last := points[len(points)-1].Height
	lowestNeeded := min(last-last%r.interval, last-medianSpan+1)
	for len(points) > 0 && points[len(points)-1].Height >= lowestNeeded {
		points = points[:len(points)-1]
	}
	return points[max(len(points)-maxAnchors, 0):]
}

// assumedWork stands for the unknown work below height. Only differences above the
// last checkpoint passed decide anything, so it need only grow faster than any
// real work does.
func assumedWork(height int32) *big.Int {
	return new(big.Int).Lsh(big.NewInt(int64(height)), 192)
}

// Shortcut is [Chain.Locator], except that an empty chain offers to begin at a
// checkpoint.
func (c *Chain) Shortcut(b *Branch) []*chainhash.Hash {
	locator := c.Locator(b)
	// A peer whose tip is an anchor has answered with nothing.
	if c.height > 0 || b.shift != 0 {
		return locator
	}
	for _, point := range c.anchors() {
		anchor := locatorHash{hash: *point.Hash, height: point.Height, source: onAnchor}
		b.asked = slices.Insert(b.asked, 0, anchor)
	}
	return b.locator()
}

// connectFirst is connect for an empty chain, which the headers may move to an anchor.
func (c *Chain) connectFirst(b *Branch, headers []*wire.BlockHeader, now time.Time) (Result, error) {
	i := slices.IndexFunc(b.asked, func(asked locatorHash) bool {
		return asked.source == onAnchor && asked.hash == headers[0].PrevBlock
	})
	if i < 0 {
		return c.connect(b, headers, now)
	}
	anchor := b.asked[i]
	genesisOnly := c.cache
	c.base = anchor.height + 1
	c.height = anchor.height
	c.anchor.hash = anchor.hash
	c.cache = make(map[int32]*page)
	c.recent = nil

	result, err := c.connect(b, headers, now)
	if result.Added == 0 {
		c.base = 0
		c.height = 0
		c.anchor = entry{}
		c.cache = genesisOnly
	}
	result.Fork = 0
	return result, err
}
