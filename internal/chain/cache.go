package chain

import (
	"fmt"
	"math"
)

// cachedPages bounds the stored pages kept in memory, at 20 kB each. It leaves
// room for a locator's pages beside several scans.
const cachedPages = 64

var errUnlinked = fmt.Errorf("%w: a page does not link to its neighbour", ErrDamaged)

// Flush returns the pages changed since the last Flush, by index, or nil if
// there are none. The caller stores them, with [Chain.Base] and [Chain.Height],
// before it calls into the chain again. Some may lie below the base.
func (c *Chain) Flush() map[int32][]byte {
	unchanged := c.firstDirty == noPage && len(c.unflushed) == 0
	if unchanged || c.err != nil {
		return nil
	}
	pages := c.unflushed
	c.unflushed = make(map[int32][]byte)
	for index := c.firstDirty; index <= c.height/PageSize; index++ {
		pages[index] = c.cache[index].encode()
	}
	c.firstDirty = noPage
	// No entry is in use between calls, so the next new pages can take over these.
	c.retired = c.evict()
	return pages
}

// noPage is above every page index.
const noPage = math.MaxInt32

// page returns a page of the best chain, or nil once the chain has failed.
func (c *Chain) page(index int32) *page {
	if c.err != nil {
		return nil
	}
	if c.recent != nil && c.recentIndex == index {
		return c.recent
	}
	p := c.cache[index]
	if p == nil {
		var err error
		p, err = c.read(index)
		if err != nil {
			c.err = fmt.Errorf("reading the headers from height %d: %w", c.startOf(index), err)
			return nil
		}
		c.evict()
		c.cache[index] = p
	}
	c.markUsed(p)
	c.recent = p
	c.recentIndex = index
	return p
}

func (c *Chain) markUsed(p *page) {
	c.uses++
	p.used = c.uses
}

func (c *Chain) read(index int32) (*page, error) {
	data, ok := c.unflushed[index]
	if !ok {
		var err error
		data, err = c.pages.HeaderPage(index)
		if err != nil {
			return nil, err
		}
	}
	p, err := decodePage(data)
	if err != nil {
		return nil, err
	}
	want := int(min((index+1)*PageSize, c.height+1) - c.startOf(index))
	if len(p.entries) < want {
		return nil, fmt.Errorf("%w: a page has %d of its %d headers", ErrDamaged, len(p.entries), want)
	}
	p.entries = p.entries[:want]
	if !c.linksUp(index, p) {
		return nil, errUnlinked
	}
	return p, nil
}

// linksUp reports whether a page that was read agrees with what is known around it.
func (c *Chain) linksUp(index int32, p *page) bool {
	below := c.cache[index-1]
	above := c.cache[index+1]
	switch {
	case below != nil && below.lastHash() != p.parent:
		return false
	case above != nil && above.parent != p.lastHash():
		return false
	case index == c.base/PageSize && p.parent != c.anchor.hash:
		return false
	case index == 0 && c.base == 0:
		return p.entries[0].hash == c.genesis.hash
	}
	return true
}

// evict drops the least recently used pages beyond the cache's size. The tip's
// page and those not yet flushed stay, and do not count.
func (c *Chain) evict() (evicted []*page) {
	tip := c.height / PageSize
	pinned := min(c.firstDirty, tip)
	for len(c.cache)-int(tip-pinned) > cachedPages {
		var victim int32
		oldest := uint64(math.MaxUint64)
		for index, p := range c.cache {
			if index < pinned && p.used < oldest {
				victim = index
				oldest = p.used
			}
		}
		evicted = append(evicted, c.cache[victim])
		delete(c.cache, victim)
		c.recent = nil
	}
	return evicted
}
