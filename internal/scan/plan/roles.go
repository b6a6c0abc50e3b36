package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

const (
	// LongScan is how many missing blocks make it worth measuring peers, and finding more.
	LongScan = 200

	// Where there is a choice of peers, none gets more work than this, so that the
	// choice can soon be made again.
	reviewInterval = 250 * time.Millisecond

	// While some are being measured it is this little, since sharing may be about to
	// begin, and they would stand idle behind a long assignment.
	trialReviewInterval = 25 * time.Millisecond

	// assumedSpeed ranks a peer that is not measured.
	assumedSpeed = 50 * time.Millisecond

	// A peer that needs this long for a merkle block, and slowTotal for all, answers by
	// its filter hashes if a much quicker peer can send the filters.
	slowAnswer = 50 * time.Millisecond
	slowTotal  = 20 * time.Second
)

// A role is a worker's part in the search by merkle blocks.
type role int

const (
	// A reserve gets only what the searchers and checkers cannot serve.
	reserve role = iota

	// A searcher goes through blocks that nobody has searched. Unless the scan is shared,
	// there are as many searchers as peers should answer, and each goes through all.
	searcher

	// A checker gives a further answer for blocks that are already searched. All their
	// coins are known, so its work is never wasted. Only a shared scan has checkers.
	checker
)

// A worker is a peer that can be given work.
type worker struct {
	*Peer
	methods coverage.Method
	role    role
	depth   int // how many merkle blocks it should have in flight

	// needsTrial is set if its speed should be measured before it is given a role.
	needsTrial bool
}

// findWorkers returns the peers that can serve blocks, quickest first.
func (r *round) findWorkers() []worker {
	workers := make([]worker, 0, len(r.Peers))
	for i := range r.Peers {
		p := &r.Peers[i]
		if methods := r.MethodsOf(p); methods != 0 && p.HeightsNow.Len() > 0 {
			workers = append(workers, worker{Peer: p, methods: methods})
		}
	}
	slices.SortStableFunc(workers, func(a, b worker) int { return cmp.Compare(a.rank(), b.rank()) })

	preferFilters := r.Private || r.Costs.filtersBeatMerkle(r.elements, r.blocksLeft)
	depthIfUnmeasured := peers.TrialAnswers
	if r.Lone {
		depthIfUnmeasured = peers.FirstDepth
	}
	for i := range workers {
		w := &workers[i]
		w.depth = w.Speed.Depth(peers.WorkAhead, depthIfUnmeasured)
		hasChoice := w.methods.Has(coverage.Filter) && !r.Audit
		if hasChoice && (preferFilters || r.tooSlowForMerkle(w, workers)) {
			w.methods &^= coverage.Merkle
		}
	}
	return workers
}

// rank is the time for an answer. A stranger to whom the wallet's filter would be news
// must be twice as quick as another peer to go first.
func (w *worker) rank() time.Duration {
	perAnswer := cmp.Or(w.Speed.PerAnswer, assumedSpeed)
	if !w.KnowsWallet {
		return 2 * perAnswer
	}
	return perAnswer
}

func (r *round) tooSlowForMerkle(w *worker, all []worker) bool {
	perAnswer := w.Speed.PerAnswer
	if perAnswer <= slowAnswer || perAnswer*time.Duration(r.blocksLeft) <= slowTotal {
		return false
	}
	return slices.ContainsFunc(all, func(other worker) bool {
		return other.methods.Has(coverage.Filter) && other.Speed.Measured() && 10*other.Speed.PerAnswer < perAnswer
	})
}

// assignRoles chooses who searches by merkle blocks, and how much each may have in flight.
func (r *round) assignRoles() {
	var able []*worker
	for i := range r.workers {
		w := &r.workers[i]
		if w.methods.Has(coverage.Merkle) && w.State.Dependable() && !w.Merkle.Paused {
			able = append(able, w)
		}
	}
	want := r.Policy.Want
	hasChoice := len(able) > want
	if hasChoice && r.blocksLeft >= LongScan {
		able = r.setAsideUnmeasured(able)
		if r.share(able, leastSharedTime) {
			return
		}
	}
	if hasChoice && r.shareToTheEnd(able) {
		return
	}
	horizon := reviewInterval
	if slices.ContainsFunc(r.workers, func(w worker) bool { return w.needsTrial }) {
		horizon = trialReviewInterval
	}
	for _, w := range r.withinAllowance(able, want) {
		w.role = searcher
		if hasChoice {
			w.depth = w.Speed.Depth(horizon, peers.TrialAnswers)
		}
	}
}

// setAsideUnmeasured returns the workers that may be chosen now. A stranger is not shown
// the wallet's filter before its speed is known.
func (r *round) setAsideUnmeasured(able []*worker) []*worker {
	return slices.DeleteFunc(able, func(w *worker) bool {
		w.needsTrial = !w.Speed.Measured()
		if w.needsTrial && !w.MaySeeFilter {
			w.methods &^= coverage.Merkle
			return true
		}
		return false
	})
}

// withinAllowance returns up to n of the workers, without the strangers that may no
// longer be shown the filter.
func (r *round) withinAllowance(workers []*worker, n int) []*worker {
	allowance := r.FilterAllowance
	var chosen []*worker
	for _, w := range workers {
		if len(chosen) == n {
			break
		}
		if w.MaySeeFilter {
			chosen = append(chosen, w)
		} else if allowance > 0 {
			chosen = append(chosen, w)
			allowance--
		}
	}
	return chosen
}
