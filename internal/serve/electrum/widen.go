package electrum

import (
	"context"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
)

const (
	// A client that asks about a script this near a branch's end widens the branch.
	branchMargin = 50

	// A branch that is yet to be scanned is widened as if a client had asked about
	// this index, which makes it 600 long. That serves Specter's gap limit of 300 and
	// Liana's of 200, with room for addresses in use.
	expectedIndex = 140

	// cheapRescan is how many blocks may be scanned again for that.
	cheapRescan = 2016
)

func (n *engineNode) Widen(ctx context.Context, script ScriptHash) error {
	return n.deriveAhead(ctx, func(s *node.State) []ledger.Place {
		return placesNearEnd(s.Ledger, n.index.scripts[script])
	})
}

func (n *engineNode) WidenUnscanned(ctx context.Context) error {
	return n.deriveAhead(ctx, narrowAndUnscanned)
}

// deriveAhead widens branches beyond the places that choose returns. The keys are
// derived without the node's lock.
func (n *engineNode) deriveAhead(ctx context.Context, choose func(*node.State) []ledger.Place) error {
	jobs, err := node.Read(n.engine, func(s *node.State) (jobs []watchlist.Derivation, _ error) {
		for _, p := range choose(s) {
			if job, needed := s.Ledger.DerivationAhead(p); needed {
				jobs = append(jobs, job)
			}
		}
		return jobs, nil
	})
	if err != nil || len(jobs) == 0 {
		return err
	}
	derived := make([]watchlist.Derived, len(jobs))
	for i, job := range jobs {
		if derived[i], err = watchlist.Derive(ctx, job); err != nil {
			return err
		}
	}
	return n.engine.Update(func(s *node.State, _ *store.Batch) error {
		s.Ledger.Supply(derived...)
		// Chosen anew, since the watches may have changed meanwhile.
		for _, p := range choose(s) {
			if err := s.Ledger.DeriveAhead(p); err != nil {
				return err
			}
		}
		return nil
	})
}

// placesNearEnd returns where a script is among the last of a branch that can grow.
func placesNearEnd(l *ledger.Ledger, script []byte) (near []ledger.Place) {
	for p := range l.Places(script) {
		if p.Index+branchMargin >= l.Branch(p.Branch).Derived && l.MayDeriveAhead(p) {
			near = append(near, p)
		}
	}
	return near
}

// narrowAndUnscanned returns the expected index of each branch that is too short for
// it, and that costs little to scan again.
func narrowAndUnscanned(s *node.State) (places []ledger.Place) {
	for index := range s.Ledger.Len() {
		p := ledger.Place{Branch: index, Index: expectedIndex}
		if _, narrow := s.Ledger.DerivationAhead(p); !narrow {
			continue
		}
		if isCheapToRescan(s, s.Ledger.Branch(index)) {
			places = append(places, p)
		}
	}
	return places
}

// isCheapToRescan reports whether few blocks are scanned for a branch, and peers still have
// them. With only pruned peers, a scan from its birthday would keep the node unsynced.
func isCheapToRescan(s *node.State, branch ledger.Branch) bool {
	scannedBlocks := int64(s.Scanner.SyncStatus(branch.Wallet).Scanned) - int64(branch.Birthday)
	if scannedBlocks <= 0 {
		return true
	}
	peersAreKnown := s.Running() && s.Following()
	peersHaveThem := peersAreKnown && s.Scanner.CanServe(max(branch.Birthday, 1), s.Scanner.SearchMethods())
	return scannedBlocks < cheapRescan && peersHaveThem
}
