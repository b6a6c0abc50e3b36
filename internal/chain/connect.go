package chain

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// The errors of [Chain.Connect].
var (
	// ErrUnconnected is nobody's fault: ask the peer for the gap.
	ErrUnconnected = errors.New("headers do not connect to a known block")
	// ErrFuture is nobody's fault: the header may be valid later.
	ErrFuture = errors.New("header is over two hours in the future")
	// ErrBranchTooLong means that a peer's rival branch passed its cap without
	// gaining the most work, and was forgotten.
	ErrBranchTooLong = errors.New("rival branch is too long for its work")
	// ErrBehind means that the peer lacks a checkpoint that we have, and so has no
	// header that we could use.
	ErrBehind = errors.New("its chain ends before a checkpoint")
	// ErrInvalid is the peer's fault.
	ErrInvalid = errors.New("invalid header")
)

// While a rival branch has less work, it may have rivalAllowance headers beyond
// twice the number that it would replace, but never over maxRival (16 MB).
const (
	rivalAllowance = 100_000
	maxRival       = 200_000
)

// A Result says what [Chain.Connect] did.
type Result struct {
	Fork     int32 // the last height kept: the old height if nothing was undone
	Added    int   // headers that joined the best chain
	Advanced bool  // the peer got further, as opposed to repeating itself
}

// Connect takes one headers message from b's peer. The headers extend the best
// chain, replace part of it, or wait in b until their branch has the most work.
// The Result is valid with an error too: the headers before a bad one are kept.
func (c *Chain) Connect(b *Branch, headers []*wire.BlockHeader, now time.Time) (Result, error) {
	unchanged := Result{Fork: c.height}
	connect := c.connect
	if c.height == 0 && len(headers) > 0 {
		connect = c.connectFirst
	}
	result, err := connect(b, headers, now)
	if c.err != nil {
		// No verdict stands that was reached without our own headers.
		return unchanged, c.err
	}
	return result, err
}

func (c *Chain) connect(b *Branch, headers []*wire.BlockHeader, now time.Time) (Result, error) {
	result := Result{Fork: c.height}
	c.settle(b)
	if len(headers) == 0 {
		b.sending = false
		if c.Shared(b) == 0 {
			b.shift = 1 - b.shift
		}
		return result, nil
	}
	start, ok := c.pathTo(b, headers[0].PrevBlock)
	if !ok {
		return result, fmt.Errorf("%w: the first follows %s", ErrUnconnected, headers[0].PrevBlock)
	}
	if start.fork < c.base-1 {
		return result, fmt.Errorf("%w: it lacks block %d", ErrBehind, c.base-1)
	}
	p, err := c.follow(start, headers, now)
	if p.height() == start.height() {
		return result, err
	}
	b.sending = len(headers) >= wire.MaxBlockHeadersPerMsg
	b.shift = 0

	work := c.workOf(b, start, p)
	depth := int(c.height - p.fork)
	if c.isBetter(p, work) {
		result.Fork = p.fork
		result.Added = len(p.rival)
		c.adopt(p)
		if len(start.rival) == 0 { // no Branch refers to these entries
			c.spare = p.rival[:0]
		}
		p = path{fork: c.height}
	} else if len(p.rival) > min(2*depth+rivalAllowance, maxRival) {
		*b = Branch{shared: path{fork: c.Shared(b)}, mostWork: b.mostWork, mostRivalWork: work, next: c.next}
		return result, fmt.Errorf("%w: %d headers after height %d have no more work than our %d",
			ErrBranchTooLong, len(p.rival), p.fork, depth)
	}
	result.Advanced = c.moveTo(b, p, work)
	return result, err
}

// isBetter reports whether p, whose work is given, is to replace the best chain.
func (c *Chain) isBetter(p path, work *big.Int) bool {
	if len(p.rival) == 0 {
		return false
	}
	// On a test network anyone can outwork the real chain, but not forge a checkpoint.
	_, ahead := c.checkpointStatus()
	reachesNextCheckpoint := len(ahead) > 0 && p.height() >= ahead[0].Height
	return reachesNextCheckpoint || work.Cmp(c.workAt(c.height)) > 0
}

// follow extends p by headers, up to the first that cannot be accepted.
func (c *Chain) follow(p path, headers []*wire.BlockHeader, now time.Time) (path, error) {
	// Headers of the best chain were checked when they joined it.
	for len(p.rival) == 0 && len(headers) > 0 && p.fork < c.height && c.holds(p.fork+1, headers[0]) {
		p.fork++
		headers = headers[1:]
	}
	if len(headers) == 0 {
		return p, nil
	}
	if len(p.rival) == 0 {
		p.rival = c.spare
		c.spare = nil
	}
	p.rival = slices.Grow(p.rival, len(headers))
	v := c.newValidator(p, now)
	parent := c.tipOf(p)
	for _, header := range headers {
		if header.PrevBlock != parent {
			return v.path, fmt.Errorf("%w at height %d: it does not follow the header before it",
				ErrInvalid, v.path.height()+1)
		}
		e := pack(header)
		if err := v.extend(&e); err != nil {
			return v.path, err
		}
		parent = e.hash
	}
	return v.path, nil
}

// holds reports whether header is the best chain's at height, without hashing.
func (c *Chain) holds(height int32, header *wire.BlockHeader) bool {
	e := c.entry(height)
	return e.nonce() == header.Nonce && e.merkleRoot() == header.MerkleRoot &&
		e.version() == header.Version && e.time() == header.Timestamp.Unix() && e.bits() == header.Bits &&
		c.Hash(height-1) == header.PrevBlock
}

// workOf returns the work of p, which extends start.
func (c *Chain) workOf(b *Branch, start, p path) *big.Int {
	if len(start.rival) > 0 && c.tipOf(start) == c.tipOf(b.last) {
		return c.addWork(b.lastWork, p.rival[len(start.rival):])
	}
	return c.addWork(c.workAt(p.fork), p.rival)
}
