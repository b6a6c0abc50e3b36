package plan

import (
	"math"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
	"github.com/spvnode/spvnode/internal/scan/source/compact"
)

const (
	// The bytes, both ways, that a merkle block takes without matches, and that
	// each match takes besides its own.
	merkleBlockSize = 190
	matchOverhead   = 60

	// Whole blocks are taken only if they save this many bytes each.
	leastSaving = 1000

	// A peer goes through each block once for each BIP37 filter. From this many
	// on, compact filters are quicker.
	manyParts = 4

	// fewBlocks are too few to make up for uploading several filters.
	fewBlocks = 200
)

// Costs weighs the methods against each other, by what the scan has seen lately.
type Costs struct {
	Capacity bip37.Capacity
	Stats    *source.Stats

	ownBytes float64 // of the wallet's transactions in a block
	lastCoin int32   // the last block that brought a coin
	coinGap  float64 // a moving average of the distance between such blocks
}

// Searched notes blocks that were searched, and the wallet's transactions in them.
func (c *Costs) Searched(blocks int, own []*wire.MsgTx) {
	c.ownBytes *= math.Pow(15.0/16, float64(blocks))
	for _, tx := range own {
		c.ownBytes += float64(tx.SerializeSizeStripped()+matchOverhead) / 16
	}
}

// Coin notes a block that brought a coin.
func (c *Costs) Coin(height int32) {
	const farApart = 4000
	if height > c.lastCoin {
		c.coinGap += (float64(min(height-c.lastCoin, farApart)) - c.coinGap) / 2
	}
	c.lastCoin = height
}

// quiet returns how many blocks around height are likely to pass without a coin.
func (c *Costs) quiet(height int32) int32 {
	if c.lastCoin == 0 {
		return math.MaxInt32
	}
	return max(int32(c.coinGap), height-c.lastCoin)
}

// byFilter reports whether compact filters beat BIP37 for so many elements and blocks.
func (c *Costs) byFilter(elements, blocks int) bool {
	parts := c.Capacity.Parts(elements)
	return parts >= manyParts || parts > 1 && blocks < fewBlocks
}

// wholeOverFilters reports whether nearly every compact filter would match.
func wholeOverFilters(elements int) bool { return elements > compact.Odds }

// wholeOverMerkle reports whether whole blocks take fewer bytes than the merkle
// blocks of so many witnesses. Unless the method is free to choose, only what the
// wallet's own transactions take counts.
func (c *Costs) wholeOverMerkle(elements, blocks, witnesses int, free bool) bool {
	each := c.ownBytes
	if parts := c.Capacity.Parts(elements); free && parts > 1 {
		if c.Stats.BlockSize == 0 {
			return blocks < fewBlocks
		}
		each += float64(parts) * (merkleBlockSize + wire.MaxFilterLoadFilterSize/float64(min(blocks, bip37.Stretch)))
	}
	return each*float64(witnesses) > float64(c.Stats.BlockSize)+leastSaving
}

// wholeDepth returns how many whole blocks to take before weighing them again.
func (c *Costs) wholeDepth() int {
	const bytes, least, most = 32 << 20, 16, 2000
	return int(min(max(bytes/max(float64(c.Stats.BlockSize), 1), least), most))
}
