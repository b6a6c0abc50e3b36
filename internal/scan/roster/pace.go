package roster

import "time"

const (
	// Trial is how many answers measure a peer's speed.
	Trial = 8

	// FreshDepth is the most that a peer is asked at once before it has shown its
	// speed, at first or after a rest.
	FreshDepth = 256
	restPeriod = 100 * time.Millisecond

	// SilenceFence is how long a peer is silent before a ping is sent to see
	// whether it has passed over what it owes.
	SilenceFence = time.Second
)

// Pace is what a peer owes and how fast it answers.
type Pace struct {
	now       *time.Time
	roundTrip time.Duration

	owed     int // answers about blocks
	inquired int // other answers, which say nothing of its speed
	answers  int // on this connection

	lastAnswer   time.Time
	lastProgress time.Time
	lastInquiry  time.Time // when one last began or ended
	arriving     int       // bytes of long messages since lastAnswer

	busy    time.Duration // spent on the last samples answers
	samples int
	streak  int // answers since it last had a rest
}

// restart starts the deadline afresh. The round trip is the link's, not the peer's.
func (pc *Pace) restart() {
	pc.lastAnswer = pc.now.Add(min(pc.roundTrip, time.Second))
	pc.lastProgress, pc.arriving = pc.lastAnswer, 0
}

// Owed returns how many answers about blocks are outstanding.
func (pc *Pace) Owed() int { return pc.owed }

func (pc *Pace) owes() bool { return pc.owed+pc.inquired > 0 }

// rested reports whether the peer has been without work for so long that its speed
// may have changed.
func (pc *Pace) rested() bool { return pc.owed == 0 && pc.now.Sub(pc.lastAnswer) > restPeriod }

// Expect notes that the peer was asked for n more answers about blocks.
func (pc *Pace) Expect(n int) {
	if pc.rested() {
		if pc.streak = 0; pc.samples > Trial {
			pc.busy, pc.samples = pc.busy/time.Duration(pc.samples)*Trial, Trial
		}
	}
	if !pc.owes() {
		pc.restart()
	}
	pc.owed += n
}

// Answered notes one of those answers.
func (pc *Pace) Answered() {
	pc.busy += max(pc.now.Sub(pc.lastAnswer), 0)
	if pc.samples++; pc.samples == 256 {
		pc.busy, pc.samples = pc.busy/2, pc.samples/2
	}
	pc.owed, pc.answers, pc.streak = pc.owed-1, pc.answers+1, pc.streak+1
	pc.Progress()
}

// Excuse stops waiting for n of those answers.
func (pc *Pace) Excuse(n int) { pc.owed -= n }

// Inquire notes a question that is not about a block's contents, or with -1 its end.
func (pc *Pace) Inquire(n int) {
	if !pc.owes() {
		pc.restart()
	}
	pc.inquired, pc.lastInquiry = pc.inquired+n, *pc.now
}

// inquiredLately reports whether a question is open, or was until a moment ago: a
// peer that hangs up with its answer has left no time to give it work.
func (pc *Pace) inquiredLately() bool {
	return pc.inquired > 0 || pc.now.Sub(pc.lastInquiry) < time.Second
}

// Progress notes that the peer is getting on with what it owes.
func (pc *Pace) Progress() { pc.lastAnswer, pc.lastProgress, pc.arriving = *pc.now, *pc.now, 0 }

// Arriving notes more bytes of a long message, and reports whether they count as
// progress. They do until the message proves to be no answer.
func (pc *Pace) Arriving(size int) bool {
	const longestBlock, longestHeaders = 4_000_000, 2000 * 81
	if pc.arriving+size > longestBlock || pc.owed == 0 && (pc.inquired == 0 || pc.arriving+size > longestHeaders) {
		return false
	}
	pc.arriving, pc.lastProgress = pc.arriving+size, *pc.now
	return true
}

func (pc *Pace) wasted() {
	if pc.arriving > 0 {
		pc.lastProgress = pc.lastAnswer
	}
}

// Silence returns how long the peer has owed something and sent none of it.
func (pc *Pace) Silence() time.Duration {
	if !pc.owes() {
		return 0
	}
	return max(pc.now.Sub(pc.lastProgress), 0)
}

// PerAnswer returns the peer's time for one block, or 0 if that is not known yet.
func (pc *Pace) PerAnswer() time.Duration {
	var per time.Duration
	if pc.samples >= Trial || pc.busy > time.Second {
		per = max(pc.busy/time.Duration(pc.samples), time.Microsecond)
	}
	if waited := pc.now.Sub(pc.lastAnswer); pc.owed > 0 && waited > time.Second {
		per = max(per, waited)
	}
	return per
}

// Backlog estimates how long the peer needs for what it owes and n answers more.
func (pc *Pace) Backlog(n int) time.Duration {
	per := pc.PerAnswer()
	if per == 0 && pc.owed >= Trial { // it gets only enough to be measured, if others are there
		per = time.Second
	}
	return time.Duration(pc.owed+n) * max(per, time.Microsecond)
}

// DepthFor returns how many answers keep the peer busy for d and two round trips,
// or unmeasured if that is not known yet.
func (pc *Pace) DepthFor(d time.Duration, unmeasured int) int {
	per := pc.PerAnswer()
	if per == 0 {
		return unmeasured
	}
	most := FreshDepth
	if !pc.rested() {
		most += 8 * pc.streak
	}
	return min(int((d+2*pc.roundTrip)/per)+4, most)
}

// An Allowance is a budget that refills with time. Its zero value is full.
type Allowance struct {
	spent float64
	at    time.Time
}

// Spend takes cost from a budget of burst that refills at perSecond, if it can.
func (a *Allowance) Spend(now time.Time, cost, burst, perSecond float64) bool {
	a.spent, a.at = max(a.spent-max(now.Sub(a.at).Seconds(), 0)*perSecond, 0), now
	if a.spent+cost > burst {
		return false
	}
	a.spent += cost
	return true
}
