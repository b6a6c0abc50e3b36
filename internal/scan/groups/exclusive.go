package groups

import (
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// The user can declare that only this node gives out a wallet's addresses. Scripts that a
// look-ahead then derives have been given to nobody, so they have no past to search. That
// holds only once the wallet has been synced: until then it may be a restored one, whose
// addresses an earlier node gave out.

// syncedAbove returns the highest [Group.SyncedAbove], or 0 if one of them is 0.
func syncedAbove(groups []*Group) int32 {
	var highest int32
	for _, g := range groups {
		if g.SyncedAbove == 0 {
			return 0
		}
		highest = max(highest, g.SyncedAbove)
	}
	return highest
}

// changesOf returns the changes that touch the named wallet.
func (s *Set) changesOf(name string, changes []ledger.WatchChange) []ledger.WatchChange {
	return slices.DeleteFunc(slices.Clone(changes), func(change ledger.WatchChange) bool {
		for i := change.Branch; i < change.Branch+change.Count; i++ {
			if s.ledger.Branch(i).Wallet == name {
				return false
			}
		}
		return true
	})
}

// skipPastIfUnused gives a new group coverage of the blocks in which its scripts cannot
// have been paid. A reorg or a rescan clears that like any other.
func (s *Set) skipPastIfUnused(g *Group, changes []ledger.WatchChange, tip int32) {
	older := s.byWallet[g.Wallet]
	synced := syncedAbove(older)
	tookOver := slices.ContainsFunc(older, func(other *Group) bool { return !slices.Contains(s.groups, other) })
	if synced == 0 || tookOver {
		return
	}
	payableFrom := tip + 1
	for _, change := range changes {
		// A payment below synced was hidden from us then, so there may be more.
		if change.Kind != ledger.Grown || change.PayableFrom < synced {
			return
		}
		payableFrom = min(payableFrom, change.PayableFrom)
	}
	g.SyncedAbove = synced
	g.Add(coverage.Below(payableFrom), []coverage.Answer{{Method: coverage.Whole}}, coverage.Policy{})

	// With the same filter headers as the rest, it does not cost the wallet those when they merge.
	g.FilterChains = older[0].FilterChains
	g.Clear(coverage.Above(payableFrom - 1))
}
