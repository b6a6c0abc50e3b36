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
	genesis entry
	base    int32 // the lowest height held: 0, or the one after a checkpoint
	anchor  entry // only the hash of the block before base
	height  int32
	next    *reorg  // filled in by the next reorganisation
	spare   []entry // room for the next message's headers
	err     error

	stretches []*Stretch       // of older headers, from base downwards
	unflushed map[int32][]byte // their pages

	pages       Pages
	cache       map[int32]*page
	retired     []*page // evicted by the last Flush, so that new pages can reuse their memory
	firstDirty  int32   // this page and all above it await Flush
	recent      *page   // the last page served, to spare a map lookup
	recentIndex int32
	uses        uint64 // counts the pages served, to find the least recently used
}

// Open is [OpenFrom] for a chain that begins at the genesis block.
func Open(params *chaincfg.Params, pages Pages, height int32) (*Chain, error) {
	return OpenFrom(params, pages, 0, height)
}

// OpenFrom returns the chain that is stored from base to height. Height 0 is a
// new chain, which holds the genesis block and reads nothing.
func OpenFrom(params *chaincfg.Params, pages Pages, base, height int32) (*Chain, error) {
	if base < 0 || height < base {
		return nil, fmt.Errorf("%w: the chain runs from height %d to %d", ErrDamaged, base, height)
	}
	c := &Chain{
		rules:      newRules(params),
		genesis:    pack(&params.GenesisBlock.Header),
		base:       base,
		height:     height,
		next:       new(reorg),
		unflushed:  make(map[int32][]byte),
		pages:      pages,
		cache:      make(map[int32]*page),
		firstDirty: noPage,
	}
	if base > 0 {
		point, ok := c.checkpointAt(base - 1)
		if !ok {
			return nil, fmt.Errorf("the stored headers begin after height %d, "+
				"where this version has no checkpoint: upgrade spvnode", base-1)
		}
		c.anchor.hash = *point.Hash
	}
	if height == 0 {
		c.cache[0] = c.firstPage(0, chainhash.Hash{})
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
// the tip. Below it only the genesis block and the hash of Base-1 are known.
func (c *Chain) Base() int32 { return c.base }

// Hash returns the hash of the block at height, or zero if there is none.
func (c *Chain) Hash(height int32) chainhash.Hash { return c.entry(height).hash }

// Header returns the header at height, or zero if there is none.
func (c *Chain) Header(height int32) wire.BlockHeader {
	if height == 0 && c.err == nil {
		return c.params.GenesisBlock.Header
	}
	p, i := c.locate(height)
	if p == nil {
		return wire.BlockHeader{}
	}
	parent := p.parent
	if i > 0 {
		parent = p.entries[i-1].hash
	}
	return p.entries[i].header(parent)
}

func (e *entry) header(parent chainhash.Hash) wire.BlockHeader {
	return wire.BlockHeader{
		Version:    e.version(),
		PrevBlock:  parent,
		MerkleRoot: e.merkleRoot(),
		Timestamp:  time.Unix(e.time(), 0),
		Bits:       e.bits(),
		Nonce:      e.nonce(),
	}
}

// Find looks for hash among the last within blocks of the best chain.
func (c *Chain) Find(hash chainhash.Hash, within int32) (height int32, ok bool) {
	for h := c.height; h >= c.base && c.height-h < within; h-- {
		if c.Hash(h) == hash && c.err == nil {
			return h, true
		}
	}
	return 0, false
}

// HeightAt returns a safe first height to scan for a wallet born at t. It
// allows for timestamps two hours off and out of order, and is near the tip if
// t is later than the tip. It is 0 if t may lie before [Chain.Base].
func (c *Chain) HeightAt(t time.Time) int32 {
	if c.base > 0 && !c.firstTimes().before(t) {
		return 0
	}
	// Timestamps may go backwards, but their median never does.
	lowest := int32(0)
	if c.base > 0 {
		lowest = c.base + medianSpan
	}
	first := lowest + int32(sort.Search(int(c.height-lowest)+1, func(i int) bool {
		recent := c.recentTimes(path{fork: lowest + int32(i)})
		return !recent.medianBefore(t.Unix() - maxFutureSeconds)
	}))
	if c.err != nil {
		return 0
	}
	return max(first-medianSpan, 0)
}

// BelowMinimumWork reports whether the chain falls short of what the network's
// real chain is known to have: its work, and the checkpoint at which that was
// measured. Anyone could have mined such a chain.
func (c *Chain) BelowMinimumWork() bool {
	_, ahead := c.checkpointStatus()
	if len(ahead) > 0 {
		return true
	}
	// Most often the work below the last page is enough, which spares adding that page up.
	if p, _ := c.locate(c.height); p != nil && p.work.Cmp(c.minimumWork) >= 0 {
		return false
	}
	return c.workAt(c.height).Cmp(c.minimumWork) < 0
}

// Vouches reports whether the header at height is more than one peer's word: the chain
// leads from it to a checkpoint, or has the minimum work.
func (c *Chain) Vouches(height int32) bool {
	passed, _ := c.checkpointStatus()
	return height <= passed || !c.BelowMinimumWork()
}

// BelowCheckpoint reports whether height is below the last checkpoint.
func (c *Chain) BelowCheckpoint(height int32) bool {
	_, ahead := c.checkpointAbove(height)
	return ahead
}

// Stale reports whether the tip cannot be the network's: it is over a day old,
// or below the minimum work.
func (c *Chain) Stale(now time.Time) bool {
	tipTime := time.Unix(c.entry(c.height).time(), 0)
	return c.BelowMinimumWork() || now.Sub(tipTime) > 24*time.Hour
}

// locate returns the page that holds height, or nil, and the place in it.
func (c *Chain) locate(height int32) (*page, int32) {
	if height < c.base || height > c.height {
		return nil, 0
	}
	index := height / PageSize
	return c.page(index), height - c.startOf(index)
}

// startOf returns the height of a page's first header.
func (c *Chain) startOf(index int32) int32 { return max(index*PageSize, c.base) }

// noEntry stands for a header that does not exist or cannot be read.
var noEntry entry

func (c *Chain) entry(height int32) *entry {
	p, i := c.locate(height)
	switch {
	case p != nil:
		return &p.entries[i]
	case c.err != nil:
	case height == 0:
		return &c.genesis
	case height == c.base-1:
		return &c.anchor
	}
	return &noEntry
}

// nextPage returns the page in which the chain goes on from height, or ends, and
// how many of its headers lie up to height. Work is counted in that page, since a
// page that ends at a checkpoint may count from another start than the next.
func (c *Chain) nextPage(height int32) (*page, int32) {
	if c.height < c.base { // the chain is about to begin
		return c.firstPage(c.base, c.anchor.hash), 0
	}
	p, i := c.locate(min(height+1, c.height))
	if height == c.height {
		i++
	}
	return p, i
}

// workAt returns the work of the best chain up to and including height.
func (c *Chain) workAt(height int32) *big.Int {
	p, count := c.nextPage(height)
	if p == nil {
		return new(big.Int)
	}
	return c.addWork(p.work, p.entries[:count])
}

// adopt makes p the best chain, or changes nothing if a page cannot be read.
func (c *Chain) adopt(p path) {
	var undone []entry
	if c.height-p.fork <= maxRival {
		for h := p.fork + 1; h <= c.height; h++ {
			undone = append(undone, *c.entry(h))
		}
	}
	tip, kept := c.nextPage(p.fork)
	if tip == nil {
		return
	}
	tipIndex := max(min(p.fork+1, c.height), c.base) / PageSize
	if p.fork < c.height {
		*c.next = reorg{fork: p.fork, forkHash: c.Hash(p.fork), undone: undone, next: new(reorg)}
		c.next = c.next.next
		for index := tipIndex + 1; index <= c.height/PageSize; index++ {
			delete(c.cache, index)
		}
	}
	tip.entries = tip.entries[:kept]
	c.cache[tipIndex] = tip
	c.firstDirty = min(c.firstDirty, tipIndex)
	c.height = p.fork
	c.appendEntries(tip, p.rival)
}

// appendEntries extends the best chain, whose last page is tip.
func (c *Chain) appendEntries(tip *page, entries []entry) {
	for len(entries) > 0 {
		offset := (c.height + 1) % PageSize
		if offset == 0 && len(tip.entries) > 0 {
			tip = c.pageAfter(tip)
			c.markUsed(tip)
			if len(c.retired) > 0 {
				tip.entries = c.retired[0].entries[:0]
				c.retired = c.retired[1:]
			}
			c.cache[(c.height+1)/PageSize] = tip
		}
		count := min(len(entries), int(PageSize-offset))
		tip.entries = append(tip.entries, entries[:count]...)
		entries = entries[count:]
		c.height += int32(count)
	}
}

// firstPage returns the page that begins a run of headers at height.
func (c *Chain) firstPage(height int32, parent chainhash.Hash) *page {
	if height == 0 {
		return &page{work: new(big.Int), entries: []entry{c.genesis}}
	}
	return &page{parent: parent, work: assumedWork(height)}
}

func (c *Chain) pageAfter(full *page) *page {
	return &page{parent: full.lastHash(), work: c.addWork(full.work, full.entries)}
}
