package scan

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

// Clock reports the time. After a jump, no tip counts until peers confirm it.
func (s *Scanner) Clock(now time.Time) {
	if jump := s.peers.SetClock(now); jump > 0 {
		s.progress.restart(now)
		s.headers.Tips.NoteClockJump(jump)
		s.forgetMempoolsAfterAbsence()
	}
}

// forgetMempoolsAfterAbsence has pending transactions shown again, as at the start of a
// run: they may have been replaced while we heard nothing.
func (s *Scanner) forgetMempoolsAfterAbsence() {
	if s.peers.TakeAbsence() && s.cfg.online() {
		s.mempool.ForgetHolders()
		s.mempool.Restart()
	}
}

// Named replaces the list of named peers, once it has changed or two names have
// proved to be one peer.
func (s *Scanner) Named(addrs []string) { s.peers.Named = addrs }

// Connected reports a finished handshake.
func (s *Scanner) Connected(now time.Time, info PeerInfo) {
	s.Clock(now)
	formerIdentity := s.peers.IdentityOf(info.Addr)
	p := s.peers.Connect(info)
	s.forgetMempoolsAfterAbsence()
	if p.Named && formerIdentity != p.Identity {
		// What it answered under that identity must not count as a second opinion.
		for _, g := range s.groups.All() {
			g.RenamePeer(formerIdentity, p.Identity)
		}
		for g := range s.requests.Searches.Groups {
			g.RenamePeer(formerIdentity, p.Identity)
		}
	}
	s.dispatcher.connect(p)
	s.headers.Connect(p)
	s.mempool.Connect(p)
}

// Failed reports an attempt to reach a peer that came to nothing.
func (s *Scanner) Failed(now time.Time, addr string, cause error) {
	s.Clock(now)
	s.peers.NoteDialFailed(addr, cause)
}

// Disconnected reports the end of a connection.
func (s *Scanner) Disconnected(now time.Time, id PeerID, cause error) {
	s.Clock(now)
	s.applyResults() // what it has answered in full still counts
	if p := s.peers.Lookup(id); p != nil {
		unanswered := s.mempool.Unanswered(p)
		unanswered.Request = unanswered.Request || s.dispatcher.merkle.HasRequests(p)
		s.handleDeparture(s.peers.Disconnect(p, cause, unanswered))
	}
}

// HangUp reports that every connection has been closed for good. What was missing
// while the peers were there stays missing.
func (s *Scanner) HangUp() {
	s.applyResults()
	s.updatePolicy()
	for _, p := range s.peers.All() {
		s.peers.Disconnect(p, nil, peers.Unanswered{})
		s.release(p)
	}
	s.cfg = Config{}
}

// handleDeparture takes back the work of a peer that has gone. The time that it wasted
// does not count against others that can do that work.
func (s *Scanner) handleDeparture(d peers.Departure) {
	s.release(d.Peer)
	if d.CostTime && s.anyPeerCanTakeOver() {
		s.progress.extend(s.peers.Now(), d.Peer)
	}
}

// anyPeerCanTakeOver reports whether a peer that is answering could search the next block.
func (s *Scanner) anyPeerCanTakeOver() bool {
	diagnosis := s.diagnose()
	return s.peers.Any(func(p *peers.Peer) bool { return p.ShowedTip() && p.State().GetsWork() && diagnosis.suits(p) })
}

func (s *Scanner) release(p *peers.Peer) {
	s.dispatcher.release(p)
	s.headers.Release(p)
	s.samples.fetcher.Release(p)
	s.lookups.release(p)
	s.mempool.Release(p)
	s.broadcasts.Release(p)
}

// Arriving reports that size more bytes of a long message have come from a peer.
func (s *Scanner) Arriving(now time.Time, id PeerID, size int) {
	s.Clock(now)
	if p := s.peers.Lookup(id); p != nil && p.Arriving(size) {
		s.progress.extend(now, p)
	}
}

// AskAhead may be given a message just before [Scanner.Received]. For full batches
// of headers it returns the request for the next, to send at once.
func (s *Scanner) AskAhead(id PeerID, msg wire.Message) []wire.Message {
	batch, ok := msg.(*wire.MsgHeaders)
	if !ok {
		return nil
	}
	p := s.peers.Lookup(id)
	if p == nil || !s.headers.AskAhead(p, batch) {
		return nil
	}
	return p.TakeOutbox()
}

// Received takes a message of size bytes from a peer.
func (s *Scanner) Received(now time.Time, id PeerID, msg wire.Message, size int) {
	s.Clock(now)
	p := s.peers.Lookup(id)
	if p == nil {
		return
	}
	var used bool
	switch msg := msg.(type) {
	case *wire.MsgPong:
		used = s.onPong(p, msg.Nonce)
	case *wire.MsgFeeFilter:
		p.FeeFilter = msg.MinFee
	default:
		used = s.offerToAll(p, msg, size)
	}
	p.NoteMessage(size, used)
}

func (s *Scanner) onPong(p *peers.Peer, nonce uint64) (used bool) {
	if !p.Pong(nonce) {
		return false
	}
	if s.headers.HandlePong(p) {
		s.progress.restart(s.peers.Now())
	}
	s.dispatcher.handlePong(p)
	s.samples.fetcher.HandlePong(p)
	s.lookups.handlePong(p)
	return true
}

// offerToAll gives a message to every part, since one transaction can answer several.
func (s *Scanner) offerToAll(p *peers.Peer, msg wire.Message, size int) (used bool) {
	effect := s.headers.Receive(p, msg)
	if effect.Reorg {
		s.undoAbove(effect.Fork)
	}
	relayed, mempoolProgress := s.mempool.Receive(p, msg)
	aboutOurs := s.broadcasts.Receive(p, msg)
	answered := s.dispatcher.receive(p, msg, size) || s.samples.fetcher.Receive(p, msg, size) || s.lookups.receive(p, msg, size)

	if effect.Progress {
		s.progress.restart(s.peers.Now())
	} else if effect.PeerProgress || mempoolProgress {
		s.progress.extend(s.peers.Now(), p)
	}
	if answered {
		s.progress.noteAnswer(s.peers.Now(), p, msg)
	}
	return effect.Used || relayed || aboutOurs || answered
}

// undoAbove follows a reorg.
func (s *Scanner) undoAbove(fork int32) {
	s.applier.rewind(fork)
	if s.chain.BelowCheckpoint(fork) { // the first headers after a base may have borne any date
		s.ledger.ResolveAgain()
	}
	s.samples.reset()
	s.lookups.undoAbove(fork)
	s.mempool.Restart()
	s.stored.ConfirmedTip = min(s.stored.ConfirmedTip, fork)
	if s.stored.AnnouncedTip > fork {
		s.stored.AnnouncedTip = fork
		s.next.Reorg = &Reorg{Fork: fork}
	}
}
