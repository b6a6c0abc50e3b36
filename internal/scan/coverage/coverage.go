package coverage

import "slices"

// Coverage is what has been searched for one group of scripts.
type Coverage struct {
	Runs         Runs          `json:"runs,omitempty"`
	FilterChains []FilterChain `json:"seals,omitempty"`
}

// Add records answers about the blocks of r.
func (c *Coverage) Add(r Range, answers []Answer, policy Policy) {
	ranges := make([]AnsweredRange, len(answers))
	for i, a := range answers {
		ranges[i] = AnsweredRange{Range: r, Answer: a}
	}
	c.Runs = c.Runs.With(policy.Want, ranges...).compacted(policy)
}

// AddFilterChain records by which compact filters blocks were searched.
func (c *Coverage) AddFilterChain(chain FilterChain) {
	c.FilterChains = withChain(c.FilterChains, chain)
}

// Clear forgets that the blocks of r were searched.
func (c *Coverage) Clear(r Range) {
	if len(c.Runs) > 0 && c.Runs[len(c.Runs)-1].To >= r.From {
		c.Runs = c.Runs.change(r, func(Evidence) Evidence { return Evidence{} })
	}
	c.FilterChains = chainsOutside(c.FilterChains, r)
}

// ClearRunAt clears the whole run that contains height.
func (c *Coverage) ClearRunAt(height int32) {
	i := slices.IndexFunc(c.Runs, func(run Run) bool { return run.Contains(height) })
	if i >= 0 {
		c.Clear(c.Runs[i].Range)
	}
}

// RemovePeer takes back what a peer answered by methods.
func (c *Coverage) RemovePeer(peer string, methods Method) {
	c.Runs = c.Runs.change(Above(-1), func(e Evidence) Evidence { return e.without(peer, methods) })
}

// RenamePeer records that two identities are one node, which now goes by the second.
func (c *Coverage) RenamePeer(from, to string) {
	c.Runs = c.Runs.change(Above(-1), func(e Evidence) Evidence { return e.renamed(from, to) })
	c.FilterChains = slices.Clone(c.FilterChains)
	for i := range c.FilterChains {
		c.FilterChains[i].Differing = replacing(c.FilterChains[i].Differing, from, to)
	}
}

// Names reports whether peer has answered for any block by one of methods.
func (c *Coverage) Names(peer string, methods Method) bool {
	return slices.ContainsFunc(c.Runs, func(run Run) bool { return run.Names(peer, methods) })
}

// Valid reports whether stored coverage is in order.
func (c *Coverage) Valid() bool {
	below := int32(-1)
	for _, run := range c.Runs {
		if run.From <= below || run.To < run.From || run.To > Never {
			return false
		}
		below = run.To
	}
	return !slices.ContainsFunc(c.FilterChains, func(chain FilterChain) bool { return len(chain.Headers) == 0 })
}

// Raise makes merged evidence of two or more peers meet the policy. It is for
// release 0.1.0, which did not store the settings that a scan had met.
func (c *Coverage) Raise(policy Policy) {
	c.Runs = c.Runs.change(Above(-1), func(e Evidence) Evidence {
		switch {
		case e.AtLeast < 2:
			return e
		case policy.Whole:
			return Evidence{Whole: true}
		case policy.Audit:
			e.Merkle = e.Peers()
			e.Filter = e.Merkle
		}
		e.AtLeast = max(e.AtLeast, policy.Want)
		return e
	})
}

// Join returns the coverage of two groups taken as one. The second matters from
// the given height on, and the first from no later.
func Join(first, second Coverage, from int32, want int) Coverage {
	var joined Coverage
	for part, e := range first.Runs.Over(Below(from)) {
		joined.Runs = joined.Runs.followedBy(part, e)
	}
	for outer, a := range first.Runs.Over(Above(from - 1)) {
		for part, b := range second.Runs.Over(outer) {
			joined.Runs = joined.Runs.followedBy(part, common(a, b, want))
		}
	}
	for _, chain := range first.FilterChains {
		same := slices.IndexFunc(second.FilterChains, func(other FilterChain) bool {
			return other.Last() == chain.Last() && other.From <= max(from, chain.From)
		})
		if same >= 0 {
			chain.Differing = union(chain.Differing, second.FilterChains[same].Differing)
			joined.FilterChains = append(joined.FilterChains, chain)
		} else if lower, ok := chain.below(from); ok {
			joined.FilterChains = append(joined.FilterChains, lower)
		}
	}
	return joined
}
