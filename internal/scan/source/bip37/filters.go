package bip37

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

// A Capacity is how many elements the largest filter holds at some rate.
type Capacity int

// CapacityAt returns the capacity at a rate.
func CapacityAt(rate float64) Capacity { return Capacity(max(bloom.BIP37Capacity(rate), 2)) }

// Parts returns over how many filters so many elements are split.
func (c Capacity) Parts(elements int) int {
	if elements <= int(c)*19/20 {
		return 1
	}
	perPart := int(c) * 4 / 5 // new coins can all fall to one of them
	return (elements + perPart - 1) / perPart
}

// filters are a target's elements, split over one or more parts.
type filters struct {
	target   source.Target
	set      *filterload.Set
	outgrown bool // jobs under way may finish with them, but no new one starts
}

func (f *filters) parts() int { return f.set.Plan().Filters }

// A newOutpoint has joined a part since that was last loaded.
type newOutpoint struct {
	source.Awaited
	part int
}

// addOutpoints adds those that belong to the target.
func (f *filters) addOutpoints(awaited []source.Awaited) []newOutpoint {
	var added []newOutpoint
	for _, op := range awaited {
		if !f.target.Awaits(op) {
			continue
		}
		part, _ := f.set.Add(op.OutPoint, op.Script)
		added = append(added, newOutpoint{Awaited: op, part: part})
		if f.set.Outgrown(part) {
			f.outgrown = true
		}
	}
	return added
}

// partsMatching returns the parts that match a confirmed transaction.
func (f *filters) partsMatching(r *wallet.Record, ledger source.Ledger) []int {
	var parts []int
	for _, op := range source.Paid(f.target.Pays, r) {
		parts = append(parts, f.partWithScript(r.Tx.TxOut[op.Index].PkScript))
	}
	for _, op := range source.Spent(f.target.Pays, ledger, r) {
		if part, ok := f.partWithOutpoint(op); ok {
			parts = append(parts, part)
		}
	}
	return parts
}

// partWithOutpoint returns the part that has op, if one does.
func (f *filters) partWithOutpoint(op wire.OutPoint) (part int, ok bool) {
	part, added := f.set.Add(op, nil)
	if added {
		f.set.Remove(op)
	}
	return part, !added
}

// partWithScript returns the part that has script, which is where a new coin of that
// script would go. One that was known when the filters were built can lie in another.
func (f *filters) partWithScript(script []byte) int {
	imaginary := wire.OutPoint{Index: wire.MaxPrevOutIndex}
	part, _ := f.set.Add(imaginary, script)
	f.set.Remove(imaginary)
	return part
}

// A filterCache keeps the filters of the targets in use. All have one tweak and, while
// they fit, one size: different filters of one wallet can be intersected.
type filterCache struct {
	plan     filterload.Plan
	rate     float64
	capacity Capacity
	entries  []*filters // the last used last
	err      error
}

// get returns the filters for a target, or nil after an error.
func (c *filterCache) get(t source.Target, inUse func(*filters) bool) *filters {
	i := slices.IndexFunc(c.entries, func(f *filters) bool { return f.target == t && !f.outgrown })
	if i >= 0 {
		f := c.entries[i]
		c.entries = append(slices.Delete(c.entries, i, i+1), f)
		return f
	}
	if c.err != nil {
		return nil
	}
	c.evict(inUse)
	set, err := c.build(t)
	if err != nil {
		c.err = err
		return nil
	}
	f := &filters{target: t, set: set}
	c.entries = append(c.entries, f)
	return f
}

// evict keeps the filters that are in use, and the latest few.
func (c *filterCache) evict(inUse func(*filters) bool) {
	const latest = 2
	var kept []*filters
	for i, f := range c.entries {
		recent := i >= len(c.entries)-latest
		if inUse(f) || (recent && !f.outgrown) {
			kept = append(kept, f)
		}
	}
	c.entries = kept
}

func (c *filterCache) build(t source.Target) (*filterload.Set, error) {
	outpoints := slices.Collect(t.Outpoints())
	elements := len(outpoints)
	for range t.Scripts() {
		elements++
	}
	plan := c.plan
	if plan.Rate != c.rate || plan.Capacity < elements {
		plan.Rate = c.rate
		// Half as much room again, so that the size seldom changes.
		plan.Capacity = min(elements*3/2+32, int(c.capacity))
	}
	needed := c.capacity.Parts(elements)
	keepsParts := t.Everything() && needed > 1 && plan.Filters >= needed
	if !keepsParts {
		plan.Filters = needed
	}
	set, err := filterload.NewSet(plan, c.rate, t.Scripts(), slices.Values(outpoints))
	if err != nil {
		return nil, err
	}
	partsBefore := c.plan.Filters
	c.plan = set.Plan()
	if !t.Everything() {
		c.plan.Filters = max(c.plan.Filters, partsBefore)
	}
	return set, nil
}
