package scan

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// A peer may owe an answer this long if another can take its work, and for
	// the longer time if none can.
	patience     = 6 * time.Second
	lonePatience = 20 * time.Second

	// A peer that is silent this long is pinged, to see whether it has moved on.
	silenceFence = time.Second

	// A peer trickles if it gives less than both of these in a period.
	tricklePeriod  = 8 * time.Second
	trickleAnswers = 128
	trickleBytes   = 1 << 20

	// Dropping a peer whose vote is needed leaves the others unchecked, which a
	// fast liar would like. Such a peer may go as slowly as this.
	voterAnswers = 40

	// Below this in a period, any peer that has yet to be measured is worth a try.
	crawlBytes = 64 << 10

	// A peer's speed counts as measured after this many answers.
	minSamples = 16
)

// pace is how fast a peer answers.
type pace struct {
	lastProgress time.Time
	lastAnswer   time.Time
	arriving     int // bytes of long messages since lastAnswer
	answers      int // on this connection

	periodStart                time.Time
	periodAnswers, periodBytes int

	busy    time.Duration // spent on the last samples answers
	samples int
	bytes   int // in them
}

func (pc *pace) restart(now time.Time) {
	pc.progress(now)
	pc.periodStart, pc.periodAnswers, pc.periodBytes = now, 0, 0
}

func (pc *pace) progress(now time.Time) { pc.lastProgress, pc.lastAnswer, pc.arriving = now, now, 0 }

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
	pc.busy += max(s.now.Sub(pc.lastAnswer), 0)
	if pc.samples, pc.bytes = pc.samples+1, pc.bytes+size; pc.samples == 256 {
		pc.busy, pc.samples, pc.bytes = pc.busy/2, pc.samples/2, pc.bytes/2
	}
	pc.progress(s.now)
	pc.answers, pc.periodAnswers, pc.periodBytes = pc.answers+1, pc.periodAnswers+1, pc.periodBytes+size
}

// Arriving reports that size more bytes of a long message have come from a peer.
// They count as progress until the message proves to be no answer.
func (s *Scanner) Arriving(now time.Time, id PeerID, size int) {
	s.setClock(now)
	p := s.peer(id)
	if p == nil {
		return
	}
	longest := 0
	if p.owed > 0 {
		longest = wire.MaxBlockPayload
	} else if p.headers.asking {
		longest = wire.MaxBlockHeadersPerMsg * (wire.MaxBlockHeaderPayload + 1)
	}
	if pc := &p.pace; pc.arriving+size <= longest {
		pc.arriving, pc.lastProgress, s.progressAt = pc.arriving+size, now, now
		pc.periodBytes += size
	}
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
	s.progressAt = s.now
	return true
}

func (p *peer) expectBodies(n int) { p.bodiesDue = min(max(p.bodiesDue, 0)+n, 50_000) }

func (s *Scanner) checkDeadlines() {
	stuck := s.Idle() > lonePatience && s.scanned < s.chain.Height()
	for _, p := range s.peers {
		if s.now.Sub(p.missedAt) > missPause {
			p.ceiling = never
		}
		// A discovered peer that cannot help makes room for one that may.
		if stuck && !p.Named && isReady(p) && p.ceiling == never && (!s.suits(p) || !s.has(p, s.scanned+1)) {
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
	if responsive && s.replaceable(p) || p.headers.fenced && p.owed == 0 {
		return patience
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
	least := trickleAnswers
	if s.standIns(p) < s.quorum() {
		least = voterAnswers
	}
	slow := p.owed > 0 && pc.periodAnswers < least && pc.periodBytes < trickleBytes
	// Only another peer's speed, in answers and in bytes, shows that our link is not the cause.
	outpaced := s.anyPeer(func(other *peer) bool {
		if other == p || !s.has(other, s.scanned+1) ||
			slices.ContainsFunc(s.sources, func(src source) bool { return src.serves(p) && !src.serves(other) }) {
			return false
		}
		if other.pace.perAnswer() == 0 {
			return other.owed == 0 && pc.periodBytes < crawlBytes
		}
		answers := float64(tricklePeriod) / float64(other.pace.perAnswer())
		return answers > 10*float64(pc.periodAnswers) &&
			(pc.periodBytes < crawlBytes || answers*float64(other.pace.bytes/other.pace.samples) > 10*float64(pc.periodBytes))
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
	if pc := &p.pace; pc.arriving > 0 {
		pc.lastProgress, pc.periodBytes = pc.lastAnswer, max(pc.periodBytes-size, 0)
	}
	if !p.junk.spend(s.now, 1+float64(size)/1000, burst, perSecond) {
		s.dismiss(p, "it floods us with messages that we did not ask for")
	}
}
