package searches

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// maxTargets is how many targets are remembered, so that asking again gives the same one.
const maxTargets = 16

// A Target is groups of searches, and perhaps of wallets, that are searched for together.
// It implements [source.Target].
type Target struct {
	set     *Set
	wallets source.Target // nil if there are none
	groups  []*Group
	parts   map[*Group]part
	ids     []int
	size    int
}

// A part is a group as it was when the target was made.
type part struct {
	id      int
	scripts int
}

// IsGroupID reports whether an ID is that of a search's group.
func IsGroupID(id int) bool { return id < 0 }

// Target returns the target for the groups with the given IDs, which are in the set's
// order, together with wallets, which may be nil.
func (set *Set) Target(wallets source.Target, ids []int) *Target {
	var allIDs []int
	size := 0
	if wallets != nil {
		allIDs = slices.Clone(wallets.GroupIDs())
		size = wallets.Size()
	}
	allIDs = append(allIDs, ids...)
	for _, t := range set.targets {
		if t.wallets == wallets && slices.Equal(t.ids, allIDs) {
			return t
		}
	}

	t := &Target{set: set, wallets: wallets, parts: make(map[*Group]part), ids: allIDs, size: size}
	for g := range set.Groups {
		if slices.Contains(ids, g.ID) {
			t.groups = append(t.groups, g)
			t.parts[g] = part{id: g.ID, scripts: len(g.scripts)}
			t.size += g.Size()
		}
	}
	set.targets = slices.DeleteFunc(set.targets, (*Target).outdated)
	if len(set.targets) == maxTargets {
		set.targets = slices.Delete(set.targets, 0, 1)
	}
	set.targets = append(set.targets, t)
	return t
}

// has reports whether a search for the target still counts for g.
func (t *Target) has(g *Group) bool {
	p, ok := t.parts[g]
	return ok && p.id == g.ID
}

func (t *Target) outdated() bool {
	return slices.ContainsFunc(t.groups, func(g *Group) bool { return !t.has(g) })
}

// GroupIDs implements [source.Target].
func (t *Target) GroupIDs() []int { return t.ids }

// Size implements [source.Target].
func (t *Target) Size() int { return t.size }

// Everything implements [source.Target]. Searches are no part of what is watched.
func (t *Target) Everything() bool { return t.wallets != nil && t.wallets.Everything() }

// Scripts implements [source.Target].
func (t *Target) Scripts() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if t.wallets != nil {
			for script := range t.wallets.Scripts() {
				if !yield(script) {
					return
				}
			}
		}
		for _, g := range t.groups {
			for _, script := range g.scripts[:t.parts[g].scripts] {
				if !yield(script) {
					return
				}
			}
		}
	}
}

// Outpoints implements [source.Target].
func (t *Target) Outpoints() iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		if t.wallets != nil {
			for op := range t.wallets.Outpoints() {
				if !yield(op) {
					return
				}
			}
		}
		for _, g := range t.groups {
			for op, c := range g.coins {
				if c.spentAt == 0 && !yield(op) {
					return
				}
			}
		}
	}
}

// Pays implements [source.Target].
func (t *Target) Pays(script []byte, height int32) bool {
	return t.hasScript(script) || (t.wallets != nil && t.wallets.Pays(script, height))
}

// Awaits implements [source.Target].
func (t *Target) Awaits(a source.Awaited) bool {
	return t.hasScript(a.Script) || (t.wallets != nil && t.wallets.Awaits(a))
}

func (t *Target) hasScript(script []byte) bool {
	return slices.ContainsFunc(t.set.byScript[string(script)], func(p place) bool { return p.index < t.parts[p.group].scripts })
}

// AddAnswers enters in the groups' coverage what a result says of blocks that hold nothing more.
func (t *Target) AddAnswers(result *source.Result, policy coverage.Policy) {
	for _, g := range t.groups {
		if t.has(g) {
			g.Add(result.Searched, result.Answers, policy)
		}
	}
}
