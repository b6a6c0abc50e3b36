package roster

import (
	"math"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

const (
	// A peer that is dropped is left alone this long.
	banPause   = 24 * time.Hour
	benchPause = 10 * time.Minute
	retryPause = 5 * time.Second

	// After this many connections that ended badly, a peer is still given work
	// but no longer waited for, until it has proved itself again.
	maxFailures   = 3
	stallFailures = 2 // what a stall counts as
	provingCount  = 128
	provingPeriod = 30 * time.Second
)

// A record is what is remembered of an address across its connections.
type record struct {
	awaitedUntil time.Time // zero until a connection has failed or ended
	failures     int       // connections in a row that ended with little done
	refusals     int       // those among them that ended on the first BIP37 request
	cutShortAt   int       // the answer that the last connection to end in mid-work failed to give
	distrusted   coverage.Method
	problem      string
	perAnswer    time.Duration // as measured on a connection that was replaced for its backlog
	rollbacks    Allowance
	misses       Allowance // in seconds lost
	highestMiss  int32
}

func (r *record) banned() bool { return r.distrusted == coverage.AnyMethod }

func (r *record) forgive() { r.failures, r.refusals = 0, 0 }

// A verdict is why and for how long a peer is dropped.
type verdict struct {
	reason string // empty if it is nobody's fault
	pause  time.Duration
}

// Reliable reports whether the peer is worth waiting for.
func (p *Peer) Reliable() bool { return p.record.failures < maxFailures || p.proved() }

// Steady reports whether the peer can be counted on in another's place: it has not
// stalled, or has proved itself since.
func (p *Peer) Steady() bool { return p.record.failures < stallFailures || p.proved() }

func (p *Peer) proved() bool {
	return p.answers >= provingCount || p.answers > 0 && p.roster.now.Sub(p.since) > provingPeriod
}

// Overdue reports whether the peer has been silent for so long that others
// should do its work.
func (p *Peer) Overdue() bool { return p.Silence() > p.roster.patience }

// Shunned reports whether the peer was dropped and will not be back soon.
func (p *Peer) Shunned() bool {
	return p.record.banned() || p.verdict != nil && p.verdict.pause >= benchPause
}

// Problem says what last went wrong with the peer's address.
func (p *Peer) Problem() string { return p.record.problem }

// Distrusted reports whether the peer was caught lying by one of methods.
func (p *Peer) Distrusted(methods coverage.Method) bool { return p.record.distrusted.Has(methods) }

// RefusesBIP37 reports whether the peer keeps hanging up when it is asked by
// BIP37, as Bitcoin Core does once it has reached its upload target.
func (p *Peer) RefusesBIP37() bool { return p.record.refusals >= 2 }

// MayRollBack reports whether n blocks may be scanned again on the peer's word.
// One address can have the whole chain scanned twice. Time does not restore that,
// or a slow scan could be sent back faster than it gets on.
func (p *Peer) MayRollBack(n int) bool {
	return p.record.rollbacks.Spend(p.roster.now, float64(n), 2*float64(p.roster.chain.Height()), 0)
}

func (p *Peer) fail(weight int) {
	p.letDown = p.Named && p.record.failures < maxFailures
	p.record.failures += weight
}

// LetDown reports whether a named peer's connection failed while it was waited for.
// That can happen only a few times before it must give answers again.
func (p *Peer) LetDown() bool { return p.letDown }

// Endurance returns how many answers a connection to the peer is likely to last for.
func (p *Peer) Endurance() int {
	if p.record.cutShortAt == 0 {
		return math.MaxInt
	}
	return max(p.record.cutShortAt, p.answers)
}

// Stalled drops a peer that does not deliver, though nothing is proven against
// it. A named one is soon tried again, since it may only have been busy.
func (p *Peer) Stalled(reason string) {
	if p.Leaving() {
		return
	}
	if p.answers >= provingCount { // this one is not in a row with earlier failures
		p.record.forgive()
	}
	p.fail(stallFailures)
	p.verdict = &verdict{reason, min(retryPause<<min(p.record.failures/stallFailures-1, 4), time.Minute)}
	if !p.Named && p.roster.Any(func(other *Peer) bool { return other.IsReady() && !other.Overdue() }) {
		p.verdict.pause = benchPause
	}
}

// Dismiss drops a peer that is of no use, to make room for one that may be.
func (p *Peer) Dismiss(reason string) {
	if !p.Leaving() {
		p.verdict = &verdict{reason, benchPause}
	}
}

// Redial replaces the connection with a new one, and holds nothing against the peer.
func (p *Peer) Redial() {
	if !p.Leaving() {
		p.verdict = new(verdict)
	}
}

// Convict drops the peer for proven misconduct, and voids all that it has said.
func (p *Peer) Convict(evidence string) { p.roster.Convict(p.Addr, coverage.AnyMethod, evidence) }

// A Fault is a peer's proven misconduct.
type Fault struct {
	Peer, Evidence string
}

// A Conviction voids what a peer has said by some methods.
type Conviction struct {
	Peer    string
	Methods coverage.Method
}

// maxFaults bounds the list that is kept for the user.
const maxFaults = 64

// Convict names a peer, connected or not, with the evidence of its misconduct,
// and stops believing what it says by methods. With any method, it is dropped.
func (r *Roster) Convict(addr string, methods coverage.Method, evidence string) {
	rec := r.record(addr)
	if rec.distrusted&methods == methods {
		return
	}
	rec.distrusted, rec.problem = rec.distrusted|methods, evidence
	r.faults = append(r.faults[max(len(r.faults)+1-maxFaults, 0):], Fault{addr, evidence})
	r.convictions = append(r.convictions, Conviction{addr, methods})
	if !rec.banned() {
		return
	}
	if r.connected(addr) {
		r.Notices.Add("dropped peer " + addr + ": " + evidence)
	} else {
		r.Notices.Add("what peer " + addr + " said earlier is no longer believed: " + evidence)
	}
	for _, p := range r.peers {
		if p.Addr == addr {
			p.verdict = &verdict{pause: banPause}
		}
	}
}

// Faults lists the latest convictions.
func (r *Roster) Faults() []Fault { return r.faults }

// TakeConvictions returns those since the last call.
func (r *Roster) TakeConvictions() (convictions []Conviction) {
	convictions, r.convictions = r.convictions, nil
	return convictions
}
