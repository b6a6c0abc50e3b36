package node

import (
	"context"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/store"
)

// AddWatches adds all of a batch, or on an error none. Their scripts are derived
// without the lock, and if ctx ends meanwhile nothing is added. describe makes the
// result from the branch of each watch; those from firstNew on are new.
func AddWatches[T any](
	ctx context.Context,
	n *Node,
	batch *watchlist.Batch,
	describe func(list *watchlist.List, branches []int, firstNew int) T,
) (T, error) {
	plan := func(s *State) ([]watchlist.Derivation, error) { return s.Ledger.DerivationsToAdd(batch), nil }
	commit := func(s *State, b *store.Batch, scripts []watchlist.Derived) (T, error) {
		firstNew := s.Ledger.Len()
		s.Ledger.Supply(scripts...)
		branches, err := s.Ledger.AddBatch(batch, s.Scanner.PlaceDate)
		if err != nil {
			var none T
			return none, err
		}
		b.Durable = true
		return describe(s.Ledger.List(), branches, firstNew), nil
	}
	return UpdateInStages(ctx, n, plan, deriveAll, commit)
}

func deriveAll(ctx context.Context, jobs []watchlist.Derivation) ([]watchlist.Derived, error) {
	var all []watchlist.Derived
	for _, job := range jobs {
		scripts, err := watchlist.Derive(ctx, job)
		if err != nil {
			return nil, Invalid(err)
		}
		all = append(all, scripts)
	}
	return all, nil
}

// startDeriving derives, without the lock, the scripts that busy wallets will soon
// grow into. Otherwise the payment or reservation that makes a large wallet grow
// would hold everything up for seconds. It goes on until stop is called.
func (n *Node) startDeriving(ctx context.Context) (stop func()) {
	ctx, cancel := n.untilClosed(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		// An error is the node's, which reports it, or is met again when the branch grows.
		for n.deriveWhatIsDue(ctx) == nil {
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func (n *Node) deriveWhatIsDue(ctx context.Context) error {
	var jobs []watchlist.Derivation
	err := n.Wait(ctx, func(s *State) (bool, error) {
		jobs = s.Ledger.DerivationsDue()
		return len(jobs) > 0, nil
	})
	if err != nil {
		return err
	}
	scripts, err := deriveAll(ctx, jobs)
	if err != nil {
		return err
	}
	return n.Read(func(s *State) error {
		s.Ledger.Supply(scripts...) // changes no answer, so it needs no write
		return nil
	})
}
