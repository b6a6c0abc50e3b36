package groups

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// maxTargets is how many targets are remembered, so that asking again gives the same one.
const maxTargets = 16

// A Target is groups that are searched for together. It implements [source.Target].
type Target struct {
	set    *Set
	groups []*Group
	ids    []int
	until  int32 // no block above it is searched, so later coins are left out
	size   int
}

// Target returns the target for the groups with the given IDs, which are in the
// set's order.
func (s *Set) Target(ids []int, until int32) *Target {
	for _, t := range s.targets {
		if t.until == until && slices.Equal(t.ids, ids) {
			return t
		}
	}
	return s.newTarget(s.WithIDs(ids), until)
}

// Everything returns the target for all that is watched.
func (s *Set) Everything() *Target {
	for _, t := range s.targets {
		if t.Everything() {
			return t
		}
	}
	return s.newTarget(s.groups, coverage.Never)
}

func (s *Set) newTarget(groups []*Group, until int32) *Target {
	t := &Target{set: s, groups: slices.Clone(groups), until: until}
	for _, g := range groups {
		t.ids = append(t.ids, g.ID)
		t.size += g.Size
	}
	for range t.Outpoints() {
		t.size++
	}
	if len(s.targets) == maxTargets {
		s.targets = s.targets[1:]
	}
	s.targets = append(s.targets, t)
	return t
}

// WithIDs returns the groups that have the given IDs, without those since replaced.
func (s *Set) WithIDs(ids []int) []*Group {
	var groups []*Group
	for _, g := range s.groups {
		if slices.Contains(ids, g.ID) {
			groups = append(groups, g)
		}
	}
	return groups
}

// outdated reports whether one of the target's groups has been replaced.
func (t *Target) outdated() bool {
	return slices.ContainsFunc(t.groups, func(g *Group) bool { return !slices.Contains(t.set.byWallet[g.Wallet], g) })
}

// GroupIDs implements [source.Target].
func (t *Target) GroupIDs() []int { return t.ids }

// Size implements [source.Target].
func (t *Target) Size() int { return t.size }

// Everything implements [source.Target].
func (t *Target) Everything() bool {
	return t.until == coverage.Never && slices.Equal(t.groups, t.set.groups)
}

// Scripts implements [source.Target].
func (t *Target) Scripts() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		l := t.set.ledger
		for i := range l.Len() {
			for g, indexes := range t.set.partsOf(i, l.Branch(i)) {
				if !slices.Contains(t.groups, g) {
					continue
				}
				for script := range l.ScriptsOf(i, indexes.From, indexes.To) {
					if !yield(script) {
						return
					}
				}
			}
		}
	}
}

// Outpoints implements [source.Target].
func (t *Target) Outpoints() iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		l := t.set.ledger
		everything := t.Everything()
		for op := range l.Outpoints() {
			belongs := everything || t.Awaits(Describe(l, op, 0))
			if belongs && !yield(op) {
				return
			}
		}
	}
}

// Pays implements [source.Target].
func (t *Target) Pays(script []byte, height int32) bool {
	return slices.ContainsFunc(t.set.PaidBy(script, height), func(g *Group) bool { return slices.Contains(t.groups, g) })
}

// Awaits implements [source.Target]. The inputs of pending transactions belong to
// every target.
func (t *Target) Awaits(a source.Awaited) bool {
	return a.Height <= t.until && (a.Script == nil || t.Pays(a.Script, coverage.Never))
}

// Describe tells from which height an outpoint may be spent. Unless it is a confirmed
// coin, that is ifUnconfirmed.
func Describe(l Ledger, op wire.OutPoint, ifUnconfirmed int32) source.Awaited {
	a := source.Awaited{OutPoint: op, Height: ifUnconfirmed, Script: l.CoinScript(op)}
	if a.Script == nil {
		return a
	}
	if height, mined := l.MinedAt(op.Hash); mined {
		a.Height = height + 1
	}
	return a
}
