package chain

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"sort"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// ErrDamaged means that stored data is not what was written.
var ErrDamaged = errors.New("stored data is damaged")

// Pages reads back what [Chain.Flush] returned.
type Pages interface {
	HeaderPage(index int32) ([]byte, error)
}

// A Chain is the valid header chain with the most work seen so far.
type Chain struct {
	rules
	genesis chainhash.Hash
	height  int32
	next    *reorg  // filled in by the next reorganisation
	spare   []entry // room for the next message's headers
	err     error

	pages       Pages
	cache       map[int32]*page
	retired     []*page // by the last Flush
	firstDirty  int32   // this page and all above it await Flush
	recent      *page   // the last page served, to spare a map lookup
	recentIndex int32
	clock       uint64
}

// Open returns the chain whose tip is stored at height. Height 0 is a new
// chain, which holds the genesis block and reads nothing.
func Open(params *chaincfg.Params, pages Pages, height int32) (*Chain, error) {
	if height < 0 {
		return nil, fmt.Errorf("%w: the chain's height is %d", ErrDamaged, height)
	}
	genesis := pack(&params.GenesisBlock.Header)
	c := &Chain{
		rules:      newRules(params),
		genesis:    genesis.hash,
		height:     height,
		next:       new(reorg),
		pages:      pages,
		cache:      make(map[int32]*page),
		firstDirty: noPage,
	}
	if height == 0 {
		c.cache[0] = &page{work: new(big.Int), entries: []entry{genesis}}
	} else if c.page(height/PageSize) == nil {
		return nil, c.err
	}
	return c, nil
}

func pack(h *wire.BlockHeader) (e entry) {
	binary.LittleEndian.PutUint32(e.packed[0:], uint32(h.Version))
	copy(e.packed[4:], h.MerkleRoot[:])
	binary.LittleEndian.PutUint32(e.packed[36:], uint32(h.Timestamp.Unix()))
	binary.LittleEndian.PutUint32(e.packed[40:], h.Bits)
	binary.LittleEndian.PutUint32(e.packed[44:], h.Nonce)
	e.link(&h.PrevBlock)
	return e
}

// Err returns the first failure to read a page. From then on hashes and
// headers are zero and nothing connects.
func (c *Chain) Err() error { return c.err }

// Height returns the height of the tip.
func (c *Chain) Height() int32 { return c.height }

// Base returns the lowest height from which the chain has every header up to
// the tip.
func (c *Chain) Base() int32 { return 0 }

// Hash returns the hash of the block at height, or zero if there is none.
func (c *Chain) Hash(height int32) chainhash.Hash { return c.entry(height).hash }

// Header returns the header at height, or zero if there is none.
func (c *Chain) Header(height int32) wire.BlockHeader {
	p, i := c.locate(height)
	if p == nil {
		return wire.BlockHeader{}
	}
	e, parent := &p.entries[i], p.parent
	if i > 0 {
		parent = p.entries[i-1].hash
	}
	return wire.BlockHeader{
		Version:    e.version(),
		PrevBlock:  parent,
		MerkleRoot: chainhash.Hash(e.packed[4:]),
		Timestamp:  time.Unix(e.time(), 0),
		Bits:       e.bits(),
		Nonce:      e.nonce(),
	}
}

// Find looks for hash among the last within blocks of the best chain.
func (c *Chain) Find(hash chainhash.Hash, within int32) (height int32, ok bool) {
	for h := c.height; h >= 0 && c.height-h < within; h-- {
		if c.Hash(h) == hash && c.err == nil {
			return h, true
		}
	}
	return 0, false
}

// HeightAt returns a safe first height to scan for a wallet born at t. It
// allows for timestamps two hours off and out of order, and is near the tip if
// t is later than the tip.
func (c *Chain) HeightAt(t time.Time) int32 {
	// Timestamps may go backwards, but their median never does.
	limit := t.Unix() - maxFutureSeconds
	first := sort.Search(int(c.height)+1, func(h int) bool {
		recent := c.recentTimes(path{fork: int32(h)})
		return !recent.medianBefore(limit)
	})
	if c.err != nil {
		return 0
	}
	return max(int32(first)-medianSpan, 0)
}

// BelowMinimumWork reports whether the chain has less work than the network's
// real chain is known to have. Anyone could have mined such a chain.
func (c *Chain) BelowMinimumWork() bool { return c.workAt(c.height).Cmp(c.minimumWork) < 0 }

// Stale reports whether the tip cannot be the network's: it is over a day old,
// below the last checkpoint, or below the minimum work.
func (c *Chain) Stale(now time.Time) bool {
	if c.BelowMinimumWork() {
		return true
	}
	if points := c.params.Checkpoints; len(points) > 0 && c.height < points[len(points)-1].Height {
		return true
	}
	return now.Sub(time.Unix(c.entry(c.height).time(), 0)) > 24*time.Hour
}

// locate returns the page that holds height, or nil, and the place in it.
func (c *Chain) locate(height int32) (*page, int32) {
	if height < 0 || height > c.height {
		return nil, 0
	}
	return c.page(height / PageSize), height % PageSize
}

// noEntry stands for a header that does not exist or cannot be read.
var noEntry entry

func (c *Chain) entry(height int32) *entry {
	p, i := c.locate(height)
	if p == nil {
		return &noEntry
	}
	return &p.entries[i]
}

// workAt returns the work of the best chain up to and including height.
func (c *Chain) workAt(height int32) *big.Int {
	p, i := c.locate(height)
	if p == nil {
		return new(big.Int)
	}
	return c.addWork(p.work, p.entries[:i+1])
}

// adopt makes p the best chain, or changes nothing if a page cannot be read.
func (c *Chain) adopt(p path) {
	undone := make([]entry, 0, c.height-p.fork)
	for h := p.fork + 1; h <= c.height; h++ {
		undone = append(undone, *c.entry(h))
	}
	tip, i := c.locate(p.fork)
	if tip == nil {
		return
	}
	if len(undone) > 0 {
		*c.next = reorg{fork: p.fork, undone: undone, next: new(reorg)}
		c.next = c.next.next
		for index := p.fork/PageSize + 1; index <= c.height/PageSize; index++ {
			delete(c.cache, index)
		}
		tip.entries = tip.entries[:i+1]
	}
	c.firstDirty = min(c.firstDirty, p.fork/PageSize)
	c.height = p.fork
	for rest := p.rival; len(rest) > 0; {
		if len(tip.entries) == PageSize {
			c.clock++
			tip = &page{parent: tip.lastHash(), work: c.addWork(tip.work, tip.entries), used: c.clock}
			if len(c.retired) > 0 {
				tip.entries, c.retired = c.retired[0].entries[:0], c.retired[1:]
			}
			c.cache[(c.height+1)/PageSize] = tip
		}
		n := min(len(rest), PageSize-len(tip.entries))
		tip.entries = append(tip.entries, rest[:n]...)
		rest = rest[n:]
		c.height += int32(n)
	}
}
