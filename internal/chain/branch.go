package chain

import (
	"math/big"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A path leads from the genesis block to some valid header: along the best
// chain up to fork, and then through rival.
type path struct {
	fork  int32
	rival []entry
}

func (p path) height() int32 { return p.fork + int32(len(p.rival)) }

// upTo returns p cut at height. Appending to the result leaves p alone.
func (p path) upTo(height int32) path {
	if height <= p.fork {
		return path{fork: height}
	}
	return path{fork: p.fork, rival: slices.Clip(p.rival[:height-p.fork])}
}

func (c *Chain) entryOn(p path, height int32) *entry {
	if height > p.fork {
		return &p.rival[height-p.fork-1]
	}
	return c.entry(height)
}

func (c *Chain) tipOf(p path) chainhash.Hash { return c.entryOn(p, p.height()).hash }

// leadsThrough reports whether p holds all the headers of start.
func (c *Chain) leadsThrough(p, start path) bool {
	return start.height() <= p.height() && c.entryOn(p, start.height()).hash == c.tipOf(start)
}

// A reorg records the headers that left the best chain, so that peers still on
// them keep their place. Reorgs link forwards only: one is garbage as soon as
// every Branch has seen it.
type reorg struct {
	fork     int32
	forkHash chainhash.Hash
	undone   []entry // nil if there were over maxRival
	next     *reorg  // nil until this one has happened
}

// A Branch is what one peer has shown of its chain. The zero value is a peer
// that has shown nothing. A Branch belongs to one Chain.
type Branch struct {
	last     path     // to the last header shown
	lastWork *big.Int // of last; nil before the first header
	shared   path     // to the highest header shown that was on the best chain
	sending  bool     // the last message was full, so more should follow

	// The last locator: the two paths that it sampled, and the samples.
	askedRival path
	askedBest  path
	asked      []locatorHash
	shift      int32 // 0 or 1; see Locator

	mostWork      *big.Int // of any header shown
	mostRivalWork *big.Int // of any rival header shown since mostWork rose
	next          *reorg   // the first that the paths do not reflect
}

// Shared returns the highest height of the best chain that the peer has shown
// it has, or 0.
func (c *Chain) Shared(b *Branch) int32 {
	c.settle(b)
	return max(b.shared.fork, b.last.fork)
}

// Continues reports whether header follows the last one that the peer has shown.
func (c *Chain) Continues(b *Branch, header *wire.BlockHeader) bool {
	c.settle(b)
	return header.PrevBlock == c.tipOf(b.last)
}

// settle restates b's paths in terms of today's best chain.
func (c *Chain) settle(b *Branch) {
	if b.next != nil && b.next != c.next {
		for _, p := range []*path{&b.last, &b.shared, &b.askedRival, &b.askedBest} {
			*p = c.rebase(*p, b.next)
		}
	}
	b.next = c.next
}

// rebase returns p as it is after the reorgs from first on.
func (c *Chain) rebase(p path, first *reorg) path {
	for r := first; r.next != nil; r = r.next {
		depth := int(p.fork - r.fork) // how many of p's headers left the best chain
		switch {
		case depth <= 0:
		case depth > len(r.undone) || depth+len(p.rival) > maxRival:
			p = path{fork: r.fork}
		default:
			p = path{fork: r.fork, rival: slices.Concat(r.undone[:depth], p.rival)}
		}
	}
	for len(p.rival) > 0 && p.rival[0].hash == c.Hash(p.fork+1) {
		p = path{fork: p.fork + 1, rival: p.rival[1:]}
	}
	if len(p.rival) == 0 {
		p.rival = nil
	}
	return p
}

// moveTo notes that the peer has shown p, whose work is given, and reports
// whether that is progress.
func (c *Chain) moveTo(b *Branch, p path, work *big.Int) (advanced bool) {
	shared := c.Shared(b)
	// A full message of old headers may be on its way to a deep fork.
	if !b.sending && c.leadsThrough(b.last, p) {
		return false
	}
	if b.last.fork > b.shared.fork {
		b.shared = path{fork: b.last.fork}
	}
	b.last = p
	b.lastWork = work
	switch {
	case b.mostWork == nil || work.Cmp(b.mostWork) > 0:
		b.mostWork = work
		b.mostRivalWork = nil
		return true
	case len(p.rival) > 0 && (b.mostRivalWork == nil || work.Cmp(b.mostRivalWork) > 0):
		// After a deep reorg, a peer needs several messages to pass its old tip.
		b.mostRivalWork = work
		return true
	default:
		return p.fork > shared
	}
}
