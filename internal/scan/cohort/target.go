package cohort

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// maxTargets is how many targets keep their identity.
const maxTargets = 16

// A Target is cohorts that are searched for in one pass. It implements
// [source.Target].
type Target struct {
	registry *Registry
	cohorts  []*Cohort
	until    int32 // no block above it is searched, so later coins are left out
	size     int
}

// Target returns the target for cohorts, which are in the registry's order.
func (r *Registry) Target(cohorts []*Cohort, until int32) *Target {
	if i := slices.IndexFunc(r.targets, func(t *Target) bool { return t.until == until && slices.Equal(t.cohorts, cohorts) }); i >= 0 {
		return r.targets[i]
	}
	t := &Target{registry: r, cohorts: slices.Clone(cohorts), until: until}
	for _, c := range cohorts {
		t.size += c.Size
	}
	for range t.Outpoints() {
		t.size++
	}
	r.targets = append(r.targets[max(len(r.targets)+1-maxTargets, 0):], t)
	return t
}

// Everything returns the target for all that is watched.
func (r *Registry) Everything() *Target { return r.Target(r.cohorts, coverage.Never) }

// In returns the cohorts that a target is for, without those since replaced.
func (r *Registry) In(t source.Target) (cohorts []*Cohort) {
	for _, c := range r.cohorts {
		if t.Has(&c.Coverage) {
			cohorts = append(cohorts, c)
		}
	}
	return cohorts
}

// Has implements [source.Target].
func (t *Target) Has(cov *coverage.Coverage) bool {
	return slices.ContainsFunc(t.cohorts, func(c *Cohort) bool { return &c.Coverage == cov })
}

func (t *Target) current() bool {
	return !slices.ContainsFunc(t.cohorts, func(c *Cohort) bool { return !slices.Contains(t.registry.byWallet[c.Wallet], c) })
}

// Size implements [source.Target].
func (t *Target) Size() int { return t.size }

// Everything implements [source.Target].
func (t *Target) Everything() bool {
	return t.until == coverage.Never && slices.Equal(t.cohorts, t.registry.cohorts)
}

// Scripts implements [source.Target].
func (t *Target) Scripts() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		l := t.registry.ledger
		for i := range l.Len() {
			for c, indexes := range t.registry.shares(i, l.Branch(i)) {
				if !slices.Contains(t.cohorts, c) {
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
		l, all := t.registry.ledger, t.Everything()
		for op := range l.Outpoints() {
			if (all || t.Awaits(Await(l, op, 0))) && !yield(op) {
				return
			}
		}
	}
}

// Pays implements [source.Target].
func (t *Target) Pays(script []byte, height int32) bool {
	return slices.ContainsFunc(t.registry.Owners(script, height), func(c *Cohort) bool { return slices.Contains(t.cohorts, c) })
}

// Awaits implements [source.Target]. The inputs of pending transactions belong to
// every target.
func (t *Target) Awaits(a source.Awaited) bool {
	return a.Height <= t.until && (a.Script == nil || t.Pays(a.Script, coverage.Never))
}

// Await describes an awaited outpoint. Unless it is a confirmed coin, it may be
// spent from the given height on.
func Await(l Ledger, op wire.OutPoint, unconfirmed int32) source.Awaited {
	a := source.Awaited{OutPoint: op, Height: unconfirmed, Script: l.CoinScript(op)}
	if a.Script == nil {
		return a
	}
	if height, mined := l.MinedAt(op.Hash); mined {
		a.Height = height + 1
	}
	return a
}
