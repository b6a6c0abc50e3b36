package scan

import (
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/headers"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// A Reason says why a wallet is not synced. Its text is shown to users.
type Reason string

// The reasons. The first that fits applies.
const (
	// NoPeer means that no peer is answering, or without a run, that the last one did
	// not end on a confirmed tip.
	NoPeer Reason = "no_peer"

	// Headers means that peers are still sending headers, or too few have shown their tips.
	Headers Reason = "headers"

	// ClockBehind means that peers have blocks which our clock puts in the future.
	ClockBehind Reason = "clock"

	// TipNotHeld means that no peer which is answering has our best block.
	TipNotHeld Reason = "tip_not_held"

	// LowWork means that the chain has less work than the network's is known to have.
	LowWork Reason = "low_work"

	// Scanning means that blocks are left to search, or a birthday has no height yet.
	Scanning Reason = "scanning"

	// Synced is the absence of a reason.
	Synced Reason = ""
)

var reasonByTip = map[headers.TipStatus]Reason{
	headers.NoPeer:        NoPeer,
	headers.Downloading:   Headers,
	headers.AwaitingPeers: Headers,
	headers.FutureBlocks:  ClockBehind,
	headers.NotHeld:       TipNotHeld,
}

// A SyncStatus is the one answer to "are we synced, and if not, why?". It holds once the last
// step's output is stored. Without a run, it is as of the last one.
type SyncStatus struct {
	Reason Reason

	// Scanned is the height up to which nothing is left to search.
	Scanned int32
}

// Synced reports whether every block up to a trusted tip has been searched as the
// settings ask.
func (st SyncStatus) Synced() bool { return st.Reason == Synced }

// TipTrusted reports whether our tip can be taken for the network's, so that a
// transaction's depth below it means something.
func (st SyncStatus) TipTrusted() bool { return st.Reason == Synced || st.Reason == Scanning }

// SyncStatus speaks of the named wallet, or of all if name is empty.
func (s *Scanner) SyncStatus(name string) SyncStatus {
	return s.statusOf(s.workLeft(s.groups.Of(name)))
}

// Covers reports whether script is watched, and no block is missing for it.
func (s *Scanner) Covers(script []byte) bool {
	having := s.groups.Having(script)
	return len(having) > 0 && s.workLeft(having).none()
}

// Searched reports whether script is watched, and every block has an answer for it: from
// one peer, or from as many as [Config.CrossCheck] gives. Unlike [Scanner.Covers], it does
// not wait for the further answers that today's peers could add.
func (s *Scanner) Searched(script []byte) bool {
	having := s.groups.Having(script)
	lacksAnswers := func(g *groups.Group) bool {
		return s.hasUnsearchedBlocks(g) || len(g.Runs.Where(g.Heights(s.chain.Height()), s.policy.TooFewPeers)) > 0
	}
	return len(having) > 0 && !slices.ContainsFunc(having, lacksAnswers)
}

func (s *Scanner) hasUnsearchedBlocks(g *groups.Group) bool {
	if s.dates.awaitsHeight(g) || s.dates.mayMoveBack(g.Wallet) {
		return true
	}
	return len(g.Runs.Unsearched(g.Heights(s.chain.Height()))) > 0
}

func (s *Scanner) statusOf(w work) SyncStatus {
	status := SyncStatus{Scanned: w.scanned}
	switch tip := s.tipStatus(); {
	case tip != headers.Confirmed:
		status.Reason = reasonByTip[tip]
	case s.chain.BelowMinimumWork():
		status.Reason = LowWork
	case !w.none():
		status.Reason = Scanning
	}
	return status
}

// tipStatus goes by the peers during a run, and otherwise by what the last run stored.
func (s *Scanner) tipStatus() headers.TipStatus {
	switch {
	case s.cfg.online():
		return s.headers.Tips.Status()
	case s.stored.ConfirmedTip == s.chain.Height():
		return headers.Confirmed
	}
	return headers.NoPeer
}

// work is what is left to search for some groups.
type work struct {
	scanned int32 // nothing is missing up to this height
	blocks  int   // the most that one group lacks
	undated bool  // a birthday must be given its height first
}

func (w work) none() bool { return w.blocks == 0 && !w.undated }

func (s *Scanner) workLeft(list []*groups.Group) work {
	tip := s.chain.Height()
	w := work{scanned: tip}
	for _, g := range list {
		if s.dates.awaitsHeight(g) {
			w.scanned = 0
		}
		if s.dates.awaitsHeight(g) || s.dates.mayMoveBack(g.Wallet) {
			w.undated = true
		}
		if missing := g.Missing(s.policy, tip); len(missing) > 0 {
			w.scanned = min(w.scanned, missing[0].From-1)
			w.blocks = max(w.blocks, coverage.Count(missing))
		}
	}
	return w
}

// An Outcome is the one answer to "is this sync over?".
type Outcome int

// The outcomes.
const (
	// Working has more to hear from peers.
	Working Outcome = iota

	// Finished has heard all that the peers here have to tell, of blocks and mempools.
	// The wallet is then synced, unless the chain has too little work.
	Finished

	// FinishedLate has timed out, but only on what the wallet can do without, such as
	// one peer's mempool.
	FinishedLate

	// TimedOut has made no progress for the timeout.
	TimedOut

	// Unserved cannot get on, because no peer offers what the mode needs.
	Unserved

	// Impossible cannot get on for another reason, such as that every peer was banned.
	Impossible
)

// Failed reports whether a sync should end with the error of [Scanner.Explain].
func (o Outcome) Failed() bool { return o >= TimedOut }

// Outcome says how a run with peers stands.
func (s *Scanner) Outcome(timeout time.Duration) Outcome {
	work := s.workLeft(s.groups.All())
	diagnosis := s.diagnoseAt(work.scanned + 1)
	heardBlocks := work.none() && s.heardAllOfBlocks(diagnosis)
	timedOut := s.Idle() > timeout
	switch {
	case heardBlocks && s.mempoolDone(s.mempoolScan()) && s.broadcasts.Done():
		return Finished
	case timedOut && (heardBlocks || s.statusOf(work).Synced()):
		return FinishedLate
	case diagnosis.hopeless() && len(s.peers.All()) > 0 && !s.peers.Any(diagnosis.suits):
		return Unserved
	case diagnosis.hopeless():
		return Impossible
	case timedOut:
		return TimedOut
	}
	return Working
}

// heardAllOfBlocks reports whether no peer here could change what the coverage says.
func (s *Scanner) heardAllOfBlocks(d diagnosis) bool {
	tips := s.headers.Tips
	if tips.Status() != headers.Confirmed || !tips.AllHeard() || !s.chain.Reaches(s.headersNeeded()) {
		return false
	}
	if s.watching() && !s.peers.Any(d.suits) {
		return false // the next block could not be searched
	}
	return !slices.ContainsFunc(s.peers.All(), func(p *peers.Peer) bool {
		return p.State().WaitedFor() && (tips.MayHaveMore(p) || s.dispatcher.headerCheck.Awaits(p))
	})
}
