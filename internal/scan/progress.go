package scan

import (
	"math"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
)

const (
	// The speed of the scan is an average over about speedWindow, and counts once it has
	// been watched for leastSpeedSample.
	speedWindow      = 30 * time.Second
	leastSpeedSample = 2 * time.Second
)

// These limit the connections that may extend the timeout while the sync gets no further.
const (
	maxExtendersPerAddress = 4  // an honest peer on a bad link may need a few
	maxStrangerExtenders   = 16 // in all, since strangers never run out of addresses
)

// progress keeps the clock by which a sync times out, and estimates the time left.
//
// What cannot be repeated, such as a searched block or a new header, restarts the clock.
// What a peer can do again on each connection, such as sending part of a block, only
// extends the timeout, and only for a few connections.
type progress struct {
	lastAt    time.Time
	steppedAt time.Time

	extenders        []extender       // since the last restart
	rootsSinceSearch []chainhash.Hash // the merkle roots of the whole blocks that have come
	wasFinished      bool

	blocksLeft int
	recentDone float64 // in blocks; both fade with time
	recentTime float64 // in seconds
}

// An extender is a connection that has extended the timeout.
type extender struct {
	id    peers.ID
	addr  string
	named bool
}

// restart notes progress, or a new demand on the peers that deserves the whole timeout.
func (p *progress) restart(now time.Time) {
	p.lastAt = now
	p.extenders = p.extenders[:0]
}

// extend gives the whole timeout again for a peer's sake, unless too many
// connections have had that since the last restart.
func (p *progress) extend(now time.Time, peer *peers.Peer) {
	if p.admitExtender(peer) {
		p.lastAt = now
	}
}

// pause leaves the time since the last step out of the time without progress. It has the
// same limit as extend, and reports whether that allowed it.
func (p *progress) pause(now time.Time, peer *peers.Peer) bool {
	if !p.admitExtender(peer) {
		return false
	}
	idleAtLastStep := max(p.steppedAt.Sub(p.lastAt), 0)
	p.lastAt = now.Add(-idleAtLastStep)
	return true
}

// admitExtender reports whether a connection may extend the timeout, and if so records it.
func (p *progress) admitExtender(peer *peers.Peer) bool {
	sameAddress := 0
	strangers := 0
	for _, other := range p.extenders {
		if other.id == peer.ID {
			return true
		}
		if other.addr == peer.Addr {
			sameAddress++
		}
		if !other.named {
			strangers++
		}
	}
	if sameAddress >= maxExtendersPerAddress {
		return false
	}
	if !peer.Named && strangers >= maxStrangerExtenders {
		return false
	}
	p.extenders = append(p.extenders, extender{id: peer.ID, addr: peer.Addr, named: peer.Named})
	return true
}

func (p *progress) noteSearched(now time.Time) {
	p.restart(now)
	p.rootsSinceSearch = p.rootsSinceSearch[:0]
}

// noteAnswer counts an answer that has yet to complete a block.
func (p *progress) noteAnswer(now time.Time, sender *peers.Peer, answer wire.Message) {
	switch answer := answer.(type) {
	case *wire.MsgBlock:
		p.noteBlock(now, answer)
	case *wire.MsgMerkleBlock, *wire.MsgCFilter:
		p.extend(now, sender)
	}
}

// noteBlock counts a whole block, which may have long to wait for its turn, but only the
// first time that it comes.
func (p *progress) noteBlock(now time.Time, block *wire.MsgBlock) {
	if !slices.Contains(p.rootsSinceSearch, block.Header.MerkleRoot) {
		p.rootsSinceSearch = append(p.rootsSinceSearch, block.Header.MerkleRoot)
		p.restart(now)
	}
}

// noteWorkLeft is called after each step. Work that comes up after the scan had finished
// gets the whole timeout, unless it is for a peer that keeps coming and going.
func (p *progress) noteWorkLeft(now time.Time, blocks int, finished, anyPeerWaitedFor bool) {
	if p.wasFinished && !finished && anyPeerWaitedFor {
		p.restart(now)
	}
	p.wasFinished = finished

	if p.blocksLeft == 0 {
		p.recentDone = 0
		p.recentTime = 0
	} else {
		elapsed := min(now.Sub(p.steppedAt).Abs(), time.Second) // longer means that the machine slept
		fade := math.Exp(-elapsed.Seconds() / speedWindow.Seconds())
		p.recentDone = p.recentDone*fade + float64(max(p.blocksLeft-blocks, 0))
		p.recentTime = p.recentTime*fade + elapsed.Seconds()
	}
	p.blocksLeft = blocks
	p.steppedAt = now
}

// timeLeft returns 0 if that is not known.
func (p *progress) timeLeft() time.Duration {
	const longest = 365 * 24 * time.Hour
	if p.recentTime < leastSpeedSample.Seconds() || p.recentDone < 1 {
		return 0
	}
	seconds := float64(p.blocksLeft) * p.recentTime / p.recentDone
	return time.Duration(min(seconds, longest.Seconds()) * float64(time.Second))
}

// wellMeasured reports whether the speed has been watched for most of its window.
func (p *progress) wellMeasured() bool { return p.recentTime > 0.8*speedWindow.Seconds() }

// Idle returns how long headers and scan have stood still.
func (s *Scanner) Idle() time.Duration { return s.peers.Now().Sub(s.progress.lastAt) }
