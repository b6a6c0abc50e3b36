package node

import (
	"context"
	"errors"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
)

// recheckInterval is how often payments that are deep enough, but not yet known to
// stand, are judged again while part of the scan is unfinished.
const recheckInterval = time.Second

// runGrace is how long a new node waits for a Run that may be starting in another
// goroutine, before it answers from the last sync.
const runGrace = time.Second

// tipTrust records what the steps so far have shown of the tip.
type tipTrust struct {
	// doubted is set from the start of a run until it follows the tip, and whenever it
	// ceases to. It outlasts the run, so that stopping never makes anything paid.
	doubted bool

	// everFollowed is set once the tip has been the network's, in this process or at
	// the last sync before it.
	everFollowed bool

	// caughtUp is set once a run's peers have told all of their blocks and mempools. It is
	// cleared when payments may have been missed: by doubt, or by a reorg.
	caughtUp bool
}

// observe takes in a step of a run.
func (t *tipTrust) observe(following bool) {
	t.doubted = !following
	t.everFollowed = t.everFollowed || following
	t.caughtUp = t.caughtUp && following
}

// observeStep brings the trust up to date after a step of a run.
func (s *State) observeStep(out *scan.Output) {
	following := s.Following()
	s.trust.observe(following)
	if following && (out.Reorg != nil || !s.trust.caughtUp) {
		outcome := s.outcome()
		s.trust.caughtUp = outcome == scan.Finished || outcome == scan.FinishedLate
	}
}

// trustedScan is the scan as the rule for "paid" may rely on it.
type trustedScan struct{ *State }

func (s trustedScan) Following() bool {
	if !s.Running() && (s.trust.doubted || s.awaitsFirstRun()) {
		return false
	}
	return s.State.Following()
}

func (s trustedScan) Searched(script []byte) bool { return s.Scanner.Searched(script) }

// awaitsFirstRun reports whether a run is expected, and has not begun.
func (s *State) awaitsFirstRun() bool { return s.runExpected && s.lastOptions == nil }

// shouldRecheck reports whether what is held back for want of a current scan should be
// judged again.
func (s *State) shouldRecheck(now time.Time) bool {
	holdsBack := s.builder.HoldsBack() || s.orders.Waiting()
	if !holdsBack || !(trustedScan{s}).Following() {
		s.recheck.reset()
		return false
	}
	return s.recheck.fire(now, s.Synced(""), s.trust.caughtUp)
}

// A recheckTimer fires at once when the scan catches up or falls behind, and else
// every [recheckInterval].
type recheckTimer struct {
	firedAt          time.Time
	synced, caughtUp bool // then
}

// reset has it fire at the next call.
func (t *recheckTimer) reset() { t.firedAt = time.Time{} }

// fire reports whether it is time, and if so starts the next interval.
func (t *recheckTimer) fire(now time.Time, synced, caughtUp bool) bool {
	unchanged := synced == t.synced && caughtUp == t.caughtUp
	if unchanged && now.Sub(t.firedAt).Abs() < recheckInterval {
		return false
	}
	*t = recheckTimer{firedAt: now, synced: synced, caughtUp: caughtUp}
	return true
}

// ExpectRun says that this process is about to call Sync or Run. Until it does, nothing
// is said to be paid on the word of the last sync.
func (n *Node) ExpectRun() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.shared.runExpected = true
}

// awaitStartingRun lets a program call `go node.Run(...)` and go straight on, without
// being answered as if it would never run. It returns once a run has begun, or ctx has
// ended, or runGrace has passed. After that has passed once, it returns at once.
func (n *Node) awaitStartingRun(ctx context.Context) {
	grace, cancel := context.WithTimeout(ctx, runGrace)
	defer cancel()
	err := n.Wait(grace, func(s *State) (bool, error) {
		return s.lastOptions != nil || s.runExpected || s.runGraceOver, nil
	})
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.shared.runGraceOver = true
	}
}
