package spvnode

import (
	"context"
	crand "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
)

const draftsNote = "drafts"

// A drafter readies wallets for building transactions, and remembers what they built.
type drafter struct{ drafts spend.Drafts }

func loadDrafter(notes map[string][]byte) *drafter {
	return &drafter{spend.DecodeDrafts(notes[draftsNote])}
}

// payer returns the wallet to spend from: a if it is named, or else the one of the
// candidates that must be meant.
func (d *drafter) payer(a account, candidates []string) (*spend.Wallet, error) {
	switch {
	case a.name != "":
	case len(candidates) == 0:
		return nil, notFound(advice.Add(errors.New("no watched wallet could pay for this"), "see `spvnode watch list`"))
	case len(candidates) == 1:
		a.name = candidates[0]
	case slices.Contains(candidates, DefaultWallet):
		a.name = DefaultWallet
	default:
		return nil, advice.Add(fmt.Errorf("there are several wallets (%.200s), and none was named", strings.Join(candidates, ", ")), "give --wallet")
	}
	if err := a.check(); err != nil {
		return nil, err
	}
	if !a.scan.Synced(a.name) {
		return nil, advice.Add(fmt.Errorf("wallet %q is not synced, so its coins may be spent already", a.name), "run `spvnode sync` first")
	}
	w := a.spendable()
	var seed [32]byte
	crand.Read(seed[:])
	w.Random, w.Drafts = rand.New(rand.NewChaCha8(seed)), &d.drafts
	for l := range a.labels.All() {
		w.Frozen.Add(l)
	}
	return w, nil
}

// remember takes note of a draft, and returns what must be stored.
func (d *drafter) remember(draft *spend.Draft) (*store.Batch, error) {
	d.drafts.Add(draft)
	note, err := d.drafts.Encode()
	return &store.Batch{Notes: map[string][]byte{draftsNote: note}}, err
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
		estimate := n.fees.estimate(n.scanner)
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
		b, err := n.drafter.remember(d)
		if err != nil {
			return PSBT{}, err
		}
		return p, n.step(b)
	})
}
