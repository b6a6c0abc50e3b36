package scan

import (
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
)

const (
	// headerTurn is how long one peer sends headers while others wait.
	headerTurn = 5 * time.Second

	// headerPoll makes up for announcements that were lost.
	headerPoll = time.Minute

	// fruitlessPause spaces out getheaders that keep bringing nothing new.
	fruitlessPause = 250 * time.Millisecond

	// maxReplays allows for the gap in a locator below a deep fork.
	maxReplays     = 8
	maxLoneReplays = 500

	// tipGrace is how long the other peers get to hear of a new block.
	tipGrace = 2 * time.Second
)

// headerSync is our conversation with one peer about headers. A round is a
// getheaders and a fence: an announcement looks like a reply, so a round ends
// only when both a headers message and the pong have come.
type headerSync struct {
	future   bool      // its latest headers are dated too far ahead to take
	shown    bool      // it has sent a valid header
	ready    bool      // it has shown us its tip
	wantedAt time.Time // when a round is due; zero if none is
	more     bool      // its last message was full

	asking          bool
	ahead           bool // the round began before the message that led to it was checked
	nonce           uint64
	replied, fenced bool

	emptyRounds int // in a row that did not extend the best chain
	replays     int // full messages of headers that we had
	turnStart   time.Time
	lastRound   time.Time
}

func (h *headerSync) want(at time.Time) {
	if h.wantedAt.IsZero() || at.Before(h.wantedAt) {
		h.wantedAt = at
	}
}

// catchingUp reports whether the peer may well have headers that we lack.
func (h *headerSync) catchingUp() bool {
	return !h.ready || h.more || h.emptyRounds < 3 && (h.asking || !h.wantedAt.IsZero())
}

// longHaul reports whether p has many headers for us. Such peers take turns, so
// that each header is downloaded once.
func (s *Scanner) longHaul(p *peer) bool {
	return p.headers.more || !p.headers.ready && p.Height > s.chain.Height()+16
}

func (s *Scanner) requestHeaders() {
	var next *peer
	hauling := false
	for _, p := range s.peers {
		h := &p.headers
		if h.ready && s.now.Sub(h.lastRound) > headerPoll {
			h.want(s.now)
		}
		switch {
		case h.asking:
			hauling = hauling || s.longHaul(p) && s.now.Sub(h.turnStart) < headerTurn+patience
		case h.wantedAt.IsZero() || h.wantedAt.After(s.now):
		case !s.longHaul(p):
			s.askHeaders(p)
		case next == nil || h.wantedAt.Before(next.headers.wantedAt):
			next = p
		}
	}
	if next != nil && !hauling {
		next.headers.turnStart = s.now
		s.askHeaders(next)
	}
}

// AskAhead may be given a message just before [Scanner.Received]. For full batches
// of headers it returns the request for the next, to send at once: the peer then
// works while we check and store.
func (s *Scanner) AskAhead(id PeerID, msg wire.Message) (request []wire.Message) {
	batch, ok := msg.(*wire.MsgHeaders)
	if !ok || len(batch.Headers) < wire.MaxBlockHeadersPerMsg {
		return nil
	}
	p := s.peer(id)
	if p == nil || p.verdict != nil || !p.headers.more || !p.headers.asking || p.headers.replied || s.turnIsUp(p) ||
		!s.chain.Continues(&p.branch, batch.Headers[0]) { // or placing the batch needs the old locator
		return nil
	}
	s.askHeaders(p, new(batch.Headers[len(batch.Headers)-1].BlockHash()))
	p.headers.ahead = true
	request, p.outbox = p.outbox, nil
	return request
}

func (s *Scanner) turnIsUp(p *peer) bool { return s.now.Sub(p.headers.turnStart) >= headerTurn }

// askHeaders starts a round. Headers that have yet to be checked may head the locator.
func (s *Scanner) askHeaders(p *peer, unchecked ...*chainhash.Hash) {
	s.expect(p, 0)
	p.send(&wire.MsgGetHeaders{ProtocolVersion: wire.ProtocolVersion, BlockLocatorHashes: append(unchecked, s.chain.Locator(&p.branch)...)})
	h := &p.headers
	h.asking, h.nonce, h.replied, h.fenced = true, s.fence(p), false, false
	h.wantedAt, h.lastRound = time.Time{}, s.now
}

func (s *Scanner) onHeaders(p *peer, headers []*wire.BlockHeader) bool {
	h := &p.headers
	before, ahead := s.chain.Height(), h.ahead
	h.ahead = false
	result, err := s.chain.Connect(&p.branch, headers, s.now)
	if result.Fork < before {
		s.reorganise(result.Fork)
	}
	if result.Added > 0 {
		s.progressAt, s.tipAt, h.emptyRounds = s.now, s.now, 0
	}
	expected := h.asking && !h.replied
	switch {
	case errors.Is(err, chain.ErrUnconnected):
		s.askSoon(p)
	case errors.Is(err, chain.ErrInvalid):
		s.convict(p, "it sent an "+err.Error())
		return true
	case errors.Is(err, chain.ErrBranchTooLong):
		s.dismiss(p, err.Error())
		return true
	case errors.Is(err, chain.ErrFuture):
		h.future = true
		h.want(s.now.Add(retryPause))
	case expected || result.Advanced:
		h.future = false
	}
	if result.Advanced {
		h.shown, p.missingSince = true, time.Time{}
	}
	if err == nil && len(headers) == wire.MaxBlockHeadersPerMsg {
		if !result.Advanced || result.Added == 0 && s.chain.Hash(s.chain.Shared(&p.branch)) == headers[len(headers)-1].BlockHash() {
			h.replays++
		}
		if result.Advanced {
			s.progressAt = s.now
		}
		s.continueHeaders(p, ahead)
		return true
	}
	if h.asking {
		h.replied = true
		s.endRound(p)
	}
	return expected || result.Advanced
}

// continueHeaders asks for what follows a full message, or yields the turn.
func (s *Scanner) continueHeaders(p *peer, asked bool) {
	h := &p.headers
	if h.replays > maxLoneReplays || h.replays > maxReplays && s.anyPeer(func(other *peer) bool { return other != p && isReady(other) }) {
		s.dismiss(p, "it keeps sending headers that we have")
		return
	}
	h.more, h.asking, s.state.CaughtUp = true, asked, false
	p.pace.progress(s.now)
	switch {
	case asked:
	case s.turnIsUp(p):
		h.wantedAt = s.now
	default:
		s.askHeaders(p)
	}
}

func (s *Scanner) onHeadersFence(p *peer, nonce uint64) bool {
	if !p.headers.asking || nonce != p.headers.nonce {
		return false
	}
	p.headers.fenced = true
	s.endRound(p)
	return true
}

func (s *Scanner) endRound(p *peer) {
	h := &p.headers
	if !h.replied || !h.fenced {
		return
	}
	h.asking, h.more, h.fenced = false, false, false
	h.emptyRounds++
	switch {
	case h.ready:
	case h.shown || s.chain.Shared(&p.branch) > 0 || p.Height <= 0:
		h.ready, s.regrouped, s.recheckAfter = true, true, time.Time{}
		if !s.met { // only once, or a peer that reconnects and stalls would never time out
			s.met, s.progressAt = true, s.now
		}
		s.remarkOnTip(p)
	case h.emptyRounds == 1: // its tip may have been in the locator; the next differs
		h.want(s.now)
	default:
		s.dismiss(p, fmt.Sprintf("it claims height %d but sends no headers, as Bitcoin Core does while it is still syncing", p.Height))
	}
}

func (s *Scanner) remarkOnTip(p *peer) {
	if height := s.chain.Height(); p.Height > height && !p.headers.future {
		s.notice(fmt.Sprintf("peer %s claims height %d, but the best chain shown ends at %d", p.Addr, p.Height, height))
	} else if shared := s.chain.Shared(&p.branch); shared < height-6 {
		s.notice(fmt.Sprintf("peer %s follows the best chain only to height %d of %d: it is behind, or on a branch with less work", p.Addr, shared, height))
	}
}

// askSoon follows up a sign that p has a block that we cannot place.
func (s *Scanner) askSoon(p *peer) {
	if h := &p.headers; h.emptyRounds > 2 && s.now.Sub(s.tipAt) > fruitlessPause {
		h.want(h.lastRound.Add(fruitlessPause))
	} else {
		h.want(s.now)
	}
}

func (s *Scanner) reorganise(fork int32) {
	s.fail(s.wallet.Rewind(fork, s.now))
	s.rewind(fork)
	// The window is emptied at once: answers still to be read in this batch may
	// be about blocks that have just left the chain.
	s.emptyWindow()
	for _, p := range s.peers {
		p.missingSince = time.Time{}
	}
	if s.state.Announced > fork {
		s.out.Reorg, s.state.Announced = &Reorg{fork}, fork
	}
	s.resumeBroadcasts()
}

// noteCaughtUp records that our headers are as good as our peers'.
func (s *Scanner) noteCaughtUp() {
	if s.heardEnough() {
		s.state.CaughtUp, s.heard = true, true
	} else if s.anyPeer(s.longHaul) || s.clockIsBehind() {
		s.state.CaughtUp = false
	}
}

// heardEnough reports whether enough peers have shown their tips. One could be
// holding blocks back, so a second is waited for where there may be one.
func (s *Scanner) heardEnough() bool {
	ready := 0
	for _, p := range s.peers {
		if !p.headers.ready || p.headers.more {
			return false
		}
		ready++
	}
	return !s.clockIsBehind() && (ready >= max(s.quorum(), 2) || ready > 0 && !s.awaitingPeers())
}

// clockIsBehind reports whether every peer has blocks that we take for the future.
func (s *Scanner) clockIsBehind() bool {
	return s.anyPeer(isReady) && !s.anyPeer(func(p *peer) bool { return isReady(p) && !p.headers.future })
}
