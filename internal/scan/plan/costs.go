package plan

import (
	"math"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/source/bip157"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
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

	// blocksPerPart is how many blocks are matched under one of several filters before
	// the next is loaded.
	blocksPerPart = 4000
)

// Costs is what the scan has seen lately, by which methods are weighed against each other.
type Costs struct {
	Capacity  bip37.Capacity
	BlockSize float64 // in bytes; 0 if none has been seen

	ownBytes float64 // of the wallet's transactions in a block, as a moving average
	lastCoin int32   // the last block that brought a coin
	coinGap  float64 // between such blocks, as a moving average
}

// NoteSearched notes blocks that were searched, and the wallet's transactions in them.
func (c *Costs) NoteSearched(blocks int, own []*wire.MsgTx) {
	const weight = 1.0 / 16 // of the latest block
	if c.ownBytes > 0 {
		c.ownBytes *= math.Pow(1-weight, float64(blocks))
	}
	for _, tx := range own {
		c.ownBytes += weight * float64(tx.SerializeSizeStripped()+matchOverhead)
	}
}

// NoteCoin notes a block that brought a coin.
func (c *Costs) NoteCoin(height int32) {
	const farApart = 4000
	if height > c.lastCoin {
		gap := float64(min(height-c.lastCoin, farApart))
		c.coinGap = (c.coinGap + gap) / 2
	}
	c.lastCoin = height
}

// blocksPerCoin guesses how many blocks around height pass between coins.
func (c *Costs) blocksPerCoin(height int32) float64 {
	if c.lastCoin == 0 {
		return math.Inf(1)
	}
	return max(c.coinGap, float64(height-c.lastCoin), 1)
}

// filtersBeatMerkle reports whether compact filters beat BIP37 for so many elements and blocks.
func (c *Costs) filtersBeatMerkle(elements, blocks int) bool {
	parts := c.Capacity.Parts(elements)
	return parts >= manyParts || (parts > 1 && blocks < fewBlocks)
}

// wholeBeatsFilters reports whether nearly every compact filter would match.
func wholeBeatsFilters(elements int) bool { return elements > bip157.Odds }

// wholeBeatsMerkle reports whether whole blocks take fewer bytes than the merkle blocks
// of so many peers. Unless the mode is auto, only what the wallet's own transactions take
// counts.
func (c *Costs) wholeBeatsMerkle(elements, blocks, peers int, auto bool) bool {
	perBlock := c.ownBytes
	if parts := c.Capacity.Parts(elements); auto && parts > 1 {
		if c.BlockSize == 0 {
			return blocks < fewBlocks
		}
		upload := wire.MaxFilterLoadFilterSize / float64(min(blocks, blocksPerPart))
		perBlock += float64(parts) * (merkleBlockSize + upload)
	}
	return perBlock*float64(peers) > c.BlockSize+leastSaving
}

// wholeDepth returns how many whole blocks to take before weighing them again.
func (c *Costs) wholeDepth() int {
	const (
		bytes = 32 << 20
		least = 16
		most  = 2000
	)
	blocks := bytes / max(c.BlockSize, 1)
	return int(min(max(blocks, least), most))
}
