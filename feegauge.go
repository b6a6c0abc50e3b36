package spvnode

import (
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/commit"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/store"
)

const feesNote = "fees"

// A feeGauge measures what recent blocks were paid.
type feeGauge struct {
	params  *chaincfg.Params
	chain   *chain.Chain
	samples fee.Samples
}

func loadFeeGauge(params *chaincfg.Params, c *chain.Chain, notes map[string][]byte) *feeGauge {
	return &feeGauge{params, c, fee.DecodeSamples(notes[feesNote])}
}

func (g *feeGauge) estimate(scanner *scan.Scanner) fee.Estimate {
	return g.samples.Estimate(g.chain, scanner.FeeFilters(), time.Now())
}

// askForSamples returns how many blocks it has asked for: none without peers, or
// while the headers are too far behind to tell of today's fees.
func (g *feeGauge) askForSamples(scanner *scan.Scanner) int {
	now := time.Now()
	if len(scanner.Status().Peers) == 0 || now.Sub(g.chain.Header(g.chain.Height()).Timestamp) > fee.MaxAge {
		return 0
	}
	missing := g.samples.Missing(g.chain, now)
	scanner.Sample(missing...)
	return len(missing)
}

// addSamples measures blocks, and returns b, or a new batch, with what is to be stored.
func (g *feeGauge) addSamples(b *store.Batch, blocks []scan.SampledBlock) (_ *store.Batch, err error) {
	if len(blocks) == 0 {
		return b, nil
	}
	for _, sampled := range blocks {
		g.samples.Add(fee.NewSample(sampled.Height, sampled.Block, g.params))
	}
	b = commit.WithNotes(b)
	b.Notes[feesNote], err = g.samples.Encode()
	return b, err
}
