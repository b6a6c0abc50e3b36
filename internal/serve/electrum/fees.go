package electrum

import (
	"context"
	"encoding/json"
	"log/slog"
	"math"
	"time"
)

// samplePause lies between two samplings of fees, each of which costs whole blocks.
const samplePause = 5 * time.Minute

// A feeSource answers at once from what the node knows. Peers are asked for more
// in the background, and only while clients want to know.
type feeSource struct {
	node   Node
	wanted chan struct{}
}

func (f *feeSource) rates() (Fees, error) {
	fees, err := f.node.Fees()
	if fees.Outdated {
		signal(f.wanted)
	}
	return fees, err
}

func (f *feeSource) keepFresh(ctx context.Context, log *slog.Logger) {
	for {
		select {
		case <-f.wanted:
		case <-ctx.Done():
			return
		}
		if err := f.node.SampleFees(ctx); err != nil && ctx.Err() == nil {
			log.Info("cannot estimate fees for Electrum clients", "err", err)
		}
		if sleep(ctx, samplePause) != nil {
			return
		}
		select {
		case <-f.wanted: // asked while the sample was under way, or long ago
		default:
		}
	}
}

// perKvB converts a rate in satoshis per virtual byte. The protocol's unit is BTC/kvB.
func perKvB(rate float64) bitcoins { return bitcoins(math.Round(rate * 1000)) }

func estimateFee(s *session, params json.RawMessage) (any, error) {
	var blocks count
	if err := bind(params, countParam("number", &blocks)); err != nil {
		return nil, err
	}
	fees, err := s.server.fees.rates()
	rate := fees.Slow
	if blocks <= 2 {
		rate = fees.Fast
	} else if blocks <= 6 {
		rate = fees.Normal
	}
	if rate == 0 {
		return -1, err
	}
	return perKvB(rate), err
}

func relayFee(s *session, _ json.RawMessage) (bitcoins, error) {
	fees, err := s.server.fees.rates()
	return perKvB(fees.Minimum), err
}

// feeHistogram stands in for a mempool that the node does not have: one block's
// worth at the fast rate. Given none, BlueWallet calls 2 sat/vB fast.
func feeHistogram(s *session, _ json.RawMessage) ([][2]int64, error) {
	const blockVSize = 1_000_000
	fees, err := s.server.fees.rates()
	if fees.Fast == 0 {
		return [][2]int64{}, err
	}
	return [][2]int64{{int64(math.Ceil(fees.Fast)), blockVSize}}, err
}
