package peers

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// pingAfter is how long a peer is silent before a ping is sent to see whether it
// has skipped a request.
const pingAfter = time.Second

// A Kind is what a request asks for.
type Kind int

// The kinds of request.
const (
	ForBlock   Kind = iota // a merkle block, a whole one or a filter; these measure speed
	ForHeaders             // block headers
	kinds
)

// A tracker counts one peer's requests in flight, and keeps their deadline.
//
// Requests and pings are numbered in the order that they are sent. A ping's nonce
// is its number.
type tracker struct {
	sent     uint64 // the last number given out
	lastPing uint64
	lastPong uint64 // the peer has dealt with everything up to here; never above lastPing

	open    [kinds]int
	answers int // about blocks, on this connection
	speed   speedometer

	lastAnswer   time.Time // or when it was first due, if none has come since
	lastProgress time.Time // lastAnswer, or later while a long message arrives
	arriving     int       // bytes of long messages since lastAnswer

	lastPingAt   time.Time
	pongDueSince time.Time // the ping was sent, or the peer last made progress towards it
	lastHeaders  time.Time // a request for headers began or ended
}

func (t *tracker) awaitsAnswer() bool { return t.open[ForBlock]+t.open[ForHeaders] > 0 }

func (t *tracker) awaitsPong() bool { return t.lastPong < t.lastPing }

// A Request is one request in flight. Whoever sent it must end it, by
// [Request.Complete] or [Request.Cancel]. The zero value has ended.
type Request struct {
	peer   *Peer // nil once it has ended
	kind   Kind
	number uint64
}

// Track notes a request that the caller sends along with it.
func (p *Peer) Track(kind Kind) Request {
	t := &p.requests
	if kind == ForHeaders {
		t.lastHeaders = p.set.now
	} else if p.hasPaused() {
		t.speed.resume()
	}
	if !t.awaitsAnswer() {
		p.restartDeadline()
	}
	t.open[kind]++
	t.sent++
	return Request{peer: p, kind: kind, number: t.sent}
}

// restartDeadline allows for the round trip, which is the link's and not the peer's.
func (p *Peer) restartDeadline() {
	t := &p.requests
	t.lastAnswer = p.set.now.Add(min(p.RoundTrip, time.Second))
	t.lastProgress = t.lastAnswer
	t.arriving = 0
}

// Passed reports whether the peer has answered a later ping, though the request is
// still open.
func (r *Request) Passed() bool { return r.peer != nil && r.peer.requests.lastPong > r.number }

// Complete ends a request that the peer has answered.
func (r *Request) Complete() {
	p := r.peer
	if p == nil {
		return
	}
	if r.kind == ForBlock {
		p.requests.speed.add(p.set.now.Sub(p.requests.lastAnswer))
		p.requests.answers++
	}
	r.Cancel()
	p.NoteProgress()
}

// Cancel ends a request without giving the peer credit for it.
func (r *Request) Cancel() {
	p := r.peer
	if p == nil {
		return
	}
	r.peer = nil
	p.requests.open[r.kind]--
	if r.kind == ForHeaders {
		p.requests.lastHeaders = p.set.now
	}
}

// A Barrier is a ping behind earlier messages. It ends those requests that have no
// last answer of their own. The zero value is not pending.
type Barrier struct {
	peer   *Peer
	number uint64
}

// Pending reports whether the peer has yet to deal with the messages before it.
func (b Barrier) Pending() bool { return b.peer != nil && b.peer.requests.lastPong < b.number }

// Ping sends a ping. Its pong has a deadline like any other answer.
func (p *Peer) Ping() Barrier {
	t := &p.requests
	if !t.awaitsPong() {
		t.pongDueSince = p.set.now.Add(min(p.RoundTrip, time.Second))
	}
	t.sent++
	t.lastPing = t.sent
	t.lastPingAt = p.set.now
	p.Send(wire.NewMsgPing(t.sent))
	return Barrier{peer: p, number: t.sent}
}

// Pong takes a pong, and reports whether it answers one of our pings. It also stands
// for any earlier pong that was lost.
func (p *Peer) Pong(nonce uint64) bool {
	t := &p.requests
	if nonce <= t.lastPong || nonce > t.lastPing {
		return false
	}
	t.lastPong = nonce
	t.pongDueSince = p.set.now
	return true
}

// pingIfSilent finds out whether a silent peer has skipped what it was asked.
func (p *Peer) pingIfSilent() {
	t := &p.requests
	if p.Silence() <= pingAfter {
		return
	}
	askedSinceLastPing := t.sent > t.lastPing
	if askedSinceLastPing || p.set.now.Sub(t.lastPingAt) > p.set.timeout/2 {
		p.Ping()
	}
}

// InFlight returns how many answers about blocks are outstanding.
func (p *Peer) InFlight() int { return p.requests.open[ForBlock] }

// NoteProgress restarts the deadline for a peer that is getting on with its requests.
func (p *Peer) NoteProgress() {
	t := &p.requests
	t.lastAnswer = p.set.now
	t.lastProgress = p.set.now
	t.pongDueSince = p.set.now
	t.arriving = 0
}

// NoteMempoolProgress restarts the deadline of a [Barrier] only. Unconfirmed
// transactions must not buy a peer time for blocks and headers.
func (p *Peer) NoteMempoolProgress() { p.requests.pongDueSince = p.set.now }

// Arriving notes more bytes of a long message, and reports whether they count as
// progress with blocks or headers. They do until the message proves to be no answer.
func (p *Peer) Arriving(size int) bool {
	const (
		longestBlock   = 4_000_000
		longestHeaders = wire.MaxBlockHeadersPerMsg * 81
	)
	t := &p.requests
	p.lastHeard = p.set.now
	p.NoteMempoolProgress() // the message may be a long list of transactions

	longest := 0
	if t.open[ForBlock] > 0 {
		longest = longestBlock
	} else if t.open[ForHeaders] > 0 {
		longest = longestHeaders
	}
	if t.arriving+size > longest {
		return false
	}
	t.arriving += size
	t.lastProgress = p.set.now
	return true
}

// discountArriving takes back the credit for a long message that was no answer.
func (t *tracker) discountArriving() {
	if t.arriving > 0 {
		t.lastProgress = t.lastAnswer
	}
}

// Silence returns how long the peer has had something to answer and made no progress.
func (p *Peer) Silence() time.Duration {
	t := &p.requests
	var silence time.Duration
	if t.awaitsAnswer() {
		silence = max(silence, p.set.now.Sub(t.lastProgress))
	}
	if t.awaitsPong() {
		silence = max(silence, p.set.now.Sub(t.pongDueSince))
	}
	return silence
}
