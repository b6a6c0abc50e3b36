package peers

import (
	"math"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

const (
	// maxFailures in a row make a peer [Unreliable]. A hang-up counts as one, and a
	// stall as stallFailures.
	maxFailures   = 3
	stallFailures = 2

	// A peer has served well once it has given this many answers, or has given any
	// and stayed this long.
	goodServiceAnswers = 128
	goodServicePeriod  = 30 * time.Second

	// A connection that lasted this long did not end with little done, however few blocks came.
	longConnection = 5 * time.Minute
)

// A record is what is remembered of an address across its connections.
type record struct {
	failures      int // connections in a row that ended with little done
	bip37Refusals int // those among them that ended on the first BIP37 request
	bannedFor     coverage.Method
	problem       string // what last went wrong with a connection
	dialError     string // of the last attempt to connect, if that failed
	sentAway      bool   // [Peer.SentAway] of its last connection

	awaitedUntil time.Time     // zero until a connection has failed or ended
	cutShortAt   int           // the answer that its last interrupted connection did not give
	perAnswer    time.Duration // as measured on a connection that was replaced for its backlog

	rescans     TokenBucket // in blocks
	timeLost    TokenBucket // in seconds, by skipping blocks
	highestSkip int32
}

func (r *record) banned() bool { return r.bannedFor == coverage.AnyMethod }

func (r *record) forgive() {
	r.failures = 0
	r.bip37Refusals = 0
}

func (p *Peer) hasServedWell() bool {
	answers := p.requests.answers
	return answers >= goodServiceAnswers || (answers > 0 && p.Age() > goodServicePeriod)
}

// didMuch reports whether the connection got so far that its end is not in a row with
// earlier failures.
func (p *Peer) didMuch() bool {
	answeredFor := p.Age() - p.Silence()
	return p.requests.answers >= goodServiceAnswers || (p.Stage == TipShown && answeredFor > longConnection)
}

// hasStalled reports whether the peer's address has stalled, and not served well since.
func (p *Peer) hasStalled() bool { return p.record.failures >= stallFailures && !p.hasServedWell() }

// Problem says what last went wrong with the peer's address.
func (p *Peer) Problem() string { return p.record.problem }

// BannedFor returns the methods by which the peer was caught lying.
func (p *Peer) BannedFor() coverage.Method { return p.record.bannedFor }

// RefusesBIP37 reports whether the peer keeps hanging up when it is asked by
// BIP37, as Bitcoin Core does once it has reached its upload target.
func (p *Peer) RefusesBIP37() bool { return p.record.bip37Refusals >= 2 }

// AllowRescan reports whether n blocks may be scanned again because of what the peer
// says, and charges it for them. One address can have the whole chain scanned twice.
// Time does not restore that, or a slow scan could be sent back faster than it gets on.
func (p *Peer) AllowRescan(n float64) bool {
	allowed := 2 * float64(p.set.chain.Height())
	return p.record.rescans.Spend(p.set.now, n, allowed, 0)
}

// AnswersPerConnection returns how many answers a connection to the peer is likely
// to last for.
func (p *Peer) AnswersPerConnection() int {
	if p.record.cutShortAt == 0 {
		return math.MaxInt
	}
	return max(p.record.cutShortAt, p.requests.answers)
}
