package spvnode

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// A Measurement is one sync of the watched wallets from nothing.
type Measurement struct {
	SyncResult
	Balance Balance `json:"balance"`

	// Transactions counts the confirmed history, and Ledger is its digest: equal
	// for syncs that found the same.
	Transactions int    `json:"transactions"`
	Ledger       string `json:"ledger"`

	// FalseMatchChances is the number of false positives to expect in compact
	// mode. In bloom mode it is that if each transaction were tested once:
	// multiply it by the TrialsPerTx that a measurement in full mode finds.
	FalseMatchChances float64 `json:"false_match_chances"`
	TrialsPerTx       float64 `json:"trials_per_tx"`
}

// Measure syncs all that is watched into a scratch store, which it then deletes.
// The node's own ledger is left alone, but filters given out count in [Node.Privacy].
func (n *Node) Measure(ctx context.Context, opts SyncOptions) (m Measurement, err error) {
	watches, err := n.Watches("")
	if err != nil {
		return m, err
	}
	if len(watches) == 0 {
		return m, invalid(advice.Add(errors.New("nothing is watched, so there is nothing to measure"), "use `spvnode watch add` first"))
	}
	dir, err := os.MkdirTemp("", "spvnode-measure-")
	if err != nil {
		return m, err
	}
	defer os.RemoveAll(dir)
	scratch, err := Open(Config{Network: n.params.Name, DataDir: dir, Log: n.log})
	if err != nil {
		return m, err
	}
	defer scratch.Close()

	requests := make([]WatchRequest, len(watches))
	for i, w := range watches {
		requests[i] = WatchRequest{w.Descriptor, w.Wallet, w.Birthday, w.Gap, w.Range, w.Change, w.Reserved}
		if w.Birthday.Height > 0 {
			requests[i].Birthday = Birthday{Height: w.Birthday.Height}
		}
	}
	if _, err := scratch.Watch(requests...); err != nil {
		return m, err
	}
	scratch.parent = n
	if scratch.dialer.tweak, err = locked(n, func() (uint32, error) { return n.scanner.Tweak(n.dialer.tweak), nil }); err != nil {
		return m, err
	}
	opts.KeepFilters = -1
	result, err := scratch.sync(ctx, opts)
	if m.SyncResult = result.SyncResult; err != nil {
		return m, err
	}
	err = m.summarise(scratch, result.stats)
	return m, err
}

func (m *Measurement) summarise(scratch *Node, stats scan.Stats) (err error) {
	m.FalseMatchChances = stats.Exposure
	if stats.Transactions > 0 {
		m.TrialsPerTx = float64(stats.Trials) / float64(stats.Transactions)
	}
	if m.Balance, err = scratch.Balance(""); err != nil {
		return err
	}
	history, err := scratch.History("")
	digest := sha256.New()
	for _, t := range history {
		if t.Status == wallet.Confirmed {
			m.Transactions++
			fmt.Fprintln(digest, t.TxID, t.Block, t.Net)
		}
	}
	m.Ledger = hex.EncodeToString(digest.Sum(nil)[:8])
	return err
}
