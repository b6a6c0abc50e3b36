package plan

import (
	"cmp"
	"slices"

	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// Methods are the ways of searching, in the order that work is given out.
var Methods = []coverage.Method{coverage.Merkle, coverage.Filter, coverage.Whole}

// A Planner keeps the sources supplied with work.
type Planner struct {
	Terms
	Costs   Costs
	Cohorts *cohort.Registry
	Sources map[coverage.Method]source.Source

	// Used is the first of the methods on offer when work was last given out.
	Used coverage.Method

	// Withheld reports whether p is to get no work by a method for now, but for
	// urgent merkle blocks and whole blocks.
	Withheld func(p *roster.Peer, method coverage.Method) bool
}

// A task is an assignment under way.
type task struct {
	source.Assignment
	method coverage.Method
}

// A round is one giving out of work.
type round struct {
	*Planner
	crew
	policy coverage.Policy
	base   int32
	tip    int32
	tasks  []task // nil until they are needed

	// While blocks above a payment that made a look-ahead grow are unsearched, more
	// growth is likely, and the grown cohorts leave their past for later.
	scouting bool
}

// Assign gives out what is missing under the policy, as far as sources have room.
// The chain has the headers from base to tip.
func (pl *Planner) Assign(policy coverage.Policy, base, tip int32) {
	left, elements, lowest, nearTip := 0, 0, tip, false
	for _, c := range pl.Cohorts.All() {
		if missing := c.Missing(policy, tip); len(missing) > 0 {
			left, elements, lowest = max(left, int(tip-missing[0].From)+1), elements+c.Size, min(lowest, missing[0].From)
			nearTip = nearTip || tip-missing[len(missing)-1].From < maxUrgent
		}
	}
	if left == 0 {
		elements = pl.Cohorts.Everything().Size()
	}
	r := round{Planner: pl, policy: policy, base: base, tip: tip}
	r.crew = muster(&pl.Terms, left, pl.Private || pl.Costs.byFilter(elements, left))
	quiet := pl.Costs.quiet(lowest)
	if pl.Costs.Capacity.Parts(elements) > 1 {
		quiet = 0
	}
	r.form(policy.Want, len(pl.Peers.Named) == 1, quiet)
	r.scouting = slices.ContainsFunc(pl.Cohorts.All(), func(c *cohort.Cohort) bool {
		return c.Since > c.From && r.frontier(c.Runs, coverage.Range{From: c.Since, To: tip}) != coverage.Never
	})
	var first coverage.Method
	for _, method := range Methods {
		for _, h := range r.hands {
			if !h.methods.Has(method) {
				continue
			}
			if first = cmp.Or(first, method); first == coverage.Filter && r.free() && wholeOverFilters(elements) {
				first = coverage.Whole
			}
			if pl.Used == 0 {
				pl.Used = first
			}
			for !h.Overdue() && (nearTip || r.hasRoom(h, method)) && r.assign(h, method) {
				pl.Used = first
			}
		}
	}
}

func (pl *Planner) tasks() (tasks []task) {
	for _, method := range Methods {
		for a := range pl.Sources[method].Outstanding() {
			// One that carries on from a recent one only lengthens that.
			recent := tasks[max(len(tasks)-len(pl.Peers.Peers()), 0):]
			if i := slices.IndexFunc(recent, func(t task) bool {
				return t.method == method && t.Peer == a.Peer && t.Target == a.Target && t.To+1 == a.From
			}); i >= 0 {
				recent[i].To = a.To
			} else {
				tasks = append(tasks, task{a, method})
			}
		}
	}
	return tasks
}

// Busy reports whether any work is under way.
func (pl *Planner) Busy() bool { return len(pl.tasks()) > 0 }

// InUse reports whether work is under way for a cohort.
func (pl *Planner) InUse(c *cohort.Cohort) bool {
	return slices.ContainsFunc(pl.tasks(), func(t task) bool { return t.Target.Has(&c.Coverage) })
}

// hasRoom spares most steps the search for work.
func (r *round) hasRoom(h *hand, method coverage.Method) bool {
	a := source.Assignment{Peer: h.Peer, Depth: h.depth}
	if method == coverage.Whole {
		a.Depth = r.Costs.wholeDepth()
	}
	return r.Sources[method].Room(a) > 0
}

// assign gives a hand one more assignment, and reports whether there was one.
func (r *round) assign(h *hand, method coverage.Method) bool {
	if r.tasks == nil {
		r.tasks = r.Planner.tasks()
	}
	var openings []opening
	for _, c := range r.Cohorts.All() {
		if o := r.opening(h, method, c); len(o.open) > 0 {
			openings = append(openings, o)
		}
	}
	p, ok := choose(openings, r.tip)
	if !ok {
		return false
	}
	a := source.Assignment{Peer: h.Peer, Range: p.Range, Depth: h.depth, Urgent: p.urgent(r.tip)}
	if (!a.Urgent || method == coverage.Filter) && r.Withheld(h.Peer, method) {
		return false
	}
	until := coverage.Never
	if method == coverage.Merkle {
		until = p.until(r.policy, r.tip)
	}
	a.Target = r.Cohorts.Target(p.cohorts, until)
	if r.goesWhole(method, a) {
		// Merkle blocks on their way could bring a coin that voids later blocks.
		if slices.ContainsFunc(r.tasks, func(t task) bool { return t.method != coverage.Whole && t.Target == a.Target && t.Peer == h.Peer }) {
			return false
		}
		method, a.Depth = coverage.Whole, r.Costs.wholeDepth()
	}
	room := maxUrgent
	if !a.Urgent {
		room = r.room(method, a)
	}
	if room == 0 {
		return false
	}
	a.To = min(a.To, a.From+int32(room)-1)
	a.Sole = !slices.ContainsFunc(r.hands, func(other *hand) bool {
		return other != h && trusty(other.Peer) && other.span.Holds(a.From) && r.policy.Adds(p.lead.Runs.At(a.From), other.Addr, other.methods)
	})
	r.tasks = nil
	return r.Sources[method].Assign(a)
}

func (r *round) goesWhole(method coverage.Method, a source.Assignment) bool {
	switch {
	case method == coverage.Whole:
		return true
	case r.Audit:
		return false
	case method == coverage.Filter:
		return r.free() && wholeOverFilters(a.Target.Size())
	}
	return r.Costs.wholeOverMerkle(a.Target.Size(), int(r.tip-a.From)+1, min(r.policy.Want, len(r.hands)), r.free())
}

// room is the source's, but merkle blocks are asked for with care after a
// look-ahead has grown: the next growth would have them all asked for again.
func (r *round) room(method coverage.Method, a source.Assignment) int {
	const leastReach = 64
	reach := int(r.tip)
	for _, c := range r.Cohorts.All() {
		if method == coverage.Merkle && c.Since > 0 && a.From >= c.Since {
			reach = min(reach, max(int(a.From-c.Since)/2, leastReach))
		}
	}
	if reach < int(r.tip) {
		a.Depth = min(a.Depth, reach)
	}
	return min(r.Sources[method].Room(a), reach)
}

// opening works out where a hand can add to a cohort by a method, once what is
// under way, and what is better left to others, is done.
func (r *round) opening(h *hand, method coverage.Method, c *cohort.Cohort) opening {
	heights := c.Heights(r.tip)
	if r.scouting {
		heights.From = max(heights.From, c.Since)
	}
	adds := func(e coverage.Evidence) bool { return r.policy.Adds(e, h.Addr, method) }
	lacking := c.Runs.Where(heights.Within(h.span), adds)
	if c.Undated || c.From < r.base || len(lacking) == 0 {
		return opening{}
	}
	window := coverage.Range{From: lacking[0].From, To: lacking[len(lacking)-1].To}
	inOrder, expected := r.underWay(h, method, c)
	for i := range expected {
		expected[i].Range = expected[i].Within(window)
	}
	o := opening{Cohort: c, open: c.Runs.With(r.policy.Want, expected...).Where(window, adds)}
	if len(o.open) > 0 {
		own := c.Runs.With(r.policy.Want, inOrder...)
		o.leads = o.start()-r.ahead <= r.frontier(own, heights)
		o.begun = o.start() == c.Since || o.start() > c.From && (own.At(o.start()-1).Searched() || r.ahead > 0)
	}
	return o
}

// underWay returns the work for a cohort that is reported in order with what a hand
// does by a method, and all that the hand may leave to others or has already.
func (r *round) underWay(h *hand, method coverage.Method, c *cohort.Cohort) (inOrder, expected []coverage.Claim) {
	claim := func(heights coverage.Range, p *roster.Peer, by coverage.Method) coverage.Claim {
		return coverage.Claim{Range: heights, Word: coverage.Word{Peer: p.Addr, Method: by}}
	}
	inOrder, expected = make([]coverage.Claim, 0, len(r.tasks)), make([]coverage.Claim, 0, len(r.tasks))
	for _, t := range r.tasks {
		if !t.Target.Has(&c.Coverage) {
			continue
		}
		if t.method == coverage.Whole || t.method == method && (method == coverage.Filter || t.Peer == h.Peer) {
			inOrder = append(inOrder, claim(t.Range, t.Peer, t.method))
		}
		if t.method == coverage.Whole || t.Peer == h.Peer || trusty(t.Peer) && (t.method != coverage.Merkle || !h.inCrew || r.inCrew(t.Peer)) {
			expected = append(expected, claim(t.Range, t.Peer, t.method))
		}
		// Once another peer has sent a new block's filter, one filter header hears this one.
		if t.Urgent && t.method == coverage.Filter && method == coverage.Filter && trusty(t.Peer) {
			expected = append(expected, claim(t.Range, h.Peer, method))
		}
	}
	for _, other := range r.hands {
		if method == coverage.Merkle && other.inCrew && !h.inCrew ||
			method == coverage.Filter && other.methods.Has(coverage.Merkle) && (other == h || trusty(other.Peer)) {
			expected = append(expected, claim(other.span, other.Peer, coverage.Merkle))
		}
	}
	return inOrder, expected
}
