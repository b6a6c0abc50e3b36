package peers

import "time"

const (
	// WorkAhead is how much work a peer is given. A new block has to wait for it, and
	// a reorg wastes it.
	WorkAhead = time.Second

	// TrialAnswers is how many answers measure a peer's speed.
	TrialAnswers = 8

	// FirstDepth is the most that a peer is asked at once before it has shown its
	// speed, at first or after a pause in its work.
	FirstDepth = 256
)

// Speed is how fast a peer answers about blocks.
type Speed struct {
	PerAnswer time.Duration // 0 until it is measured
	RoundTrip time.Duration

	// MaxDepth caps the requests in flight. It grows while the peer keeps answering.
	MaxDepth int
}

// Measured reports whether the peer's speed is known.
func (s Speed) Measured() bool { return s.PerAnswer > 0 }

// Rate returns the answers a second, or 0 if that is not known.
func (s Speed) Rate() float64 {
	if !s.Measured() {
		return 0
	}
	return 1 / s.PerAnswer.Seconds()
}

// Depth returns how many requests in flight keep the peer busy for d and two round
// trips, or ifUnmeasured.
func (s Speed) Depth(d time.Duration, ifUnmeasured int) int {
	const spare = 4
	if !s.Measured() {
		return ifUnmeasured
	}
	answers := int((d + 2*s.RoundTrip) / s.PerAnswer)
	return min(answers+spare, s.MaxDepth)
}

// A speedometer averages the time that a peer takes for an answer.
type speedometer struct {
	busy    time.Duration // spent on the answers that are counted
	answers int
	streak  int // answers since the peer last had a pause in its work
}

func (m *speedometer) add(took time.Duration) {
	const halveAt = 256 // so that old answers fade
	m.busy += max(took, 0)
	m.answers++
	m.streak++
	if m.answers == halveAt {
		m.busy /= 2
		m.answers /= 2
	}
}

// resume gives less weight to what was measured before a pause.
func (m *speedometer) resume() {
	m.streak = 0
	if m.answers > TrialAnswers {
		m.assume(m.average())
	}
}

// assume starts from a speed that was measured earlier.
func (m *speedometer) assume(perAnswer time.Duration) {
	m.busy = perAnswer * TrialAnswers
	m.answers = TrialAnswers
}

// average returns 0 until enough has been seen.
func (m *speedometer) average() time.Duration {
	if m.answers < TrialAnswers && m.busy <= time.Second {
		return 0
	}
	return max(m.busy/time.Duration(m.answers), time.Microsecond)
}

// Speed returns how fast the peer answers. An answer that is long in coming counts
// before it has come.
func (p *Peer) Speed() Speed {
	t := &p.requests
	speed := Speed{PerAnswer: t.speed.average(), RoundTrip: p.RoundTrip, MaxDepth: FirstDepth}
	if t.open[ForBlock] > 0 {
		if waited := p.set.now.Sub(t.lastAnswer); waited > time.Second {
			speed.PerAnswer = max(speed.PerAnswer, waited)
		}
	}
	if !p.hasPaused() {
		const growth = 8
		speed.MaxDepth += growth * t.speed.streak
	}
	return speed
}

// hasPaused reports whether the peer has been without work for so long that its
// speed may have changed.
func (p *Peer) hasPaused() bool {
	const pause = 100 * time.Millisecond
	return p.InFlight() == 0 && p.set.now.Sub(p.requests.lastAnswer) > pause
}

// Backlog estimates how long the peer needs for its requests in flight and n more.
func (p *Peer) Backlog(n int) time.Duration {
	perAnswer := p.Speed().PerAnswer
	if perAnswer == 0 && p.InFlight() >= TrialAnswers {
		perAnswer = time.Second // so that it gets only its trial, if others are there
	}
	return time.Duration(p.InFlight()+n) * max(perAnswer, time.Microsecond)
}
