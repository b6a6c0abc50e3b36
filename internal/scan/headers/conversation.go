package headers

import "time"

// A conversation is our exchange of headers with one peer. A round is a
// getheaders and a fence: an announcement looks like a reply, so a round ends
// only when both a headers message and the pong have come.
type conversation struct {
	future   bool      // its latest headers are dated too far ahead to take
	shown    bool      // it has sent a valid header
	more     bool      // its last message was full
	wantedAt time.Time // when a round is due; zero if none is
	round    *round    // nil unless one is under way
	settled  int       // the doubts that its last round has answered

	emptyRounds int // in a row that did not extend the best chain
	replays     int // full messages of headers that we had
	turnStart   time.Time
	lastRound   time.Time
}

type round struct {
	nonce           uint64
	doubts          int  // raised before it began
	ahead           bool // it began before the message that led to it was checked
	replied, fenced bool
}

func (c *conversation) want(at time.Time) {
	if c.wantedAt.IsZero() || at.Before(c.wantedAt) {
		c.wantedAt = at
	}
}

// mayBringMore reports whether the peer may well have headers that we lack.
func (c *conversation) mayBringMore() bool {
	return c.more || c.emptyRounds < 3 && (c.round != nil || !c.wantedAt.IsZero())
}
