package groups

import (
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/wallet"
)

// Follow brings the groups in line with changes to the watch list, made when the chain
// had that tip. paidAt is the height of the payment that caused them, or 0. inFlight tells
// whether work is under way for a group. Follow reports whether all such work is void.
func (s *Set) Follow(changes []ledger.WatchChange, paidAt, tip int32, inFlight func(*Group) bool) (void bool) {
	changes, removedAny := s.followRemovals(changes)
	for name, g := range s.followNewScripts(changes, paidAt, inFlight) {
		s.skipPastIfUnused(g, s.changesOf(name, changes), tip)
	}
	s.recount()
	backdatedAny := s.followEarlierBirthdays(changes, inFlight)
	return removedAny || backdatedAny
}

func branchesOf(change ledger.WatchChange) Branches {
	return Branches{First: change.Branch, End: change.Branch + change.Count}
}

// followRemovals returns the other changes, with the branch numbers that hold now.
func (s *Set) followRemovals(changes []ledger.WatchChange) (others []ledger.WatchChange, removedAny bool) {
	for _, change := range changes {
		if change.Kind != ledger.Removed {
			change.Count = max(change.Count, 1)
			others = append(others, change)
			continue
		}
		removedAny = true
		gone := branchesOf(change)
		s.removeBranches(gone)
		for i := range others {
			left := branchesOf(others[i]).without(gone)
			others[i].Branch = left.First
			others[i].Count = left.End - left.First
		}
	}
	return others, removedAny
}

// removeBranches replaces every group, since its scripts may change.
func (s *Set) removeBranches(gone Branches) {
	before := s.groups
	s.groups = nil
	for _, old := range before {
		g := *old
		g.Added = old.Added.without(gone)
		g.Grown = nil
		for _, indexes := range old.Grown {
			if !gone.contains(indexes.Branch) {
				indexes.Branch = gone.renumber(indexes.Branch)
				g.Grown = append(g.Grown, indexes)
			}
		}
		s.add(&g)
	}
	s.reindex()
}

// followNewScripts gives each wallet's new scripts to one new group, and returns those by wallet.
func (s *Set) followNewScripts(changes []ledger.WatchChange, paidAt int32, inFlight func(*Group) bool) map[string]*Group {
	newGroups := make(map[string]*Group)
	for _, change := range changes {
		if change.Kind == ledger.Backdated {
			continue
		}
		for i := change.Branch; i < change.Branch+change.Count; i++ {
			branch := s.ledger.Branch(i)
			if newGroups[branch.Wallet] == nil {
				newGroups[branch.Wallet] = s.startGroup(branch.Wallet, paidAt, inFlight)
			}
			newGroups[branch.Wallet].take(i, change, branch.Derived)
		}
	}
	return newGroups
}

// startGroup adds a group to a wallet. It takes over from the newest one if nothing
// has been done for that.
func (s *Set) startGroup(name string, paidAt int32, inFlight func(*Group) bool) *Group {
	g := &Group{Wallet: name, GrewAt: paidAt}
	if groups := s.byWallet[name]; len(groups) > 0 {
		newest := groups[len(groups)-1]
		if len(newest.Runs) == 0 && !inFlight(newest) {
			g.Added = newest.Added
			g.Grown = slices.Clone(newest.Grown)
			g.GrewAt = min(paidAt, newest.GrewAt)
			s.removeIf(func(other *Group) bool { return other == newest })
		}
	}
	s.add(g)
	return g
}

// take gives the group what a change has added to a branch.
func (g *Group) take(branch int, change ledger.WatchChange, derived uint32) {
	grown := slices.IndexFunc(g.Grown, func(indexes Indexes) bool { return indexes.Branch == branch })
	switch {
	case change.Kind == ledger.Added && g.Added.First == g.Added.End:
		g.Added = Branches{First: branch, End: branch + 1}
	case change.Kind == ledger.Added:
		g.Added.End = branch + 1
	case grown >= 0:
		g.Grown[grown].To = derived
	case !g.Added.contains(branch):
		g.Grown = append(g.Grown, Indexes{Branch: branch, From: change.From, To: derived})
	}
}

// followEarlierBirthdays clears the heights at which payments were ignored and now
// count. It reports whether work in flight was begun under a later birthday.
func (s *Set) followEarlierBirthdays(changes []ledger.WatchChange, inFlight func(*Group) bool) (void bool) {
	ignored := make(map[int][]coverage.Range) // by branch
	for _, change := range changes {
		if change.Kind != ledger.Backdated {
			continue
		}
		for i := change.Branch; i < change.Branch+change.Count; i++ {
			branch := s.ledger.Branch(i)
			heights := coverage.Above(max(branch.Birthday, 0) - 1)
			if change.OldBirthday != wallet.Unresolved {
				heights.To = change.OldBirthday - 1
				void = true
			}
			for g := range s.partsOf(i, branch) {
				g.Clear(heights)
				g.SyncedAbove = 0
				void = void || inFlight(g)
			}
			ignored[i] = append(ignored[i], heights)
		}
	}
	if len(ignored) > 0 {
		s.clearAboveAdoptedCoins(ignored)
	}
	return void
}

// clearAboveAdoptedCoins clears the heights above each coin that now counts for a
// branch. If another branch found the coin, it is no news to the ledger, but this
// one was searched without it.
func (s *Set) clearAboveAdoptedCoins(ignored map[int][]coverage.Range) {
	for op := range s.ledger.Outpoints() {
		height, mined := s.ledger.MinedAt(op.Hash)
		if !mined {
			continue
		}
		hasCoin := func(heights coverage.Range) bool { return heights.Contains(height) }
		for place := range s.ledger.Places(s.ledger.CoinScript(op)) {
			if slices.ContainsFunc(ignored[place.Branch], hasCoin) {
				s.groupAt(place).Clear(coverage.Above(height))
			}
		}
	}
}
