package bip37

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// A Capacity is how many elements the largest filter holds at some rate.
type Capacity int

// CapacityAt returns the capacity at a rate.
func CapacityAt(rate float64) Capacity { return Capacity(max(bloom.BIP37Capacity(rate), 2)) }

// Parts returns over how many filters so many elements are split.
func (c Capacity) Parts(elements int) int {
	most := int(c)
	if elements <= most*19/20 {
		return 1
	}
	usual := most * 4 / 5 // new coins can all fall to one of them
	return (elements + usual - 1) / usual
}

// filters are a target's elements, split over one or more parts.
type filters struct {
	target   source.Target
	set      *filterload.Set
	outgrown bool // jobs under way may finish with them, but no new one starts
}

func (f *filters) parts() int { return f.set.Plan().Filters }

// A lack is an outpoint that a part was loaded without.
type lack struct {
	source.Awaited
	part int
}

// await adds the outpoints that belong to the target.
func (f *filters) await(awaited []source.Awaited) (lacks []lack) {
	for _, a := range awaited {
		if f.target.Awaits(a) {
			part, _ := f.set.Add(a.OutPoint, a.Script)
			lacks, f.outgrown = append(lacks, lack{a, part}), f.outgrown || f.set.Outgrown(part)
		}
	}
	return lacks
}

// partHolding returns the part that has op, if one does.
func (f *filters) partHolding(op wire.OutPoint) (part int, ok bool) {
	part, added := f.set.Add(op, nil)
	if added {
		f.set.Remove(op)
	}
	return part, !added
}

// partPaying returns the part that has script. A coin that was known when the
// filters were built, as a pending one may be, can lie in another.
func (f *filters) partPaying(script []byte) int {
	nobodys := wire.OutPoint{Index: wire.MaxPrevOutIndex}
	part, _ := f.set.Add(nobodys, script)
	f.set.Remove(nobodys)
	return part
}

// A shelf keeps the filters of the targets in use. All have one tweak and, while
// they fit, one size: different filters of one wallet can be intersected.
type shelf struct {
	plan    filterload.Plan
	rate    float64
	most    Capacity
	filters []*filters // the last used last
	err     error
}

// get returns the filters for a target, or nil after an error.
func (s *shelf) get(t source.Target, inUse func(*filters) bool) *filters {
	if i := slices.IndexFunc(s.filters, func(f *filters) bool { return f.target == t && !f.outgrown }); i >= 0 {
		f := s.filters[i]
		s.filters = append(slices.Delete(s.filters, i, i+1), f)
		return f
	}
	if s.err != nil {
		return nil
	}
	const spare = 2
	older := max(len(s.filters)-spare, 0)
	s.filters = slices.DeleteFunc(slices.Clone(s.filters), func(f *filters) bool {
		older--
		return (older >= 0 || f.outgrown) && !inUse(f)
	})
	set, err := s.build(t)
	if s.err = err; err != nil {
		return nil
	}
	f := &filters{target: t, set: set}
	s.filters = append(s.filters, f)
	return f
}

func (s *shelf) build(t source.Target) (*filterload.Set, error) {
	outpoints := slices.Collect(t.Outpoints())
	elements := len(outpoints)
	for range t.Scripts() {
		elements++
	}
	plan := s.plan
	if plan.Rate != s.rate || plan.Capacity < elements {
		// Half as much room again, so that the size seldom changes.
		plan.Rate, plan.Capacity = s.rate, min(elements*3/2+32, int(s.most))
	}
	if needed := s.most.Parts(elements); needed == 1 || plan.Filters < needed || !t.Everything() {
		plan.Filters = needed
	}
	set, err := filterload.NewSet(plan, s.rate, t.Scripts(), slices.Values(outpoints))
	if err != nil {
		return nil, err
	}
	before := s.plan.Filters
	if s.plan = set.Plan(); !t.Everything() {
		s.plan.Filters = max(s.plan.Filters, before)
	}
	return set, nil
}
