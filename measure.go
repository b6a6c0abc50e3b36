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
func (n *Node) Measure(ctx context.Context, opts SyncOptions) (Measurement, error) {
	opts.KeepFilters = -1
	options, err := opts.forEngine()
	if err != nil {
		return Measurement{}, err
	}
	watches, err := n.Watches("")
	if err != nil {
		return Measurement{}, err
	}
	if len(watches) == 0 {
		err := errors.New("nothing is watched, so there is nothing to measure")
		return Measurement{}, invalid(advice.Add(err, "use `spvnode watch add` first"))
	}

	dir, err := os.MkdirTemp("", "spvnode-measure-")
	if err != nil {
		return Measurement{}, err
	}
	defer os.RemoveAll(dir)
	engine, err := n.engine.OpenScratch(dir)
	if err != nil {
		return Measurement{}, err
	}
	scratch := newNode(engine)
	defer scratch.Close()

	if _, err := scratch.Watch(convertAll(watches, requestFor)...); err != nil {
		return Measurement{}, err
	}
	outcome, err := engine.Sync(ctx, options)
	m := Measurement{SyncResult: publicSyncResult(outcome, opts.Mode)}
	if err != nil {
		return m, err
	}
	err = m.summarise(scratch, outcome.Scan.Stats)
	return m, err
}

// requestFor returns the request that watches the same again.
func requestFor(w Watch) WatchRequest {
	birthday := w.Birthday
	if birthday.Height > 0 { // a date keeps the height that it was given
		birthday = Birthday{Height: birthday.Height}
	}
	return WatchRequest{
		Item:     w.Descriptor,
		Wallet:   w.Wallet,
		Birthday: birthday,
		Gap:      w.Gap,
		Range:    w.Range,
		Change:   w.Change,
		Reserved: w.Reserved,
	}
}

func (m *Measurement) summarise(scratch *Node, stats scan.Stats) error {
	m.FalseMatchChances = stats.Exposure
	if stats.Transactions > 0 {
		m.TrialsPerTx = float64(stats.Trials) / float64(stats.Transactions)
	}
	balance, err := scratch.Balance("")
	if err != nil {
		return err
	}
	m.Balance = balance
	history, err := scratch.History("")
	if err != nil {
		return err
	}
	digest := sha256.New()
	for _, t := range history {
		if t.Status == wallet.Confirmed {
			m.Transactions++
			fmt.Fprintln(digest, t.TxID, t.Block, t.Net)
		}
	}
	m.Ledger = hex.EncodeToString(digest.Sum(nil)[:8])
	return nil
}
