package spvnode

import (
	"context"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

// Fees are fee rates in satoshis for each virtual byte. They tell what recent
// blocks were paid, not how long a transaction will wait.
type Fees struct {
	// These are the highest, the median and the lowest rate of Blocks, raised
	// towards Minimum. They are zero if there is no estimate.
	Fast   float64 `json:"fast"`
	Normal float64 `json:"normal"`
	Slow   float64 `json:"slow"`

	// Minimum is the median of what so many Peers' mempools take (BIP133), and at least 1.
	Minimum float64 `json:"minimum"`
	Peers   int     `json:"peers"`

	Source     string     `json:"source"`      // for the user; without an estimate, why there is none
	AgeSeconds int64      `json:"age_seconds"` // of the newest block, by its timestamp
	Blocks     []BlockFee `json:"blocks"`      // newest first
}

// A BlockFee is the mean fee rate of a block's transactions.
type BlockFee struct {
	Height int32     `json:"height"`
	Time   time.Time `json:"time"`
	Rate   float64   `json:"fee_rate"`
}

// Fees estimates fee rates from the last five blocks that hold payments. While
// Sync or Run is under way it first downloads those that it has not seen, for up
// to 30 seconds or until ctx ends. Having no estimate is not an error.
func (n *Node) Fees(_ context.Context) (Fees, error) {
	return n.KnownFees()
}

// KnownFees is [Node.Fees] from the blocks seen so far. It returns at once.
func (n *Node) KnownFees() (Fees, error) {
	return locked(n, func() (Fees, error) { return describeFees(n.estimate()), nil })
}

func (n *Node) estimate() fee.Estimate {
	return n.spending.samples.Estimate(n.chain, nil, time.Now())
}

func describeFees(e fee.Estimate) Fees {
	f := Fees{Fast: e.Fast.Float(), Normal: e.Normal.Float(), Slow: e.Slow.Float(), Minimum: e.Floor.Float(), Peers: e.Peers, Blocks: []BlockFee{}}
	if len(e.Blocks) == 0 {
		f.Source = fmt.Sprintf("no block of the last %.0f hours that holds payments has been downloaded", fee.MaxAge.Hours())
		return f
	}
	for _, s := range e.Blocks {
		f.Blocks = append(f.Blocks, BlockFee{s.Height, s.Time, s.Rate().Float()})
	}
	newest := e.Blocks[0]
	f.AgeSeconds = int64(max(time.Since(newest.Time), 0).Seconds())
	f.Source = fmt.Sprintf("%s up to height %s, which is %s old", units.Plural(len(e.Blocks), "block"), units.Count(newest.Height), units.Plural(f.AgeSeconds/60, "minute"))
	if e.Peers > 0 {
		f.Source += ", and the feefilter of " + units.Plural(e.Peers, "peer")
	}
	return f
}
