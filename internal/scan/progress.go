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

// progress keeps the clock by which a sync times out, and estimates the time left. What
// a peer could repeat without end must not count as progress.
type progress struct {
	lastAt time.Time

	blocksSinceSearch []chainhash.Hash // the merkle roots of whole blocks that have come
	wasFinished       bool

	blocksLeft int
	sampledAt  time.Time // the last step
	recentDone float64   // in blocks; both fade with time
	recentTime float64   // in seconds
}

// restart notes progress, or a new demand on the peers that deserves the whole timeout.
func (p *progress) restart(now time.Time) { p.lastAt = now }

// pause leaves the time since the last step out of the time without progress.
func (p *progress) pause(now time.Time) {
	idle := max(p.sampledAt.Sub(p.lastAt), 0)
	p.lastAt = now.Add(-idle)
}

func (p *progress) noteSearched(now time.Time) {
	p.restart(now)
	p.blocksSinceSearch = p.blocksSinceSearch[:0]
}

// noteAnswer counts an answer that has yet to complete a block. An unreliable peer's does
// not count, since it can give the same one on each new connection.
func (p *progress) noteAnswer(now time.Time, sender peers.State, answer wire.Message) {
	switch answer := answer.(type) {
	case *wire.MsgBlock:
		p.noteBlock(now, answer)
	case *wire.MsgMerkleBlock, *wire.MsgCFilter:
		if sender.Awaited() {
			p.restart(now)
		}
	}
}

// noteBlock counts a whole block, which may have long to wait for its turn, but only the
// first time that it comes.
func (p *progress) noteBlock(now time.Time, block *wire.MsgBlock) {
	if !slices.Contains(p.blocksSinceSearch, block.Header.MerkleRoot) {
		p.blocksSinceSearch = append(p.blocksSinceSearch, block.Header.MerkleRoot)
		p.restart(now)
	}
}

// noteWorkLeft is called after each step. Work that comes up after the scan had finished
// gets the whole timeout, unless it is for a peer that keeps coming and going.
func (p *progress) noteWorkLeft(now time.Time, blocks int, finished, anyPeerAwaited bool) {
	if p.wasFinished && !finished && anyPeerAwaited {
		p.restart(now)
	}
	p.wasFinished = finished

	if p.blocksLeft == 0 {
		p.recentDone = 0
		p.recentTime = 0
	} else {
		elapsed := min(now.Sub(p.sampledAt).Abs(), time.Second) // longer means that the machine slept
		fade := math.Exp(-elapsed.Seconds() / speedWindow.Seconds())
		p.recentDone = p.recentDone*fade + float64(max(p.blocksLeft-blocks, 0))
		p.recentTime = p.recentTime*fade + elapsed.Seconds()
	}
	p.blocksLeft = blocks
	p.sampledAt = now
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
