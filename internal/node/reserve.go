package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// ScanTimeout is how long a request for an address waits for the wallet's scan, unless
// its caller says.
const ScanTimeout = 10 * time.Second

// A Reservation asks for an address that nobody else is given.
type Reservation struct {
	Wallet string // as for [State.NextAddress]
	Label  string // may be empty

	// RequireScan refuses an address whose past is not searched yet.
	RequireScan bool
}

// Reserved is an address that has been handed out.
type Reserved struct {
	ledger.Address
	Wallet string
}

// Reserve hands out a wallet's next address for good, and adds to b what must be stored.
func (s *State) Reserve(b *store.Batch, request Reservation) (Reserved, error) {
	for {
		next, err := s.NextAddress(request.Wallet)
		if err != nil {
			return Reserved{}, err
		}
		if request.RequireScan {
			if err := s.checkScanned(next); err != nil {
				return Reserved{}, err
			}
		}
		skipped, err := s.makePendingSkip(b, next)
		if err != nil {
			return Reserved{}, err
		}
		if skipped {
			continue
		}
		if err := s.Ledger.Reserve(next.Place); err != nil {
			return Reserved{}, err
		}
		if s.wasGivenBefore(next, request.Label) {
			continue
		}
		if request.Label != "" {
			label := wallet.Label{Type: "addr", Ref: next.Text, Label: request.Label}
			b.Labels = append(b.Labels, s.Labels.Put(label)...)
		}
		b.Durable = true
		return Reserved{Address: next, Wallet: s.Ledger.List().Terms(next.Place.Branch).Wallet}, nil
	}
}

// wasGivenBefore reports whether an address that the ledger takes for unused has an
// order, or a label that a new one would replace. Both outlast the removal of a watch,
// which forgets its reservations.
func (s *State) wasGivenBefore(address ledger.Address, newLabel string) bool {
	oldLabel := s.Labels.OfAddress(address.Text)
	replacesLabel := newLabel != "" && oldLabel != "" && newLabel != oldLabel
	return replacesLabel || s.orders.IDOf(address.Script) != ""
}

// checkScanned fails with [ErrNotScanned] unless the address was searched for in every
// block, up to a tip that has been the network's. Peers need not be here now: a shop
// goes on taking orders through an outage.
func (s *State) checkScanned(address ledger.Address) error {
	watch := s.Ledger.List().Terms(address.Place.Branch)
	if !s.trust.everFollowed || (!s.Synced(watch.Wallet) && !s.Covers(address.Script)) {
		err := fmt.Errorf("wallet %q is not scanned yet, so its next address may have been paid before", watch.Wallet)
		return kindError{kind: ErrNotScanned, cause: advice.Add(err, "let `spvnode sync` finish first")}
	}
	if watch.Birthday > s.Chain.Height()+1 {
		err := fmt.Errorf("wallet %q has a birthday of %d, past the best block, so a payment would not count yet",
			watch.Wallet, watch.Birthday)
		return kindError{kind: ErrNotScanned, cause: advice.Add(err, "sync, or watch it again with an earlier --birthday")}
	}
	return nil
}

// UpdateOnceScanned is [UpdateLazily] for a change that reserves an address of the named
// wallet. If f fails with [ErrNotScanned] while the node is running, it waits for the
// scan and calls f again. If ctx ends first, the error is of both kinds.
func UpdateOnceScanned[T any](
	ctx context.Context, n *Node, name string, f func(*State, *store.Batch) (T, error),
) (T, error) {
	for {
		result, refusal := UpdateLazily(n, f)
		if !errors.Is(refusal, ErrNotScanned) {
			return result, refusal
		}
		n.awaitStartingRun(ctx)
		err := n.Wait(ctx, func(s *State) (bool, error) {
			next, err := s.NextAddress(name)
			if err != nil {
				return false, err
			}
			err = s.checkScanned(next)
			if err != nil && (s.Running() || s.awaitsFirstRun()) {
				return false, nil
			}
			return true, err
		})
		if err != nil && errors.Is(err, ctx.Err()) {
			return result, kindError{kind: err, cause: refusal}
		}
		if err != nil {
			return result, err
		}
	}
}
