package scan

import (
	"fmt"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// A peer may owe an answer this long if another can take its work, and for
	// the longer times if none can. A whole block takes a while on a slow link.
	patience          = 6 * time.Second
	lonePatience      = 20 * time.Second
	loneBlockPatience = 90 * time.Second

	// A peer that is silent this long is pinged, to see whether it has moved on.
	silenceFence = time.Second

	// A peer trickles if it gives less than both of these in a period.
	tricklePeriod  = 8 * time.Second
	trickleAnswers = 128
	trickleBytes   = 1 << 20

	// A peer's speed counts as measured after this many answers.
	minSamples = 16
)

// pace is how fast a peer answers.
type pace struct {
	lastProgress time.Time
	answers      int // on this connection

	periodStart                time.Time
	periodAnswers, periodBytes int

	busy    time.Duration // spent on the last samples answers
	samples int
}

func (pc *pace) restart(now time.Time) {
	pc.lastProgress, pc.periodStart, pc.periodAnswers, pc.periodBytes = now, now, 0, 0
}

// perAnswer returns the peer's time for one block, or 0 if it is not known yet.
func (pc *pace) perAnswer() time.Duration {
	if pc.samples < minSamples {
		return 0
	}
	return max(pc.busy/time.Duration(pc.samples), time.Microsecond)
}

// expect notes that p has been asked for n more answers about blocks.
func (s *Scanner) expect(p *peer, n int) {
	if p.owed == 0 && !p.headers.asking {
		// The round trip is the link's, not the peer's.
		p.pace.restart(s.now.Add(min(p.RoundTrip, time.Second)))
	}
	p.owed += n
}

// answered notes an answer of size bytes to a request about a block.
func (s *Scanner) answered(p *peer, size int) {
	pc := &p.pace
	pc.busy += max(s.now.Sub(pc.lastProgress), 0)
	if pc.samples++; pc.samples == 256 {
		pc.busy, pc.samples = pc.busy/2, pc.samples/2
	}
	pc.lastProgress, s.progressAt = s.now, s.now
	pc.answers, pc.periodAnswers, pc.periodBytes = pc.answers+1, pc.periodAnswers+1, pc.periodBytes+size
}

// abandon stops waiting for n of p's answers, which may still come.
func (p *peer) abandon(n int) { p.leftovers, p.owed = min(p.leftovers+n, 4*windowSize), p.owed-n }

// onLeftover takes an answer to a request that was voided. It is of no use, but
// shows that the peer is working its way to the requests that count.
func (s *Scanner) onLeftover(p *peer, msg wire.Message, size int) bool {
	switch msg := msg.(type) {
	case *wire.MsgTx:
		p.bodiesDue = max(p.bodiesDue-1, -1)
		return p.bodiesDue >= 0
	case *wire.MsgMerkleBlock:
		if p.leftovers > 0 {
			p.expectBodies(len(msg.Hashes))
		}
	case *wire.MsgBlock, *wire.MsgCFilter, *wire.MsgCFHeaders:
	default:
		return false
	}
	if p.leftovers == 0 {
		return false
	}
	p.leftovers--
	s.answered(p, size)
	return true
}

func (p *peer) expectBodies(n int) { p.bodiesDue = min(max(p.bodiesDue, 0)+n, 50_000) }

func (s *Scanner) checkDeadlines() {
	stuck := s.Idle() > lonePatience && !s.Synced()
	for _, p := range s.peers {
		if s.now.Sub(p.missedAt) > missPause {
			p.ceiling = never
		}
		// A discovered peer that cannot help makes room for one that may.
		if stuck && !p.Named && isReady(p) && p.missingSince.IsZero() && (!s.suits(p) || !s.has(p, s.scanned+1)) && s.scanned < s.chain.Height() {
			p.verdict = &verdict{reason: "it " + s.explainPeer(p), pause: benchPause}
		}
		if p.verdict != nil || p.owed == 0 && !p.headers.asking {
			continue
		}
		if silence := s.now.Sub(p.pace.lastProgress); silence > patience && silence > s.patienceWith(p) {
			s.dismiss(p, s.explainSilence(p, silence))
		} else if s.now.Sub(p.pace.periodStart) >= tricklePeriod {
			s.checkTrickle(p)
		}
	}
}

func (s *Scanner) patienceWith(p *peer) time.Duration {
	// If every peer is silent, the fault is more likely our link's.
	responsive := s.anyPeer(func(other *peer) bool {
		return other != p && (other.owed == 0 && !other.headers.asking || s.now.Sub(other.pace.lastProgress) < patience)
	})
	switch {
	case responsive && s.replaceable(p), p.headers.fenced && p.owed == 0:
		return patience
	case s.blocks.askedOf(p) > 0:
		return loneBlockPatience
	}
	return lonePatience
}

func (s *Scanner) explainSilence(p *peer, silence time.Duration) string {
	if p.owed == 0 {
		return "it does not answer getheaders; btcd does not while it is syncing or its tip is over 24 hours old (on regtest, mine a block)"
	}
	return fmt.Sprintf("it stalled: no answer for %v", silence.Round(time.Second))
}

func (s *Scanner) checkTrickle(p *peer) {
	pc := &p.pace
	slow := p.owed > 0 && pc.periodAnswers < trickleAnswers && pc.periodBytes < trickleBytes
	each := tricklePeriod / time.Duration(max(pc.periodAnswers, 1))
	outpaced := s.anyPeer(func(other *peer) bool {
		return other != p && isReady(other) && s.fit(other) &&
			(other.owed == 0 || other.pace.perAnswer() > 0) && 10*other.pace.perAnswer() < each
	})
	if slow && outpaced && s.replaceable(p) {
		s.dismiss(p, fmt.Sprintf("it trickles: %d answers in %v", pc.periodAnswers, tricklePeriod))
	}
	pc.periodStart, pc.periodAnswers, pc.periodBytes = s.now, 0, 0
}

// An allowance is a budget that refills with time. Its zero value is full.
type allowance struct {
	spent float64
	at    time.Time
}

// spend takes cost from a budget of burst that refills at perSecond, if it can.
func (a *allowance) spend(now time.Time, cost, burst, perSecond float64) bool {
	a.spent, a.at = max(a.spent-max(now.Sub(a.at).Seconds(), 0)*perSecond, 0), now
	if a.spent+cost > burst {
		return false
	}
	a.spent += cost
	return true
}

// countJunk charges p for a message that we had no use for.
func (s *Scanner) countJunk(p *peer, size int) {
	const burst, perSecond = 20_000, 200 // in messages or kilobytes
	if !p.junk.spend(s.now, 1+float64(size)/1000, burst, perSecond) {
		s.dismiss(p, "it floods us with messages that we did not ask for")
	}
}
