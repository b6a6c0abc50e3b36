package coverage

import "slices"

// Coverage is what has been searched for one cohort.
type Coverage struct {
	Runs  Runs   `json:"runs,omitempty"`
	Seals []Seal `json:"seals,omitempty"`
}

// Add records words about the blocks of r.
func (c *Coverage) Add(r Range, words []Word, policy Policy) {
	for _, w := range words {
		c.Runs = c.Runs.With(policy.Want, Claim{r, w})
	}
	c.Runs = c.Runs.coarsened(policy)
}

// Seal records by which compact filters blocks were searched.
func (c *Coverage) Seal(s Seal) { c.Seals = withSeal(c.Seals, s) }

// Clear forgets that the blocks of r were searched.
func (c *Coverage) Clear(r Range) {
	if last := len(c.Runs) - 1; last >= 0 && c.Runs[last].To >= r.From {
		c.Runs = c.Runs.change(r, func(Evidence) Evidence { return Evidence{} })
	}
	c.Seals = sealsOutside(c.Seals, r)
}

// Strike takes back what a peer said by methods.
func (c *Coverage) Strike(peer string, methods Method) {
	c.Runs = c.Runs.change(Above(-1), func(e Evidence) Evidence { return e.without(peer, methods) })
}

// Unpool clears the run that holds height.
func (c *Coverage) Unpool(height int32) {
	if i := slices.IndexFunc(c.Runs, func(run Run) bool { return run.Holds(height) }); i >= 0 {
		c.Clear(c.Runs[i].Range)
	}
}

// Sound reports whether stored coverage is in order.
func (c *Coverage) Sound() bool {
	below := int32(-1)
	for _, run := range c.Runs {
		if run.From <= below || run.To < run.From || run.To > Never {
			return false
		}
		below = run.To
	}
	return !slices.ContainsFunc(c.Seals, func(s Seal) bool { return len(s.Marks) == 0 })
}

// Raise makes pooled evidence meet the policy.
func (c *Coverage) Raise(policy Policy) {
	c.Runs = c.Runs.change(Above(-1), func(e Evidence) Evidence {
		switch {
		case e.AtLeast < 2:
			return e
		case policy.Whole:
			return Evidence{Whole: true}
		case policy.Audit:
			e.Merkle = union(e.Merkle, e.Filter)
			e.Filter = e.Merkle
		}
		e.AtLeast = max(e.AtLeast, policy.Want)
		return e
	})
}

// Join returns the coverage of two cohorts taken as one. The second matters from
// the given height on, and the first from no later.
func Join(first, second Coverage, from int32, want int) (joined Coverage) {
	for part, e := range first.Runs.Over(Range{0, from - 1}) {
		joined.Runs = joined.Runs.followedBy(part, e)
	}
	for outer, a := range first.Runs.Over(Above(from - 1)) {
		for part, b := range second.Runs.Over(outer) {
			joined.Runs = joined.Runs.followedBy(part, common(a, b, want))
		}
	}
	for _, s := range first.Seals {
		ok := slices.ContainsFunc(second.Seals, func(other Seal) bool { return other.last() == s.last() && other.From <= max(from, s.From) })
		if !ok {
			s, ok = s.below(from)
		}
		if ok {
			joined.Seals = append(joined.Seals, s)
		}
	}
	return joined
}
