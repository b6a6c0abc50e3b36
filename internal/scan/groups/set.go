package groups

import (
	"cmp"
	"iter"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/wallet"
)

// Ledger is what is read of the ledger.
type Ledger interface {
	Len() int
	Branch(i int) ledger.Branch
	ScriptsOf(branch int, from, to uint32) iter.Seq[[]byte]
	Places(script []byte) iter.Seq[ledger.Place]
	Scans(script []byte, height int32) bool

	Outpoints() iter.Seq[wire.OutPoint]
	CoinScript(op wire.OutPoint) []byte
	MinedAt(id chainhash.Hash) (height int32, ok bool)
}

// A Set is the groups of all wallets.
type Set struct {
	ledger   Ledger
	groups   []*Group // oldest first; replaced and never changed in place
	byWallet map[string][]*Group
	targets  []*Target
	lastID   int
}

// NewSet takes over stored groups. A wallet that has none gets one without coverage.
func NewSet(l Ledger, stored []*Group) *Set {
	s := &Set{ledger: l}
	for _, g := range stored {
		s.add(g)
	}
	s.recount()
	return s
}

// All returns the groups, oldest first. Do not change the list.
func (s *Set) All() []*Group { return s.groups }

// Of returns the groups of the named wallet, or of all if name is empty.
func (s *Set) Of(name string) []*Group {
	if name == "" {
		return s.groups
	}
	return s.byWallet[name]
}

// add appends a group and gives it its ID. Call [Set.reindex] afterwards.
func (s *Set) add(g *Group) {
	s.lastID++
	g.ID = s.lastID
	s.groups = append(s.groups, g)
}

// removeIf drops groups. Call [Set.reindex] afterwards.
func (s *Set) removeIf(test func(*Group) bool) {
	s.groups = slices.DeleteFunc(slices.Clone(s.groups), test)
}

func (s *Set) reindex() {
	s.byWallet = make(map[string][]*Group)
	for _, g := range s.groups {
		s.byWallet[g.Wallet] = append(s.byWallet[g.Wallet], g)
	}
	s.targets = slices.DeleteFunc(s.targets, (*Target).outdated)
}

// recount works out what follows from the ledger, and drops the wallets that are gone.
func (s *Set) recount() {
	s.reindex()
	for _, g := range s.groups {
		g.From = coverage.Never
		g.Size = 0
		g.Undated = false
	}
	for i := range s.ledger.Len() {
		branch := s.ledger.Branch(i)
		if s.byWallet[branch.Wallet] == nil {
			first := &Group{Wallet: branch.Wallet, From: coverage.Never}
			s.add(first)
			s.byWallet[branch.Wallet] = []*Group{first}
		}
		for g, indexes := range s.partsOf(i, branch) {
			g.Size += int(indexes.To - indexes.From)
			if branch.Birthday == wallet.Unresolved {
				g.Undated = true
			} else {
				g.From = min(g.From, max(branch.Birthday, 1))
			}
		}
	}
	hasScripts := func(g *Group) bool { return g.Size > 0 }
	s.removeIf(func(g *Group) bool { return !slices.ContainsFunc(s.byWallet[g.Wallet], hasScripts) })
	s.reindex()
}

// partsOf yields the groups that have scripts of branch number i, with their indexes.
func (s *Set) partsOf(i int, branch ledger.Branch) iter.Seq2[*Group, Indexes] {
	return func(yield func(*Group, Indexes) bool) {
		groups := s.byWallet[branch.Wallet]
		original := groups[0] // has the indexes that were there before any growth
		originalEnd := branch.Derived
		for _, g := range groups[1:] {
			if g.Added.contains(i) {
				original = g
			}
			for _, grown := range g.Grown {
				if grown.Branch != i {
					continue
				}
				originalEnd = min(originalEnd, grown.From)
				if !yield(g, grown) {
					return
				}
			}
		}
		yield(original, Indexes{Branch: i, To: originalEnd})
	}
}

// Having returns the groups that have script, whatever its birthday.
func (s *Set) Having(script []byte) []*Group {
	var groups []*Group
	for place := range s.ledger.Places(script) {
		groups = append(groups, s.groupAt(place))
	}
	return groups
}

// PaidBy returns the groups for which a payment to script counts at height.
func (s *Set) PaidBy(script []byte, height int32) []*Group {
	if !s.ledger.Scans(script, height) { // most are strangers', and this allocates nothing
		return nil
	}
	var groups []*Group
	for place := range s.ledger.Places(script) {
		birthday := s.ledger.Branch(place.Branch).Birthday
		if birthday != wallet.Unresolved && birthday <= height {
			groups = append(groups, s.groupAt(place))
		}
	}
	return groups
}

// groupAt returns the group that has the script at a place.
func (s *Set) groupAt(place ledger.Place) *Group {
	var found *Group
	for g, indexes := range s.partsOf(place.Branch, s.ledger.Branch(place.Branch)) {
		found = g
		if indexes.From <= place.Index && place.Index < indexes.To {
			break
		}
	}
	return found
}

// Clear forgets for every group that the blocks of heights were searched.
func (s *Set) Clear(heights coverage.Range) {
	for _, g := range s.groups {
		g.Clear(heights)
	}
}

// Merge makes one group of each wallet's, where that leaves nothing missing. Groups
// with work in flight stay apart, since that work would be lost.
func (s *Set) Merge(policy coverage.Policy, tip int32, inFlight func(*Group) bool) {
	if len(s.groups) == len(s.byWallet) {
		return
	}
	unfinished := func(g *Group) bool { return g.Undated || len(g.Missing(policy, tip)) > 0 || inFlight(g) }
	for _, first := range s.groups {
		groups := s.byWallet[first.Wallet]
		if len(groups) == 1 || groups[0] != first || slices.ContainsFunc(groups, unfinished) {
			continue
		}
		merged := join(groups, policy.Want)
		if unfinished(merged) {
			continue
		}
		s.removeIf(func(g *Group) bool { return g.Wallet == merged.Wallet })
		s.add(merged)
		s.reindex()
	}
}

func join(groups []*Group, want int) *Group {
	byBirthday := slices.Clone(groups)
	slices.SortStableFunc(byBirthday, func(a, b *Group) int { return cmp.Compare(a.From, b.From) })
	oldest := byBirthday[0]
	joined := &Group{
		Wallet:      oldest.Wallet,
		SyncedAbove: syncedAbove(groups),
		Coverage:    oldest.Coverage,
		From:        oldest.From,
		Size:        oldest.Size,
	}
	for _, g := range byBirthday[1:] {
		joined.Coverage = coverage.Join(joined.Coverage, g.Coverage, g.From, want)
		joined.Size += g.Size
	}
	return joined
}
