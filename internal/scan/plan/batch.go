package plan

import (
	"slices"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// maxUrgent is the most new blocks that go ahead of a peer's other work.
const maxUrgent = 16

// maxEarly is how far below its first block a group may join a batch; see [Group.JoinsEarly].
const maxEarly = 4000

// A batch is blocks to search for some groups at once.
type batch struct {
	coverage.Range
	lead   *Group // whose first open block it starts at
	groups []*Group
}

// chooseBatch starts from the lowest open block, and other groups join as it reaches
// theirs. But a group that is under way, or near the tip, does not wait for that: of
// those the highest goes first.
func chooseBatch(candidates []candidate, tip int32) (batch, bool) {
	lowest := tip + 1
	for _, c := range candidates {
		if c.mayLead {
			lowest = min(lowest, c.start())
		}
	}
	var b batch
	for _, c := range candidates {
		nearTip := tip-c.start() <= (tip-lowest)/8
		eligible := c.mayLead && (c.start() == lowest || c.underWay || nearTip)
		if eligible && (b.lead == nil || c.start() > b.From) {
			b.lead = c.Group
			b.Range = c.open[0]
		}
	}
	if b.lead == nil {
		return b, false
	}
	for _, c := range candidates {
		b.join(c)
	}
	return b, true
}

// join adds a group that lacks the batch's first block, and ends the batch where the
// group's needs change.
func (b *batch) join(c candidate) {
	i := slices.IndexFunc(c.open, func(r coverage.Range) bool { return r.To >= b.From })
	if i < 0 {
		return
	}
	open := c.open[i]
	startsSoon := open.From == c.Heights.From && open.From <= b.To && open.From-b.From <= maxEarly
	if open.From <= b.From || (startsSoon && c.JoinsEarly) {
		b.groups = append(b.groups, c.Group)
		b.To = min(b.To, open.To)
	} else {
		b.To = min(b.To, open.From-1)
	}
}

func (b *batch) groupIDs() []int {
	ids := make([]int, len(b.groups))
	for i, g := range b.groups {
		ids[i] = g.ID
	}
	return ids
}

func (b *batch) scripts() int {
	scripts := 0
	for _, g := range b.groups {
		scripts += g.Size
	}
	return scripts
}

// urgent reports whether the batch is a few new blocks for a group that has been
// searched up to them.
func (b *batch) urgent(tip int32) bool {
	if b.To != tip || b.Len() > maxUrgent {
		return false
	}
	below := b.lead.Heights.Intersect(coverage.Below(b.From))
	return len(b.lead.Runs.Unsearched(below)) == 0
}

// until returns the last block that the batch's groups lack, or [coverage.Never] if that
// is the tip. Unless wholeRest is set, only blocks in a row from the batch count.
func (b *batch) until(policy coverage.Policy, tip int32, wholeRest bool) int32 {
	until := b.To
	for _, g := range b.groups {
		missing := coverage.Missing(g.Runs, policy, coverage.Between(b.From, tip))
		if len(missing) > 0 && wholeRest {
			until = max(until, coverage.Bounds(missing).To)
		} else if len(missing) > 0 && missing[0].From == b.From {
			until = max(until, missing[0].To)
		}
	}
	if until == tip {
		return coverage.Never
	}
	return until
}
