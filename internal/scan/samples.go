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
	blocks *blocks.Fetcher
	wanted []int32
	got    []SampledBlock
}

func newSampler(env source.Env) *sampler { return &sampler{blocks: blocks.New(env, true)} }

func (s *sampler) want(heights []int32, tip int32) {
	for _, height := range heights {
		if 0 < height && height <= tip && !slices.Contains(s.wanted, height) {
			s.wanted = append(s.wanted, height)
		}
	}
}

func (s *sampler) offer(f source.Finding, tip int32) {
	if f.Block != nil && f.Height > tip-freeSamples {
		s.keep(f.Height, f.Block)
	}
}

// keep passes over a block that came without the witnesses that it commits to.
func (s *sampler) keep(height int32, block *wire.MsgBlock) {
	coinbase := block.Transactions[0]
	if _, committed := blockchain.ExtractWitnessCommitment(btcutil.NewTx(coinbase)); !committed || coinbase.HasWitness() {
		s.got = append(s.got, SampledBlock{height, block})
	}
}

func (s *sampler) request() {
	s.wanted = slices.DeleteFunc(s.wanted, func(height int32) bool {
		block := s.blocks.Take(height)
		if block != nil {
			s.keep(height, block.MsgBlock)
		}
		return block != nil
	})
	s.blocks.Request()
}

func (s *sampler) reset() {
	s.wanted, s.got = nil, nil
	s.blocks.Reset()
}
