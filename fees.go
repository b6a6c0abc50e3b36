package spvnode

import (
	"context"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

// feesTimeout keeps a request within the HTTP API's limit.
const feesTimeout = 15 * time.Second

// Fees are fee rates in satoshis for each virtual byte. They tell what recent
// blocks were paid, not how long a transaction will wait.
type Fees struct {
	// These are the highest, the median and the lowest rate of Blocks, raised
	// towards Minimum. They are zero if there is no estimate.
	Fast   float64 `json:"fast"`
	Normal float64 `json:"normal"`
	Slow   float64 `json:"slow"`

	// Minimum is the median of what so many Peers' mempools take (BIP133), and at least
	// 0.1. Without Peers it is 1, which every node relays.
	Minimum float64 `json:"minimum"`
	Peers   int     `json:"peers"`

	Source     string     `json:"source"`      // for the user; without an estimate, why there is none
	AgeSeconds int64      `json:"age_seconds"` // of the newest block, by its timestamp
	Blocks     []BlockFee `json:"blocks"`      // newest first

	// Fetching is how many more blocks peers were being asked for when [Node.Fees] returned.
	Fetching int `json:"fetching"`
}

// A BlockFee is the mean fee rate of a block's transactions.
type BlockFee struct {
	Height int32     `json:"height"`
	Time   time.Time `json:"time"`
	Rate   float64   `json:"fee_rate"`
}

// Fees estimates fee rates from the last five blocks that earned fees. While
// Sync or Run is under way it first downloads those that it has not seen, for up
// to 15 seconds or until ctx ends. Having no estimate is not an error.
func (n *Node) Fees(ctx context.Context) (Fees, error) {
	ctx, cancel := context.WithTimeout(ctx, feesTimeout)
	defer cancel()
	estimate, missing, err := n.engine.SampleFees(ctx)
	if err != nil {
		return Fees{}, err
	}
	fees := describeFees(estimate)
	fees.Fetching = missing
	return fees, nil
}

// KnownFees is [Node.Fees] from the blocks seen so far. It returns at once.
func (n *Node) KnownFees() (Fees, error) {
	return node.Read(n.engine, func(s *node.State) (Fees, error) { return describeFees(s.FeeEstimate()), nil })
}

func describeFees(e fee.Estimate) Fees {
	f := Fees{
		Fast:    e.Fast.Float(),
		Normal:  e.Normal.Float(),
		Slow:    e.Slow.Float(),
		Minimum: e.Floor.Float(),
		Peers:   e.Peers,
		Blocks:  []BlockFee{},
	}
	if len(e.Blocks) == 0 {
		f.Source = fmt.Sprintf("no block of the last %.0f hours that earned fees has been downloaded",
			fee.MaxAge.Hours())
		return f
	}
	for _, s := range e.Blocks {
		f.Blocks = append(f.Blocks, BlockFee{Height: s.Height, Time: s.Time, Rate: s.Rate().Float()})
	}
	newest := e.Blocks[0]
	f.AgeSeconds = int64(max(time.Since(newest.Time), 0).Seconds())
	f.Source = fmt.Sprintf("%s up to height %s, which is %s old",
		units.Plural(len(e.Blocks), "block"), units.Count(newest.Height), units.Plural(f.AgeSeconds/60, "minute"))
	if e.Peers > 0 {
		f.Source += ", and the feefilter of " + units.Plural(e.Peers, "peer")
	}
	return f
}
