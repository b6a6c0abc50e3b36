package scan

import (
	"time"

	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/plan"
)

// reviewStrangersEvery spares a fast scan the review in most of its steps.
const reviewStrangersEvery = 50 * time.Millisecond

// A strangerManager has what [plan.Connections] needs to know of the past.
type strangerManager struct {
	wanted     Strangers
	reviewedAt time.Time
	longScanAt time.Time // when many blocks were last missing
}

// manageStrangers decides how many discovered peers to have, and replaces bad ones.
func (s *Scanner) manageStrangers() {
	m := &s.strangers
	now := s.peers.Now()
	if !s.cfg.online() || !s.peers.Discover || now.Sub(m.reviewedAt).Abs() < reviewStrangersEvery {
		return
	}
	m.reviewedAt = now
	if s.blocksLeftWithSearches() >= plan.LongScan {
		m.longScanAt = now
	}

	snapshot := &s.dispatcher.snapshot
	s.dispatcher.describePeers()
	decision := plan.Connections(snapshot, s.describeNeeds(snapshot))
	m.wanted = Strangers{
		Count:     decision.Want,
		Services:  s.cfg.services(plan.PrefersFilters(snapshot)),
		Preferred: s.peers.FilterHolders(),
	}

	p := s.peers.Lookup(decision.Drop)
	if p != nil && decision.Replace {
		p.Replace(decision.Reason)
	} else if p != nil {
		p.Close()
	}
}

func (s *Scanner) blocksLeftWithSearches() int {
	return max(s.progress.blocksLeft, s.requests.Searches.BlocksLeft(s.chain.Height()))
}

func (s *Scanner) describeNeeds(snapshot *plan.Snapshot) plan.Needs {
	// With the default timeout for strangers, a sync has not ended by the first of these,
	// and has ended with its warning by the second.
	const (
		timeoutsUntilStuck   = 3
		timeoutsUntilLowWork = 10
	)
	status := s.SyncStatus("")
	// The time without progress says nothing of work that has come up since the last step,
	// nor of peers that were not there for it.
	workWaited := s.progress.blocksLeft > 0 && !s.peers.JustBack()
	needs := plan.Needs{
		Method:        s.dispatcher.usedMethod,
		BlocksLeft:    s.blocksLeftWithSearches(),
		TimeLeft:      s.progress.timeLeft(),
		SinceLongScan: s.peers.Now().Sub(s.strangers.longScanAt),
		SinceNewBlock: s.headers.Tips.SinceNewBlock(),
		Stuck:         workWaited && status.Scanned < s.chain.Height() && s.Idle() > timeoutsUntilStuck*s.peers.Timeout(),
		LowWork:       status.Reason == LowWork && s.Idle() > timeoutsUntilLowWork*s.peers.Timeout(),
	}
	diagnosis := s.diagnoseAt(status.Scanned + 1)
	unserved := s.unservedQuestions()
	for i, p := range s.peers.All() {
		if p.Named || p.State() == peers.Leaving {
			continue
		}
		stranger := plan.Stranger{Peer: &snapshot.Peers[i], BehindFor: p.BehindFor()}
		if s.watching() && p.ShowedTip() && !p.JustSkipped() {
			stranger.Lacks = diagnosis.lack(p).text
		}
		if stranger.Lacks == "" && p.ShowedTip() {
			stranger.Lacks = s.lackFor(p, unserved)
		}
		needs.Strangers = append(needs.Strangers, stranger)
	}
	return needs
}
