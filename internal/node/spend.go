package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
)

func (s *State) spendState() *spend.State {
	return &spend.State{
		Net:    s.Params,
		Chain:  s.Chain,
		Ledger: s.Ledger,
		Labels: s.Labels,
		Drafts: &s.drafts,
		Fees:   s.FeeEstimate(),
		Now:    time.Now(),
	}
}

// WithWallet calls work without the lock, on a wallet that takes the lock for each of
// its reads. An empty name is all wallets. work's context also ends when the node is
// closed. An error that is work's own is an [ErrInvalid].
func WithWallet[T any](
	ctx context.Context, n *Node, name string, work func(context.Context, *spend.Wallet) (T, error),
) (T, error) {
	ctx, cancel := n.untilClosed(ctx)
	defer cancel()

	var nodeErr error
	w := &spend.Wallet{Name: name}
	w.Read = func(f func(*spend.State)) error {
		nodeErr = n.Read(func(s *State) error {
			if w.Random == nil {
				w.Random = s.Random()
			}
			f(s.spendState())
			return nil
		})
		return nodeErr
	}
	result, err := work(ctx, w)
	switch {
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case nodeErr != nil:
		err = nodeErr
	case err != nil:
		err = Invalid(err)
	}
	return resultOrError(result, err)
}

// A DraftRequest says for which wallet to build a draft, and how.
type DraftRequest struct {
	Wallet string          // if empty, the only one that could be meant, or else the default one
	Bumps  *chainhash.Hash // the transaction to be sped up or cancelled, if any
	DryRun bool            // the draft is not remembered
	Build  func(context.Context, *spend.Wallet) (*spend.Draft, error)
}

// Draft builds a draft without the lock. Drafts are built one at a time, so that each
// can keep off the coins and change addresses of those before it.
func (n *Node) Draft(ctx context.Context, r DraftRequest) (*spend.Draft, error) {
	select {
	case n.drafting <- struct{}{}:
		defer func() { <-n.drafting }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	name, err := Read(n, func(s *State) (string, error) { return s.payer(r) })
	if err != nil {
		return nil, err
	}
	draft, err := WithWallet(ctx, n, name, r.Build)
	if err != nil || r.DryRun {
		return draft, err
	}
	return Update(n, func(s *State, b *store.Batch) (*spend.Draft, error) {
		s.spendState().Remember(draft)
		return draft, s.storeDrafts(b)
	})
}

// payer returns the name of the wallet to spend from.
func (s *State) payer(r DraftRequest) (string, error) {
	candidates := s.Ledger.List().Wallets()
	if r.Bumps != nil {
		payers, known := s.spendState().Payers(*r.Bumps)
		if !known {
			err := fmt.Errorf("the ledger has no transaction %s", r.Bumps)
			return "", NotFound(advice.Add(err, "see `spvnode history`"))
		}
		candidates = payers
	}

	name := r.Wallet
	switch {
	case name != "":
	case len(candidates) == 0:
		return "", NotFound(advice.Add(errors.New("no watched wallet could pay for this"), "see `spvnode watch list`"))
	case len(candidates) == 1:
		name = candidates[0]
	case slices.Contains(candidates, DefaultWallet):
		name = DefaultWallet
	default:
		err := fmt.Errorf("there are several wallets (%.200s), and none was named", strings.Join(candidates, ", "))
		return "", Invalid(advice.Add(err, "give --wallet"))
	}
	if err := s.CheckWallet(name); err != nil {
		return "", err
	}
	if !s.Synced(name) {
		err := fmt.Errorf("wallet %q is not synced, so its coins may be spent already", name)
		return "", Invalid(advice.Add(err, "run `spvnode sync` first"))
	}
	return name, nil
}

func (s *State) storeDrafts(b *store.Batch) error {
	note, err := s.drafts.Encode()
	b.Notes[draftsNote] = note
	return err
}

// Drafts returns those that are unsent and could still be mined, oldest first.
func (s *State) Drafts() []drafts.Record { return s.spendState().CurrentDrafts().Unsent }

// DropDrafts forgets drafts. If an ID is unknown, it changes nothing.
func (n *Node) DropDrafts(ids []string) error {
	return n.Update(func(s *State, b *store.Batch) error {
		list := s.drafts
		unsent := s.Drafts()
		for _, id := range ids {
			i := slices.IndexFunc(unsent, func(r drafts.Record) bool {
				return strings.EqualFold(r.ID(), strings.TrimSpace(id))
			})
			if i < 0 {
				return NotFound(advice.Add(fmt.Errorf("there is no draft %.10q", id), "see `spvnode drafts`"))
			}
			list = list.WithoutDraft(unsent[i].TxID)
		}
		s.drafts = list
		return s.storeDrafts(b)
	})
}

// SetFrozen freezes or unfreezes coins and addresses. If one is not watched, it changes nothing.
func (n *Node) SetFrozen(items []spend.Freezable, frozen bool) error {
	return n.Update(func(s *State, b *store.Batch) error {
		changed, err := s.spendState().SetFrozen(items, frozen)
		if err != nil {
			return NotFound(err)
		}
		b.Labels = changed
		return nil
	})
}
