// Package session joins a scanner to its peers for the length of one sync: it
// feeds it what they say, and sends them what it answers.
package session

import (
	"context"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/p2p"
)

// Tick is the longest that a scanner goes without a step.
const Tick = 100 * time.Millisecond

const bookNote = "peers"

const (
	bookInterval = 10 * time.Minute

	// maxBatches is how many reads from sockets one step may serve.
	maxBatches = 16
)

// A Session is a scanner with peers. Whatever guards the scanner must guard the
// session too, except in the methods that say otherwise.
type Session struct {
	peers   *p2p.Manager
	scanner *scan.Scanner
	timeout time.Duration
	started time.Time
	bookDue time.Time
	ticker  *time.Ticker
	ended   chan struct{}
}

// New starts a session that has stalled whenever it makes no progress for timeout.
func New(peers *p2p.Manager, scanner *scan.Scanner, timeout time.Duration) *Session {
	now := time.Now()
	return &Session{
		peers: peers, scanner: scanner, timeout: timeout, started: now, bookDue: now.Add(bookInterval),
		ticker: time.NewTicker(Tick), ended: make(chan struct{}),
	}
}

// Next waits for news from the peers, or for a tick, which brings none. It reports
// false if ctx ends or stop closes first. It needs no guard.
func (s *Session) Next(ctx context.Context, stop <-chan struct{}) (events []p2p.Event, ok bool) {
	select {
	case events = <-s.peers.Events():
		return events, true
	case <-s.ticker.C:
		return nil, true
	case <-ctx.Done():
	case <-stop:
	}
	return nil, false
}

// Feed passes events to the scanner, with some more that are already waiting: one
// step then serves them all.
func (s *Session) Feed(events []p2p.Event) {
	now := time.Now()
	if len(events) == 0 {
		s.scanner.Named(s.peers.Named())
	}
	for batches := 1; len(events) > 0; batches++ {
		for _, e := range events {
			if request := s.scanner.AskAhead(scan.PeerID(e.Peer.ID), e.Msg); request != nil {
				s.peers.Send(e.Peer.ID, request...)
			}
			s.report(e, now)
		}
		if events = nil; batches < maxBatches {
			select {
			case events = <-s.peers.Events():
			default:
			}
		}
	}
}

func (s *Session) report(e p2p.Event, now time.Time) {
	p := e.Peer
	switch id := scan.PeerID(p.ID); e.Kind {
	case p2p.Received:
		s.scanner.Received(now, id, e.Msg, e.Size)
	case p2p.Arriving:
		s.scanner.Arriving(now, id, e.Size)
	case p2p.Connected:
		s.scanner.Connected(now, scan.PeerInfo{
			ID: id, Addr: p.Addr, Named: p.Named, Encrypted: p.Encrypted, Relay: p.Relay,
			Services: p.Services, Height: p.Height, UserAgent: p.UserAgent, RoundTrip: p.RoundTrip,
		})
	case p2p.Disconnected:
		s.scanner.Disconnected(now, id, e.Err)
	case p2p.Failed:
		s.scanner.Failed(now, p.Addr, e.Err)
	}
}

// Send drops and writes to peers as out says. It must be stored already.
func (s *Session) Send(out *scan.Output) {
	for _, d := range out.Drops {
		s.peers.Drop(p2p.PeerID(d.Peer), d.Pause, d.Ban)
		if d.Ban {
			s.bookDue = time.Time{}
		}
	}
	for _, send := range out.Sends {
		s.peers.Send(p2p.PeerID(send.Peer), send.Msgs...)
	}
}

// BookIfDue returns a batch with the address book if it is time to store it.
func (s *Session) BookIfDue() *store.Batch {
	now := time.Now()
	if now.Before(s.bookDue) {
		return nil
	}
	s.bookDue = now.Add(bookInterval)
	return BookBatch(s.peers.Book())
}

// BookBatch returns a batch that stores an address book.
func BookBatch(book []byte) *store.Batch {
	return &store.Batch{Notes: map[string][]byte{bookNote: book}}
}

// LoadBook reads the address book out of a store's notes.
func LoadBook(notes map[string][]byte) []byte { return notes[bookNote] }

// Disconnect ends every connection, and returns the address book. It needs no guard,
// and so leaves [scan.Scanner.HangUp] to the caller.
func (s *Session) Disconnect() (book []byte) {
	s.ticker.Stop()
	s.peers.Close()
	return s.peers.Book()
}

// End reports that the last of the session is stored. It needs no guard.
func (s *Session) End() { close(s.ended) }

// Wait returns after [Session.End]. It must be called without the guard.
func (s *Session) Wait() { <-s.ended }

// Traffic returns the bytes counted so far.
func (s *Session) Traffic() p2p.Traffic { return s.peers.Traffic() }

// Age returns how long ago the session started.
func (s *Session) Age() time.Duration { return time.Since(s.started) }

// Stalled reports whether there has been no progress for the timeout.
func (s *Session) Stalled() bool { return s.scanner.Idle() > s.timeout }

// Done reports whether the peers have told all, or have stalled over no more than
// what the wallet can do without.
func (s *Session) Done() bool {
	return s.scanner.Done() || s.Stalled() && s.caughtUp()
}

func (s *Session) caughtUp() bool { return s.scanner.ChainDone() || s.scanner.Synced("") }

// Stuck reports whether the scan is unfinished, and waiting has not helped or cannot.
func (s *Session) Stuck() bool { return s.scanner.Hopeless() || s.Stalled() && !s.caughtUp() }

// Unvouched reports whether peers may yet show that a payment was undone: they have
// not confirmed the tip, or not been asked about one left pending by an earlier session.
func (s *Session) Unvouched(r ledger.Receipt) bool {
	switch {
	case !s.scanner.Following():
		return true
	case r.Confirmations > 0 || r.Seen >= s.started.UnixNano():
		return false
	}
	return !s.scanner.Done() && !s.Stalled()
}
