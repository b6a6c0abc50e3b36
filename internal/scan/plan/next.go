package plan

import (
	"math"
	"slices"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// Methods are the ways of searching, in the order that work is given out.
var Methods = []coverage.Method{coverage.Merkle, coverage.Filter, coverage.Whole}

// A round is a snapshot with what follows from it.
type round struct {
	*Snapshot
	workers []worker // quickest first

	lowestMissing int32
	blocksLeft    int  // from there to the tip
	elements      int  // scripts and coins of the groups that lack blocks
	newBlocks     bool // some group may lack just a few new blocks
	growthLikely  bool // see [round.heightsNow]

	// These are zero unless the search by merkle blocks is shared; see share.go.
	shared       bool
	searchAhead  int32 // how far above the first unsearched block a searcher may start
	maxUnchecked int   // how many blocks may await a checker before searchers help
}

func newRound(s *Snapshot) *round {
	r := &round{Snapshot: s, lowestMissing: s.Tip + 1, elements: s.Coins}
	scripts := 0
	for i := range s.Groups {
		g := &s.Groups[i]
		scripts += g.Size
		missing := coverage.Missing(g.Runs, s.Policy, g.Heights)
		if len(missing) == 0 {
			continue
		}
		r.lowestMissing = min(r.lowestMissing, missing[0].From)
		r.elements += g.Size
		if g.hasFewNewBlocks(missing, s.Tip) {
			r.newBlocks = true
		}
	}
	r.blocksLeft = int(s.Tip-r.lowestMissing) + 1
	if r.blocksLeft == 0 {
		r.elements += scripts
	}
	r.workers = r.findWorkers()
	r.assignRoles()
	r.growthLikely = slices.ContainsFunc(s.Groups, func(g Group) bool {
		aboveGrowth := coverage.Between(g.GrewAt, g.Heights.To)
		return g.GrewAt > g.Heights.From && r.firstUnsearched(g.Runs, aboveGrowth) != coverage.Never
	})
	return r
}

// hasFewNewBlocks reports whether only the last few blocks are missing, or unsearched.
func (g *Group) hasFewNewBlocks(missing []coverage.Range, tip int32) bool {
	last := missing[len(missing)-1]
	if last.To != tip {
		return false
	}
	return last.Len() <= maxUrgent || (g.Runs.At(tip-maxUrgent).Searched() && !g.Runs.At(tip).Searched())
}

func (r *round) peer(id peers.ID) *Peer {
	for i := range r.Peers {
		if r.Peers[i].ID == id {
			return &r.Peers[i]
		}
	}
	return nil
}

func (r *round) roleOf(id peers.ID) role {
	for i := range r.workers {
		if r.workers[i].ID == id {
			return r.workers[i].role
		}
	}
	return reserve
}

// identityOf returns "" for whole blocks that were assigned to a peer which has gone.
// Any peer may bring those.
func (r *round) identityOf(t *Task) string {
	if p := r.peer(t.Peer); p != nil {
		return p.Identity
	}
	return ""
}

// Next returns the next piece of work to give out, if there is one.
func Next(s *Snapshot) (Assignment, bool) {
	r := newRound(s)
	if r.blocksLeft == 0 {
		return Assignment{}, false
	}
	for _, method := range Methods {
		for i := range r.workers {
			w := &r.workers[i]
			if !w.methods.Has(method) || !w.State.GetsWork() {
				continue
			}
			if a, ok := r.workFor(w, method); ok {
				return a, true
			}
		}
	}
	return r.nextTrial()
}

// Preferred returns the method that is used first with today's peers, or 0 if none can serve.
func Preferred(s *Snapshot) coverage.Method {
	r := newRound(s)
	for _, method := range Methods {
		for _, w := range r.workers {
			if w.needsTrial {
				return coverage.Merkle
			}
			if !w.methods.Has(method) {
				continue
			}
			if method == coverage.Filter && r.auto() && wholeBeatsFilters(r.elements) {
				return coverage.Whole
			}
			return method
		}
	}
	return 0
}

// PrefersFilters reports whether the wallet is too large for BIP37 to be the better way.
func PrefersFilters(s *Snapshot) bool {
	elements := s.Coins
	for i := range s.Groups {
		elements += s.Groups[i].Size
	}
	return s.Costs.filtersBeatMerkle(elements, math.MaxInt)
}

// nextTrial measures the speed of an idle peer that has no role for lack of that.
func (r *round) nextTrial() (Assignment, bool) {
	for i := range r.workers {
		w := &r.workers[i]
		if !w.needsTrial || w.role != reserve || w.InFlight > 0 {
			continue
		}
		// Blocks near those to be searched take the peer about as long.
		heights := w.HeightsNow.Intersect(coverage.Above(min(r.lowestMissing, w.HeightsNow.To-peers.TrialAnswers)))
		task := Task{Peer: w.ID, Method: coverage.Merkle, Range: heights.First(peers.TrialAnswers)}
		return Assignment{Task: task}, true
	}
	return Assignment{}, false
}

// workFor looks for blocks that nobody has in hand, and then, for an idle worker in a shared
// scan, for those that a much slower peer has.
func (r *round) workFor(w *worker, method coverage.Method) (Assignment, bool) {
	if !r.newBlocks && r.room(w, method, w.depth, w.Merkle.Parts) == 0 {
		return Assignment{}, false // this spares most steps the search for work
	}
	q := inquiry{round: r, worker: w, method: method}
	if a, ok := q.assignment(); ok {
		return a, true
	}
	if r.shared && method == coverage.Merkle && w.role != reserve && w.Merkle.Backlog == 0 {
		q.takeOver = true
		return q.assignment()
	}
	return Assignment{}, false
}

func (q *inquiry) assignment() (Assignment, bool) {
	var candidates []candidate
	for i := range q.Groups {
		if c, ok := q.candidateFor(&q.Groups[i]); ok {
			candidates = append(candidates, c)
		}
	}
	b, ok := chooseBatch(candidates, q.Tip)
	if !ok {
		return Assignment{}, false
	}
	a := Assignment{
		Task:  Task{Peer: q.worker.ID, Method: q.method, Range: b.Range, Groups: b.groupIDs(), Urgent: b.urgent(q.Tip)},
		Until: coverage.Never,
		Depth: q.worker.depth,
	}
	if q.mustWait(a.Urgent) {
		return Assignment{}, false
	}
	if q.method == coverage.Merkle {
		a.Until = b.until(q.Policy, q.Tip, q.shared)
	}
	elements := b.scripts() + q.Coins
	if q.wholeIsBetter(elements, b.From) {
		if q.hasOtherTasksFor(a.Groups) {
			return Assignment{}, false // they could bring a coin that later blocks are searched without
		}
		a.Method = coverage.Whole
	}
	if !a.Urgent {
		a.Range = a.First(q.limit(&a, elements))
	}
	a.Sole = q.isSole(b.lead, a.From)
	return a, a.Len() > 0
}

// mustWait reports whether the worker is about to answer something that may make the work
// needless, or has lent its filter to the mempool. Both have deadlines.
func (q *inquiry) mustWait(urgent bool) bool {
	if q.method == coverage.Filter {
		return q.worker.CheckingHeader
	}
	paused := q.method == coverage.Merkle && q.worker.Merkle.Paused
	return !urgent && (paused || q.worker.CheckingHeader)
}

func (q *inquiry) wholeIsBetter(elements int, from int32) bool {
	switch {
	case q.method == coverage.Whole:
		return true
	case q.Audit:
		return false
	case q.method == coverage.Filter:
		return q.auto() && wholeBeatsFilters(elements)
	}
	blocks := int(q.Tip-from) + 1
	answering := min(q.Policy.Want, len(q.workers))
	return q.Costs.wholeBeatsMerkle(elements, blocks, answering, q.auto())
}

// hasOtherTasksFor reports whether the worker is searching for groups by another method
// than whole blocks.
func (q *inquiry) hasOtherTasksFor(groups []int) bool {
	return slices.ContainsFunc(q.InFlight, func(t Task) bool {
		return t.Method != coverage.Whole && t.Peer == q.worker.ID && slices.Equal(t.Groups, groups)
	})
}

// isSole reports whether no other dependable worker could add to a group at height.
func (q *inquiry) isSole(g *Group, height int32) bool {
	evidence := g.Runs.At(height)
	for i := range q.workers {
		other := &q.workers[i]
		able := other != q.worker && other.State.Dependable() && other.HeightsNow.Contains(height)
		if able && q.Policy.Adds(evidence, other.Identity, other.methods) {
			return false
		}
	}
	return true
}

// limit returns how many blocks an assignment may have, and may lower its depth.
func (q *inquiry) limit(a *Assignment, elements int) int {
	if a.Method != coverage.Merkle {
		return q.room(q.worker, a.Method, 0, 0)
	}
	reach := q.reachAfterGrowth(a.From)
	a.Depth = min(a.Depth, reach)
	parts := max(q.Costs.Capacity.Parts(elements), q.worker.Merkle.Parts)
	return min(q.room(q.worker, coverage.Merkle, a.Depth, parts), reach)
}

// reachAfterGrowth asks for merkle blocks with care above a look-ahead's growth, since the
// next growth would have them all asked for again.
func (r *round) reachAfterGrowth(from int32) int {
	const leastReach = 64
	reach := math.MaxInt
	for i := range r.Groups {
		if grewAt := r.Groups[i].GrewAt; grewAt > 0 && from >= grewAt {
			reach = min(reach, max(int(from-grewAt)/2, leastReach))
		}
	}
	return reach
}

// room returns how many blocks a worker can take on. depth and parts are for merkle blocks.
func (r *round) room(w *worker, method coverage.Method, depth, parts int) int {
	switch {
	case method == coverage.Filter:
		return r.FilterRoom
	case method == coverage.Whole:
		return roomBelow(r.Costs.wholeDepth(), r.WholeBacklog)
	case parts <= 1:
		return roomBelow(min(depth, w.Merkle.MaxDepth), w.Merkle.Backlog)
	case w.Merkle.Backlog > 0:
		return 0
	}
	// What was answered under only some of the filters is lost with the connection.
	survivable := w.Merkle.AnswersPerConnection / (2 * parts)
	return min(max(survivable, 1), blocksPerPart)
}

// roomBelow waits until a good share of depth is free, which makes for few messages.
func roomBelow(depth, backlog int) int {
	room := depth - backlog
	if room < max(depth/4, 1) {
		return 0
	}
	return room
}
