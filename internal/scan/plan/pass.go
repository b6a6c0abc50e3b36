package plan

import (
	"slices"

	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// maxUrgent is the most new blocks that go ahead of a peer's other work.
const maxUrgent = 16

// An opening is what one peer could do for one cohort.
type opening struct {
	*cohort.Cohort
	open []coverage.Range // never empty

	// A pass that starts above a block that nobody has searched is wasted if that
	// block holds a coin. Such an opening only joins others' passes.
	leads bool
	begun bool // the block below it is searched or assigned
}

func (o opening) start() int32 { return o.open[0].From }

// A pass is blocks to search for some cohorts at once.
type pass struct {
	coverage.Range
	lead    *cohort.Cohort
	cohorts []*cohort.Cohort
}

// choose picks a pass. A cohort that is on its way, or near the tip, goes first,
// the nearest before the others. Otherwise the pass starts from the lowest, and
// the others join as it reaches them.
func choose(openings []opening, tip int32) (p pass, ok bool) {
	lowest := tip + 1
	for _, o := range openings {
		if o.leads {
			lowest = min(lowest, o.start())
		}
	}
	for _, o := range openings {
		eligible := o.begun || o.start() == lowest || tip-o.start() <= (tip-lowest)/8
		if o.leads && eligible && (p.lead == nil || o.start() > p.From) {
			p.lead, p.Range = o.Cohort, o.open[0]
		}
	}
	if p.lead == nil {
		return p, false
	}
	for _, o := range openings {
		switch i := slices.IndexFunc(o.open, func(r coverage.Range) bool { return r.To >= p.From }); {
		case i < 0:
		case o.open[i].From <= p.From:
			p.cohorts, p.To = append(p.cohorts, o.Cohort), min(p.To, o.open[i].To)
		default:
			p.To = min(p.To, o.open[i].From-1)
		}
	}
	return p, true
}

// urgent reports whether the pass is a few new blocks for a cohort that has been
// searched up to them.
func (p pass) urgent(tip int32) bool {
	return p.To == tip && p.Len() <= maxUrgent && len(p.lead.Runs.Where(p.lead.Heights(p.From-1), unsearched)) == 0
}

// until returns the last block that the pass's cohorts lack in a row, or
// [coverage.Never] if that is the tip.
func (p pass) until(policy coverage.Policy, tip int32) int32 {
	until := p.To
	for _, c := range p.cohorts {
		if missing := coverage.Missing(c.Runs, policy, coverage.Range{From: p.From, To: tip}); len(missing) > 0 && missing[0].From == p.From {
			until = max(until, missing[0].To)
		}
	}
	if until == tip {
		return coverage.Never
	}
	return until
}

func unsearched(e coverage.Evidence) bool { return !e.Searched() }
