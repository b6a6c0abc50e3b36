package spvnode

import (
	"context"
	crand "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// Names of the notes that spending keeps in the store.
const (
	draftsNote = "drafts"
	feesNote   = "fees"
)

// spending is what the node remembers in order to build transactions.
type spending struct {
	drafts  spend.Drafts
	samples fee.Samples
}

func loadSpending(notes map[string][]byte) spending {
	return spending{spend.DecodeDrafts(notes[draftsNote]), fee.DecodeSamples(notes[feesNote])}
}

// draft runs build with the node to itself, and remembers what it made. Unless a
// rate was given, build gets the estimate, which is zero if there is none.
func (n *Node) draft(ctx context.Context, given fee.Rate, build func(estimate fee.Rate) (*spend.Draft, error)) (PSBT, error) {
	if given == 0 {
		if _, err := n.Fees(ctx); err != nil {
			return PSBT{}, err
		}
	}
	if err := ctx.Err(); err != nil {
		return PSBT{}, err
	}
	return locked(n, func() (PSBT, error) {
		estimate := n.estimate()
		d, err := build(estimate.Normal)
		switch {
		case errors.Is(err, ErrNotFound):
			return PSBT{}, err
		case errors.Is(err, spend.ErrNoRate):
			return PSBT{}, invalid(advice.Add(fmt.Errorf("%w: %s", err, describeFees(estimate).Source), "give --fee-rate"))
		case err != nil:
			return PSBT{}, invalid(err)
		}
		p := describeDraft(d)
		if given == 0 && d.Rate == estimate.Normal {
			p.FeeSource = describeFees(estimate).Source
		}
		n.spending.drafts.Add(d)
		note, err := n.spending.drafts.Encode()
		if err != nil {
			return PSBT{}, err
		}
		return p, n.step(&store.Batch{Notes: map[string][]byte{draftsNote: note}})
	})
}

// payer returns the wallet to spend from: the one named, or else the one of the
// candidates that must be meant.
func (n *Node) payer(name string, candidates []string) (*spend.Wallet, error) {
	switch {
	case name != "":
	case len(candidates) == 0:
		return nil, notFound(advice.Add(errors.New("no watched wallet could pay for this"), "see `spvnode watch list`"))
	case len(candidates) == 1:
		name = candidates[0]
	case slices.Contains(candidates, DefaultWallet):
		name = DefaultWallet
	default:
		return nil, advice.Add(fmt.Errorf("there are several wallets (%.200s), and none was named", strings.Join(candidates, ", ")), "give --wallet")
	}
	if err := n.checkWallet(name); err != nil {
		return nil, err
	}
	if !n.walletSynced(name) {
		return nil, advice.Add(fmt.Errorf("wallet %q is not synced, so its coins may be spent already", name), "run `spvnode sync` first")
	}
	w := n.spendable(name)
	var seed [32]byte
	crand.Read(seed[:])
	w.Random, w.Drafts = rand.New(rand.NewChaCha8(seed)), &n.spending.drafts
	for l := range n.labels.All() {
		w.Frozen.Add(l)
	}
	return w, nil
}

// spendable returns the named wallet, or all if name is empty, as it is now.
func (n *Node) spendable(name string) *spend.Wallet {
	height := n.chain.Height()
	return &spend.Wallet{Name: name, Net: n.params, Ledger: n.ledger, Height: height, TipTime: n.chain.Header(height).Timestamp, Now: time.Now()}
}
