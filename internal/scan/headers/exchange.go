package headers

import (
	"time"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

// A staleness says what has happened since a peer was asked for its tip.
type staleness int

// From the least reason to ask again to the most.
const (
	current     staleness = iota
	refreshed             // the user wants every peer asked again
	clockJumped           // blocks may have come that we did not hear of
	slept                 // so long that the connection may have died
)

// An exchange is our download of headers from one peer.
type exchange struct {
	round    *round    // nil unless one is under way
	nextAt   time.Time // when a round is due; zero if none is
	lastAt   time.Time // when the last one began
	tipAge   staleness // of the last round that ended
	turnFrom time.Time // when its turn to send many headers began

	sentHeader bool // it has sent a valid one
	hasMore    bool // its last message was full
	inFuture   bool // its latest headers are dated too far ahead to take

	emptyRounds int // in a row that did not extend the best chain
	repeats     int // full messages of headers that we had
}

// A round is a getheaders with a ping behind it. An announcement looks like a reply, so
// a round ends only when both a headers message and the pong have come.
type round struct {
	request    peers.Request
	replied    bool
	age        staleness
	ourTip     int32 // when it began
	askedAhead bool  // it began before the message that led to it was checked
}

// scheduleAt has a round begin at t, or sooner if one is due already.
func (x *exchange) scheduleAt(t time.Time) {
	if x.nextAt.IsZero() || t.Before(x.nextAt) {
		x.nextAt = t
	}
}

func (x *exchange) due(now time.Time) bool { return !x.nextAt.IsZero() && !x.nextAt.After(now) }

// markStale applies to the last answer, and to one that is on its way.
func (x *exchange) markStale(age staleness) {
	x.tipAge = max(x.tipAge, age)
	if x.round != nil {
		x.round.age = max(x.round.age, age)
	}
}

func (x *exchange) endRound() {
	if x.round != nil {
		x.round.request.Cancel()
		x.round = nil
	}
}

// mayBringMore reports whether the peer may well have headers that we lack.
func (x *exchange) mayBringMore() bool {
	const maxEmptyRounds = 3
	asking := x.round != nil || !x.nextAt.IsZero()
	return x.hasMore || (asking && x.emptyRounds < maxEmptyRounds)
}
