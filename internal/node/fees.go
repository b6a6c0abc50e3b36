package node

import (
	"context"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/store"
)

// FeeEstimate tells what the blocks sampled so far were paid.
func (s *State) FeeEstimate() fee.Estimate {
	return s.feeSamples.Estimate(s.Chain, s.Scanner.FeeFilters(), time.Now())
}

// SampleFees has a running node download the recent blocks that it has not sampled.
// It returns the estimate once it has them or ctx ends, with how many it still lacks.
func (n *Node) SampleFees(ctx context.Context) (estimate fee.Estimate, missing int, err error) {
	err = n.Wait(ctx, func(s *State) (bool, error) {
		estimate = s.FeeEstimate()
		missing = s.requestFeeSamples()
		return missing == 0, nil
	})
	if err == ctx.Err() { //nolint:errorlint // Wait returns it bare
		err = nil
	}
	return estimate, missing, err
}

// requestFeeSamples returns how many blocks it has asked for: none without peers, or
// while the headers are too far behind to tell of today's fees. Asking again is harmless.
func (s *State) requestFeeSamples() int {
	now := time.Now()
	tipAge := now.Sub(s.Chain.Header(s.Chain.Height()).Timestamp)
	if len(s.Scanner.Report().Peers) == 0 || tipAge > fee.MaxAge {
		return 0
	}
	missing := s.feeSamples.Missing(s.Chain, now)
	s.Scanner.Sample(missing...)
	return len(missing)
}

// addFeeSamples measures blocks, and adds to b what is to be stored.
func (s *State) addFeeSamples(b *store.Batch, blocks []scan.SampledBlock) error {
	if len(blocks) == 0 {
		return nil
	}
	for _, sampled := range blocks {
		s.feeSamples.Add(fee.NewSample(sampled.Height, sampled.Block, s.Params))
	}
	note, err := s.feeSamples.Encode()
	b.Notes[feesNote] = note
	return err
}
