package node

import (
	"context"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// AddedWatches is what came of [Node.AddWatches]. There may be millions, and they are
// kept while the write needs much memory, so what they have in common is shared.
type AddedWatches struct {
	New, Known []AddedWatch // one that was asked for twice is known the second time
}

// An AddedWatch is a watch as it is after being added.
type AddedWatch struct {
	Descriptor string
	Terms      *wallet.Watch // all the rest
}

// AddWatches adds all of a batch, or on an error none. Their scripts are derived
// without the lock, and if ctx ends meanwhile nothing is added.
func (n *Node) AddWatches(ctx context.Context, batch *watchlist.Batch) (AddedWatches, error) {
	plan := func(s *State) ([]watchlist.Derivation, error) { return s.Ledger.DerivationsToAdd(batch), nil }
	commit := func(s *State, b *store.Batch, scripts []watchlist.Derived) (AddedWatches, error) {
		firstNew := s.Ledger.Len()
		s.Ledger.Supply(scripts...)
		branches, err := s.Ledger.AddBatch(batch, s.Scanner.PlaceDate)
		if err != nil {
			return AddedWatches{}, err
		}
		b.Durable = true
		return describeAdded(s.Ledger.List(), branches, firstNew), nil
	}
	return UpdateInStages(ctx, n, plan, deriveAll, commit)
}

func describeAdded(list *watchlist.List, branches []int, firstNew int) AddedWatches {
	result := AddedWatches{New: make([]AddedWatch, 0, list.Len()-firstNew)}
	var terms *wallet.Watch
	for _, branch := range branches {
		if terms == nil || *terms != list.Terms(branch) {
			terms = new(list.Terms(branch))
		}
		added := AddedWatch{Descriptor: list.Watch(branch).Descriptor, Terms: terms}
		if branch == firstNew+len(result.New) {
			result.New = append(result.New, added)
		} else {
			result.Known = append(result.Known, added)
		}
	}
	return result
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
		for {
			// An error is the node's, which reports it, or is met again when the branch grows.
			if err := n.deriveWhatIsDue(ctx); err != nil {
				return
			}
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
