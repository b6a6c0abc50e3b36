package chain

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// ErrBeforeBase is for callers that lack a header until older ones are fetched.
var ErrBeforeBase = errors.New("the block is older than the stored headers")

// A Need says how far back headers are wanted: to Height, and to Time unless that
// is zero. The zero Need is for all of them.
type Need struct {
	Height int32
	Time   time.Time
}

// And returns the need that meets both.
func (n Need) And(other Need) Need {
	otherIsEarlier := !other.Time.IsZero() && other.Time.Before(n.Time)
	if n.Time.IsZero() || otherIsEarlier {
		n.Time = other.Time
	}
	n.Height = min(n.Height, other.Height)
	return n
}

// metFrom reports whether headers from height on, which begin with the given
// times, go back far enough.
func (n Need) metFrom(height int32, firstTimes timeWindow) bool {
	if height == 0 {
		return true
	}
	return height <= n.Height && (n.Time.IsZero() || firstTimes.before(n.Time))
}

// before reports whether the blocks in a full window were surely mined before t.
func (w timeWindow) before(t time.Time) bool {
	return w.added >= medianSpan && w.medianBefore(t.Unix()-maxFutureSeconds)
}

// firstTimes returns the times of the chain's first headers.
func (c *Chain) firstTimes() timeWindow {
	return c.recentTimes(path{fork: min(c.base+medianSpan-1, c.height)})
}

// Reaches reports whether the chain goes back far enough for need.
func (c *Chain) Reaches(need Need) bool { return c.base == 0 || need.metFrom(c.base, c.firstTimes()) }

// A Stretch is a range of older headers: those after one checkpoint, or from the
// genesis block, up to the next checkpoint. Its pages are stored as they fill, but
// are no part of the chain until it is complete and meets the base.
type Stretch struct {
	first  int32
	last   int32
	parent chainhash.Hash // of the block before first, or of the genesis block
	end    chainhash.Hash // of the last block

	height     int32          // of the last header taken
	hash       chainhash.Hash // of the same
	open       *page          // holds the headers that fill no page yet
	firstTimes timeWindow

	furthest int32 // the greatest height so far, which a new start does not lower
}

// Locator returns the hashes for a getheaders message that stops at [Stretch.End].
// A peer that does not know the headers taken so far starts again.
func (s *Stretch) Locator() []*chainhash.Hash {
	if s.hash == s.parent {
		return []*chainhash.Hash{new(s.hash)}
	}
	return []*chainhash.Hash{new(s.hash), new(s.parent)}
}

// End returns the hash of the stretch's last block.
func (s *Stretch) End() chainhash.Hash { return s.end }

// Continues reports whether header follows the last one taken.
func (s *Stretch) Continues(header *wire.BlockHeader) bool { return header.PrevBlock == s.hash }

// Begins reports whether header is the stretch's first.
func (s *Stretch) Begins(header *wire.BlockHeader) bool { return header.PrevBlock == s.parent }

// Furthest returns the height of the highest header that the stretch has ever taken.
func (s *Stretch) Furthest() int32 { return s.furthest }

// Complete reports whether the stretch has led to its checkpoint.
func (s *Stretch) Complete() bool { return s.height == s.last }

// Gaps returns the stretches that need calls for and that are not complete, the
// highest first. With a time to reach, the first headers of each stretch decide
// whether the one below is called for too.
func (c *Chain) Gaps(need Need) (gaps []*Stretch) {
	if c.base == 0 {
		return nil
	}
	above := c.base
	firstTimes := c.firstTimes()
	for i := 0; !need.metFrom(above, firstTimes); i++ {
		if i == len(c.stretches) {
			c.stretches = append(c.stretches, c.stretchBelow(above))
		}
		s := c.stretches[i]
		if !s.Complete() {
			gaps = append(gaps, s)
		}
		if s.first <= need.Height && !s.Complete() && s.firstTimes.added < medianSpan {
			break
		}
		above = s.first
		firstTimes = s.firstTimes
	}
	return gaps
}

// stretchBelow needs a height that follows a checkpoint.
func (c *Chain) stretchBelow(height int32) *Stretch {
	s := &Stretch{last: height - 1, parent: c.genesis.hash}
	for _, point := range c.checkpoints {
		if point.Height < s.last {
			s.first = point.Height + 1
			s.parent = *point.Hash
		} else if point.Height == s.last {
			s.end = *point.Hash
		}
	}
	c.restart(s)
	return s
}

func (c *Chain) restart(s *Stretch) {
	s.height = max(s.first-1, 0)
	s.hash = s.parent
	s.open = c.firstPage(s.first, s.parent)
	s.firstTimes = timeWindow{}
}

// Fill takes a message whose first header continues or begins s, and ignores what
// lies beyond its end. It fails with [ErrBehind] if the peer has no more, and with
// [ErrInvalid] if the peer's headers miss the checkpoint: whoever sent the earlier
// ones, this peer built on them. The stretch then starts again.
func (c *Chain) Fill(s *Stretch, headers []*wire.BlockHeader) error {
	if s.Complete() || c.err != nil {
		return c.err
	}
	if len(headers) > 0 && s.Begins(headers[0]) {
		c.restart(s)
	}
	for _, header := range headers[:min(len(headers), int(s.last-s.height))] {
		if err := c.take(s, header); err != nil {
			c.restart(s)
			return err
		}
	}
	if !s.Complete() && len(headers) < wire.MaxBlockHeadersPerMsg {
		return fmt.Errorf("%w: it has no headers from height %d to %d", ErrBehind, s.height+1, s.last)
	}
	for len(c.stretches) > 0 && c.stretches[0].Complete() && c.err == nil {
		c.join(c.stretches[0])
		c.stretches = c.stretches[1:]
	}
	return c.err
}

// take checks only what makes false headers costly. The checkpoint proves the rest.
func (c *Chain) take(s *Stretch, header *wire.BlockHeader) error {
	e := pack(header)
	height := s.height + 1
	d := c.difficulty(e.bits())
	switch {
	case header.PrevBlock != s.hash:
		return fmt.Errorf("%w at height %d: it does not follow the header before it", ErrInvalid, height)
	case !d.valid || !d.metBy(&e.hash):
		return fmt.Errorf("%w at height %d (%s): its proof of work does not meet its target", ErrInvalid, height, e.hash)
	case height == s.last && e.hash != s.end:
		return fmt.Errorf("%w at height %d (%s): it is not the checkpoint %s", ErrInvalid, height, e.hash, s.end)
	}
	s.height = height
	s.furthest = max(s.furthest, height)
	s.hash = e.hash
	s.open.entries = append(s.open.entries, e)
	if s.firstTimes.added < medianSpan {
		s.firstTimes.add(e.time())
	}
	if (height+1)%PageSize == 0 {
		c.unflushed[height/PageSize] = s.open.encode()
		next := c.pageAfter(s.open)
		next.entries = s.open.entries[:0]
		s.open = next
	}
	return nil
}

// join lowers the base to the start of s, which ends just below it.
func (c *Chain) join(s *Stretch) {
	lower := s.open
	if len(lower.entries) > 0 {
		index := c.base / PageSize
		shared := c.page(index)
		if shared == nil {
			return
		}
		// The work at each of the page's present headers must stay as it is.
		lowerWork := c.addWork(new(big.Int), lower.entries)
		shared.work = new(big.Int).Sub(shared.work, lowerWork)
		shared.parent = lower.parent
		shared.entries = slices.Concat(lower.entries, shared.entries)
		c.unflushed[index] = shared.encode()
	}
	c.base = s.first
	c.anchor.hash = s.parent
	if s.first == 0 {
		c.anchor = entry{}
	}
}
