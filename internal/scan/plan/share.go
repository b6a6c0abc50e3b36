package plan

import (
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

// This file shares a long search by merkle blocks among more peers than must answer for
// each block. A few searchers take turns at the unsearched blocks. A coin that one finds
// wastes what the others have in flight, so each gets just enough to stay busy. The other
// peers check behind them, where nothing is wasted.

const (
	// Sharing begins only if the scan would otherwise take leastSharedTime, and gets
	// leastSpeedUp times as quick.
	leastSharedTime = time.Second
	leastSpeedUp    = 1.25

	// A stranger is shown the filter only if it adds this share to the others' speed.
	leastContribution = 1.0 / 8

	// loopTime allows for our own time between an answer and the next request.
	loopTime = 8 * time.Millisecond

	// leastSearchDepth keeps searchers from cutting the coverage into tiny runs.
	leastSearchDepth = 8

	// maxWaste is about the most merkle blocks that are wasted for each block. Even
	// a wasted answer shows its coins, so the next one about that block seldom is.
	maxWaste = 1.5
)

// shareToTheEnd lets the peers that share a scan finish it together, though what is left
// would be too little to begin sharing.
func (r *round) shareToTheEnd(able []*worker) bool {
	if r.blocksLeft <= maxUrgent {
		return false
	}
	busy := slices.DeleteFunc(slices.Clone(able), func(w *worker) bool { return w.Merkle.Backlog == 0 })
	return r.share(busy, 0)
}

// share gives out the roles for a shared scan, and reports whether that is worth it. It
// is not if the scan would take less than leastTime anyway.
func (r *round) share(able []*worker, leastTime time.Duration) bool {
	want := r.Policy.Want
	if r.Audit || r.Costs.Capacity.Parts(r.elements) > 1 {
		return false
	}
	team := r.chooseTeam(able)
	if len(team) <= want {
		return false
	}
	unsharedRate := team[want-1].Speed.Rate()
	if float64(r.blocksLeft)/unsharedRate < leastTime.Seconds() {
		return false
	}
	searchers, rate := bestSplit(team, want, r.Costs.blocksPerCoin(r.lowestMissing))
	if rate < leastSpeedUp*unsharedRate {
		return false
	}

	// Near the end the pieces get smaller, so that all peers finish together.
	timeLeft := time.Duration(float64(r.blocksLeft) / rate * float64(time.Second))
	horizon := min(reviewInterval, timeLeft/2)
	for i, w := range team {
		w.role = checker
		w.depth = w.Speed.Depth(horizon, peers.TrialAnswers)
		if i < searchers {
			w.role = searcher
		}
		if i < searchers && searchers > 1 {
			w.depth = searchDepth(w)
			r.searchAhead += 2 * int32(w.depth)
		}
	}
	r.shared = true
	r.maxUnchecked = max(int(rate*peers.WorkAhead.Seconds()), LongScan)
	return true
}

// chooseTeam returns the measured workers that have every missing block, quickest first.
func (r *round) chooseTeam(able []*worker) []*worker {
	var team []*worker
	rate := 0.0
	for _, w := range r.withinAllowance(able, len(able)) {
		hasAllBlocks := w.HeightsNow.Contains(r.lowestMissing) && w.HeightsNow.Contains(r.Tip)
		worthShowing := w.MaySeeFilter || len(team) < r.Policy.Want || w.Speed.Rate() >= leastContribution*rate
		if w.Speed.Measured() && hasAllBlocks && worthShowing {
			team = append(team, w)
			rate += w.Speed.Rate()
		}
	}
	return team
}

func searchDepth(w *worker) int { return max(w.Speed.Depth(loopTime, 0), leastSearchDepth) }

// bestSplit returns how many of the team should search, and the blocks a second that the
// scan then makes. More searchers get through new blocks sooner, but waste more.
func bestSplit(team []*worker, want int, blocksPerCoin float64) (searchers int, rate float64) {
	const leastGain = 1.1 // for one more searcher
	teamRate := 0.0
	for _, w := range team {
		teamRate += w.Speed.Rate()
	}
	searchRate := 0.0
	inFlight := 0
	for i, w := range team {
		searchRate += w.Speed.Rate()
		inFlight += searchDepth(w)
		waste := 0.0
		if i > 0 {
			waste = min(float64(inFlight)/blocksPerCoin, maxWaste)
		}
		possible := min(searchRate/(1+waste), teamRate/(float64(want)+waste))
		if want > 1 { // no peer can check itself
			possible = min(possible, (teamRate-team[0].Speed.Rate())/float64(want-1))
		}
		if possible > leastGain*rate {
			searchers = i + 1
			rate = possible
		}
	}
	return searchers, rate
}
