package peers

import (
	"fmt"
	"slices"
	"time"
)

// A peer that is dropped is left alone this long.
const (
	banPause      = 24 * time.Hour
	replacedPause = 10 * time.Minute
	retryPause    = 5 * time.Second // doubled by each stall in a row
	maxRetryPause = time.Minute
)

// A drop is why and for how long a peer is dropped.
type drop struct {
	reason string // for the user; empty if there is nothing to tell
	pause  time.Duration

	// failedWhileWaitedFor is set if a named peer failed while the scan was waiting for it.
	failedWhileWaitedFor bool
}

// A Departure is a connection that has ended, or is to be ended.
type Departure struct {
	Peer  *Peer
	Pause time.Duration // how long to leave its address alone
	Ban   bool

	// CostTime is set if the scan lost time waiting for this named peer. That can
	// happen only a few times before the peer is [Unreliable].
	CostTime bool
}

// DropStalled drops a peer that does not deliver, though nothing is proven against
// it. It is soon tried again if it is named, or if we may be the ones who are offline.
func (p *Peer) DropStalled(reason string) {
	if p.drop != nil {
		return
	}
	if p.didMuch() {
		p.record.forgive()
	}
	p.drop = &drop{reason: reason, pause: replacedPause}
	p.countFailures(stallFailures)

	silentSince := p.set.now.Add(-p.Silence())
	othersAnswer := p.set.Any(func(other *Peer) bool {
		return other.ShowedTip() && other.State().GetsWork() && other.lastHeard.After(silentSince.Add(-time.Second))
	})
	if p.Named || !othersAnswer {
		doublings := min(p.record.failures/stallFailures-1, 4)
		p.drop.pause = min(retryPause<<doublings, maxRetryPause)
	}
}

func (p *Peer) countFailures(n int) {
	p.drop.failedWhileWaitedFor = p.Named && p.record.failures < maxFailures
	p.record.failures += n
}

// Replace drops a peer to make room for one that may be of more use. The user is told
// the reason, unless it is empty.
func (p *Peer) Replace(reason string) {
	if p.drop == nil {
		p.drop = &drop{reason: reason, pause: replacedPause}
	}
}

// Close ends the connection and holds nothing against the peer, which may be dialled
// again at once.
func (p *Peer) Close() {
	if p.drop == nil {
		p.drop = &drop{}
	}
}

// SentAway reports whether the peer was dropped and will not be back soon.
func (p *Peer) SentAway() bool {
	return p.record.banned() || (p.drop != nil && p.drop.pause >= replacedPause)
}

// NextDeparture removes and returns one peer that is to be dropped, if there is one.
func (s *Set) NextDeparture() (Departure, bool) {
	i := slices.IndexFunc(s.peers, (*Peer).Gone)
	if i < 0 {
		return Departure{}, false
	}
	p := s.peers[i]
	departure := s.remove(p)
	if reason := p.drop.reason; reason != "" {
		p.record.problem = reason
		p.record.awaitedUntil = s.now
		s.Notices.Addf("dropped peer %s: %s", p.Addr, reason)
	}
	return departure, true
}

// HasDepartures reports whether any peer is to be dropped.
func (s *Set) HasDepartures() bool { return s.Any((*Peer).Gone) }

// Unanswered is what a peer had yet to do by BIP37 when its connection ended.
type Unanswered struct {
	// Request is one for merkle blocks or the mempool, which it may have refused.
	Request bool

	// MempoolReply may still be due after the peer has accepted the request.
	MempoolReply bool
}

// Disconnect removes a peer whose connection has ended.
func (s *Set) Disconnect(p *Peer, cause error, bip37 Unanswered) Departure {
	rec := p.record
	t := &p.requests
	p.drop = &drop{}

	inMidWork := p.Stage != TipShown || p.InFlight() > 0 || bip37.Request || bip37.MempoolReply
	// A peer that hangs up along with its headers has left no time to give it work.
	amidHeaders := t.open[ForHeaders] > 0 || s.now.Sub(t.lastHeaders) < time.Second
	switch {
	case p.didMuch(), t.answers > 0 && !inMidWork:
		rec.forgive()
	case inMidWork, amidHeaders, !p.lastSkip.at.IsZero():
		p.countFailures(1)
	}

	rec.problem = fmt.Sprint(cause)
	if p.IsCore() && (p.InFlight() > 0 || bip37.Request) {
		rec.problem += " (Bitcoin Core hangs up on requests for blocks once it reaches its -maxuploadtarget)"
	}
	if p.IsCore() && bip37.Request && t.answers == 0 {
		rec.bip37Refusals++
	}
	return s.remove(p)
}

func (s *Set) remove(p *Peer) Departure {
	s.peers = slices.DeleteFunc(slices.Clone(s.peers), func(other *Peer) bool { return other == p })
	p.record.sentAway = p.SentAway()
	p.record.awaitedUntil = s.now.Add(max(reconnectWait, s.timeout/2))
	if p.InFlight() > 0 || !p.lastSkip.at.IsZero() {
		p.record.cutShortAt = p.requests.answers + 1
	}
	return Departure{Peer: p, Pause: p.drop.pause, Ban: p.record.banned(), CostTime: p.drop.failedWhileWaitedFor}
}

// CheckDeadlines pings the peers that have fallen silent, and drops those that have
// been silent for too long.
func (s *Set) CheckDeadlines() {
	const timeoutsBeforeDrop = 3.5
	for _, p := range s.peers {
		p.noteTip()
		if p.ShowedTip() && p.State().GetsWork() {
			s.inTouchAt = s.now
		}
		p.pingIfSilent()
		silence := p.Silence()
		if !p.Named && silence > s.timeout {
			s.pingUnheardSince(s.now.Add(-s.timeout))
		}
		if silence.Seconds() > timeoutsBeforeDrop*s.timeout.Seconds() {
			p.DropStalled(fmt.Sprintf("it stalled: it has stopped answering for %v", silence.Round(time.Second)))
		} else if silence < pingAfter && p.hasSlowedUnderItsBacklog() {
			// Requests cannot be taken back, and nothing could pass them.
			p.record.perAnswer = p.Speed().PerAnswer
			p.Close()
		}
	}
}

// pingUnheardSince finds out, before a silent stranger is sent away, whether it is we who
// are offline. A peer that has been asked nothing would otherwise seem to answer.
func (s *Set) pingUnheardSince(t time.Time) {
	for _, p := range s.peers {
		idle := !p.requests.awaitsAnswer() && !p.requests.awaitsPong()
		if p.ShowedTip() && idle && p.lastHeard.Before(t) {
			p.Ping()
		}
	}
}

func (p *Peer) hasSlowedUnderItsBacklog() bool {
	const maxBacklog = time.Minute
	speed := &p.requests.speed
	if p.InFlight() <= 4*TrialAnswers || speed.answers < TrialAnswers {
		return false
	}
	backlog := speed.average() * time.Duration(p.InFlight())
	// Otherwise it was given that backlog at a known speed, and would be again.
	slowerThanKnown := p.Speed().PerAnswer > 2*p.record.perAnswer
	return backlog > maxBacklog && slowerThanKnown
}
