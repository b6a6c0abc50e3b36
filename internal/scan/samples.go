package scan

import (
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

// freeSamples is how many blocks below the tip are passed on when they come anyway.
const freeSamples = 6

// A SampledBlock is a block of the best chain, with its witnesses.
type SampledBlock struct {
	Height int32
	Block  *wire.MsgBlock
}

// A sampler fetches blocks that are wanted for their own sake.
type sampler struct {
	fetcher *blocks.Fetcher
	wanted  []int32
	fetched []SampledBlock
}

func (s *sampler) want(heights []int32, tip int32) {
	for _, height := range heights {
		if 0 < height && height <= tip && !slices.Contains(s.wanted, height) {
			s.wanted = append(s.wanted, height)
		}
	}
}

// offer takes a block that the scan has fetched with its witnesses.
func (s *sampler) offer(result *source.Result, tip int32) {
	if result.Block != nil && result.Height > tip-freeSamples {
		s.keep(result.Height, result.Block)
	}
}

// keep passes over a block that came without the witnesses that it commits to.
func (s *sampler) keep(height int32, block *wire.MsgBlock) {
	coinbase := block.Transactions[0]
	_, committed := blockchain.ExtractWitnessCommitment(btcutil.NewTx(coinbase))
	if !committed || coinbase.HasWitness() {
		s.fetched = append(s.fetched, SampledBlock{Height: height, Block: block})
	}
}

func (s *sampler) request() {
	s.wanted = slices.DeleteFunc(s.wanted, func(height int32) bool {
		block := s.fetcher.Take(height)
		if block != nil {
			s.keep(height, block.MsgBlock)
		}
		return block != nil
	})
	s.fetcher.Request()
}

func (s *sampler) take() []SampledBlock {
	fetched := s.fetched
	s.fetched = nil
	return fetched
}

func (s *sampler) reset() {
	s.wanted = nil
	s.fetched = nil
	s.fetcher.Reset()
}
