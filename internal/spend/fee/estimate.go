package fee

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// An estimate rests on the newest blocksUsed blocks that earned fees, among
	// the last blocksSearched. Each costs a whole download.
	blocksUsed     = 5
	blocksSearched = 24

	// MaxAge is how long a block says anything about today's fees.
	MaxAge = 6 * time.Hour

	// maxFloor is the highest feefilter believed. Bitcoin Core sends about
	// 10,000 sat/vB while it syncs.
	maxFloor = 1000 * SatPerVB

	samplesVersion = 1
)

// A Sample is what the transactions of one block paid.
type Sample struct {
	Height int32
	Hash   chainhash.Hash
	Time   time.Time
	Fees   int64 // zero if the block is empty or its miner took none, which says nothing
	VSize  int   // without the coinbase
}

// NewSample measures a block, which must have its witnesses.
func NewSample(height int32, block *wire.MsgBlock, net *chaincfg.Params) Sample {
	s := Sample{Height: height, Hash: block.BlockHash(), Time: block.Header.Timestamp.UTC()}
	if len(block.Transactions) < 2 {
		return s
	}
	weight := 0
	for _, tx := range block.Transactions[1:] {
		weight += Weight(tx)
	}
	s.VSize = VSize(weight)
	// Only a full node checks a coinbase, so this one may claim anything.
	subsidy := blockchain.CalcBlockSubsidy(height, net)
	most := subsidy + MaxRate.For(s.VSize)
	var claimed int64
	for _, out := range block.Transactions[0].TxOut {
		value := min(max(out.Value, 0), most)
		claimed = min(claimed+value, most)
	}
	s.Fees = max(claimed-subsidy, 0)
	return s
}

// Rate returns the mean of the block's transactions.
func (s Sample) Rate() Rate { return RateOf(s.Fees, max(s.VSize, 1)) }

// A Chain is the headers of the best chain.
type Chain interface {
	Height() int32
	Hash(height int32) chainhash.Hash
}

// Samples are those of the last blocks, by height. The zero value is empty.
type Samples struct{ newestFirst []Sample }

type storedSamples struct {
	Version int
	Samples []Sample
}

// DecodeSamples reads what [Samples.Encode] wrote. Anything else gives no
// samples, since they can be fetched again.
func DecodeSamples(data []byte) Samples {
	var stored storedSamples
	if json.Unmarshal(data, &stored) != nil || stored.Version != samplesVersion {
		return Samples{}
	}
	return Samples{newestFirst: stored.Samples}
}

// Encode returns the samples in the form in which they are stored.
func (s *Samples) Encode() ([]byte, error) {
	return json.Marshal(storedSamples{Version: samplesVersion, Samples: s.newestFirst})
}

// Add keeps a sample in place of any other of its height, and drops the oldest.
func (s *Samples) Add(sample Sample) {
	kept := slices.DeleteFunc(s.newestFirst, func(old Sample) bool { return old.Height == sample.Height })
	kept = append(kept, sample)
	slices.SortFunc(kept, func(a, b Sample) int { return cmp.Compare(b.Height, a.Height) })
	s.newestFirst = kept[:min(len(kept), 2*blocksSearched)]
}

// at returns the sample of the chain's block at a height.
func (s *Samples) at(chain Chain, height int32) (Sample, bool) {
	i := slices.IndexFunc(s.newestFirst, func(sample Sample) bool { return sample.Height == height })
	if i < 0 || s.newestFirst[i].Hash != chain.Hash(height) {
		return Sample{}, false
	}
	return s.newestFirst[i], true
}

// Missing returns the blocks to fetch next. Where some turn out to be empty, the
// next call names older ones.
func (s *Samples) Missing(chain Chain, now time.Time) (heights []int32) {
	tip := chain.Height()
	used := 0
	for height := tip; height > max(tip-blocksSearched, 0) && used+len(heights) < blocksUsed; height-- {
		sample, ok := s.at(chain, height)
		switch {
		case !ok:
			heights = append(heights, height)
		case now.Sub(sample.Time) > MaxAge:
			return heights
		case sample.Fees > 0:
			used++
		}
	}
	return heights
}

// An Estimate is what recent blocks and peers tell. Without blocks it has only a floor.
type Estimate struct {
	Blocks             []Sample // newest first
	Fast, Normal, Slow Rate     // the blocks' highest, median and lowest, or the floor

	Floor       Rate // the peers' median, and at least LowestRate; without peers, RelayRate
	LowestFloor Rate // the least that one of them takes; zero without peers
	Peers       int  // whose feefilter counted
}

// Estimate combines the samples that are still recent with each peer's feefilter.
func (s *Samples) Estimate(chain Chain, feeFilters []int64, now time.Time) Estimate {
	var e Estimate
	var floors, rates []Rate
	for _, filter := range feeFilters {
		if floor := Rate(filter); floor >= 0 && floor <= maxFloor {
			floors = append(floors, floor)
		}
	}
	e.Floor = RelayRate
	if len(floors) > 0 {
		e.Floor = max(median(floors), LowestRate)
		e.LowestFloor = slices.Min(floors)
		e.Peers = len(floors)
	}

	tip := chain.Height()
	for height := tip; height > max(tip-blocksSearched, 0) && len(rates) < blocksUsed; height-- {
		sample, ok := s.at(chain, height)
		if ok && sample.Fees > 0 && now.Sub(sample.Time) <= MaxAge {
			e.Blocks = append(e.Blocks, sample)
			rates = append(rates, sample.Rate())
		}
	}
	if len(rates) > 0 {
		// Blocks cost work and a feefilter costs nothing, so peers may raise
		// the estimate only so far.
		floor := min(e.Floor, max(2*slices.Max(rates), RelayRate))
		e.Fast = max(slices.Max(rates), floor)
		e.Normal = max(median(rates), floor)
		e.Slow = max(slices.Min(rates), floor)
	}
	return e
}

// median takes the lower of two in the middle, so that half the peers cannot raise it.
func median(rates []Rate) Rate {
	return slices.Sorted(slices.Values(rates))[(len(rates)-1)/2]
}
