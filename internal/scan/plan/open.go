package plan

import (
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// leastTakeOverGain is how much sooner an idle worker must finish another's task to
// repeat it.
const leastTakeOverGain = 250 * time.Millisecond

// An inquiry asks what one worker could do by one method.
type inquiry struct {
	*round
	worker *worker
	method coverage.Method

	// takeOver lets it repeat the tasks of slower peers, since it has nothing else to do.
	takeOver bool
}

// A candidate is what the worker could do for one group.
type candidate struct {
	*Group
	open []coverage.Range // never empty

	// mayLead is set if a batch may start at the first open block. One that starts above
	// an unsearched block is wasted if that holds a coin, so it may only join others.
	mayLead bool

	// underWay is set if the block below is searched or assigned.
	underWay bool
}

func (c *candidate) start() int32 { return c.open[0].From }

// candidateFor works out where the worker can add to a group, once what is in flight,
// and what is better left to others, is done.
func (q *inquiry) candidateFor(g *Group) (candidate, bool) {
	heights := q.heightsNow(g)
	adds := func(e coverage.Evidence) bool { return q.Policy.Adds(e, q.worker.Identity, q.method) }
	lacking := g.Runs.Where(heights.Intersect(q.worker.HeightsNow), adds)
	if len(lacking) == 0 {
		return candidate{}, false
	}
	bounds := coverage.Bounds(lacking)
	expected := g.Runs.With(q.Policy.Want, q.expectedAnswers(g, bounds)...)
	open := expected.Where(bounds, adds)
	if q.method == coverage.Merkle && q.shared && q.worker.role != reserve {
		open = q.shareOf(g, heights, open, expected)
	} else {
		open = q.newBlocksFirst(g, heights, open)
	}
	if len(open) == 0 {
		return candidate{}, false
	}

	c := candidate{Group: g, open: open}
	inOrder := g.Runs.With(q.Policy.Want, q.answersInOrder(g)...)
	c.mayLead = c.start()-q.searchAhead <= q.firstUnsearched(inOrder, heights)
	continues := q.shared || inOrder.At(c.start()-1).Searched()
	c.underWay = c.start() == g.GrewAt || (c.start() > g.Heights.From && continues)
	return c, true
}

// heightsNow returns the heights of a group that are to be searched at present. While
// blocks above a payment that made a look-ahead grow are unsearched, more growth is
// likely. The new groups then leave their past for later, so that it is searched once.
func (r *round) heightsNow(g *Group) coverage.Range {
	heights := g.Heights
	if r.growthLikely {
		heights.From = max(heights.From, g.GrewAt)
	}
	return heights
}

// firstUnsearched returns the lowest block of heights that is unsearched and that a
// dependable worker can serve, or [coverage.Never].
func (r *round) firstUnsearched(runs coverage.Runs, heights coverage.Range) int32 {
	for part, e := range runs.Over(heights) {
		if e.Searched() {
			continue
		}
		lowest := coverage.Never
		for i := range r.workers {
			w := &r.workers[i]
			if servable := w.HeightsNow.Intersect(part); servable.Len() > 0 && w.State.Dependable() {
				lowest = min(lowest, servable.From)
			}
		}
		if lowest != coverage.Never {
			return lowest
		}
	}
	return coverage.Never
}

// newBlocksFirst has a worker leave its check of old blocks for the newer ones that
// nobody is searching, so that the wallet follows the tip meanwhile.
func (q *inquiry) newBlocksFirst(g *Group, heights coverage.Range, open []coverage.Range) []coverage.Range {
	if len(open) == 0 {
		return nil
	}
	unsearched := coverage.Between(q.firstUnsearched(g.Runs, heights), heights.To)
	oldBlocks := int(unsearched.From - open[0].From)
	if unsearched.Len() == 0 || oldBlocks <= max(unsearched.Len(), maxUrgent) {
		return open
	}
	othersSearch := slices.ContainsFunc(q.InFlight, func(t Task) bool {
		inNewBlocks := t.To >= unsearched.From && slices.Contains(t.Groups, g.ID)
		return inNewBlocks && t.Peer != q.worker.ID && q.reliesOn(&t)
	})
	if newer := within(open, unsearched); len(newer) > 0 && !othersSearch {
		return newer
	}
	return open
}

// shareOf returns the open blocks that fall to the worker's role in a shared scan.
func (q *inquiry) shareOf(g *Group, heights coverage.Range, open []coverage.Range, expected coverage.Runs) []coverage.Range {
	frontier := q.firstUnsearched(g.Runs, heights)
	toCheck := within(open, coverage.Below(frontier))
	if q.worker.role == checker || frontier == coverage.Never {
		return toCheck
	}
	toSearch := expected.Unsearched(coverage.Between(frontier, heights.To))
	if len(toSearch) == 0 {
		return toCheck
	}
	fewNewBlocks := heights.To-frontier < maxUrgent
	checksLag := coverage.Count(toCheck) > q.maxUnchecked && !fewNewBlocks
	tooFarAhead := q.searchAhead > 0 && toSearch[0].From > frontier+q.searchAhead
	if checksLag || tooFarAhead {
		return toCheck
	}
	return toSearch
}

func within(ranges []coverage.Range, bounds coverage.Range) []coverage.Range {
	var parts []coverage.Range
	for _, r := range ranges {
		if part := r.Intersect(bounds); part.Len() > 0 {
			parts = append(parts, part)
		}
	}
	return parts
}

func answerOf(identity string, method coverage.Method, heights coverage.Range) coverage.AnsweredRange {
	return coverage.AnsweredRange{Range: heights, Answer: coverage.Answer{Peer: identity, Method: method}}
}

// answersInOrder returns the tasks for a group that will be reported before a new one of
// the worker's, and whose coins that will therefore be searched for.
func (q *inquiry) answersInOrder(g *Group) []coverage.AnsweredRange {
	var answers []coverage.AnsweredRange
	for i := range q.InFlight {
		t := &q.InFlight[i]
		sameQueue := t.Method == q.method && (t.Method == coverage.Filter || t.Peer == q.worker.ID)
		if (sameQueue || t.Method == coverage.Whole) && slices.Contains(t.Groups, g.ID) {
			answers = append(answers, answerOf(q.identityOf(t), t.Method, t.Range))
		}
	}
	return answers
}

// expectedAnswers returns those within bounds that the worker may count on for a group:
// its own, others' that are in flight, and those that others will be asked for.
func (q *inquiry) expectedAnswers(g *Group, bounds coverage.Range) []coverage.AnsweredRange {
	var answers []coverage.AnsweredRange
	expect := func(identity string, method coverage.Method, heights coverage.Range) {
		if heights = heights.Intersect(bounds); heights.Len() > 0 {
			answers = append(answers, answerOf(identity, method, heights))
		}
	}
	for i := range q.InFlight {
		t := &q.InFlight[i]
		if !slices.Contains(t.Groups, g.ID) || !q.reliesOn(t) {
			continue
		}
		expect(q.identityOf(t), t.Method, t.Range)
		if t.Urgent && t.Method == coverage.Filter && q.method == coverage.Filter {
			// Once another peer has sent a new block's filter, this one need only give its header.
			expect(q.worker.Identity, coverage.Filter, t.Range)
		}
	}
	for i := range q.workers {
		if other := &q.workers[i]; q.leavesTo(other) {
			expect(other.Identity, coverage.Merkle, other.HeightsNow)
		}
	}
	return answers
}

// reliesOn reports whether the worker takes a task for as good as done.
func (q *inquiry) reliesOn(t *Task) bool {
	if t.Method == coverage.Whole || t.Peer == q.worker.ID {
		return true
	}
	p := q.peer(t.Peer)
	if p == nil || !p.State.Dependable() {
		return false
	}
	if t.Method != coverage.Merkle || q.worker.role == reserve {
		return true
	}
	if q.roleOf(t.Peer) == reserve && !p.Merkle.Paused {
		return false // it has lost its role to a quicker peer
	}
	return !q.takeOver || !q.wouldOvertake(p, t)
}

func (q *inquiry) wouldOvertake(p *Peer, t *Task) bool {
	theirs := time.Duration(p.InFlight) * p.Speed.PerAnswer
	ours := q.worker.Speed.RoundTrip + time.Duration(t.Len())*q.worker.Speed.PerAnswer
	return theirs > 2*ours+leastTakeOverGain
}

// leavesTo reports whether the worker leaves to other all that other can serve by merkle blocks.
func (q *inquiry) leavesTo(other *worker) bool {
	switch q.method {
	case coverage.Merkle:
		return q.worker.role == reserve && other.role != reserve
	case coverage.Filter: // merkle blocks take fewer bytes
		willSearch := other.methods.Has(coverage.Merkle) || other.needsTrial
		return willSearch && (other == q.worker || other.State.Dependable())
	}
	return false
}
