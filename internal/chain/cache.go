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
// there are none. The caller stores them before it calls into the chain again.
func (c *Chain) Flush() map[int32][]byte {
	if c.firstDirty == noPage || c.err != nil {
		return nil
	}
	pages := make(map[int32][]byte)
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
		if p, err = c.read(index); err != nil {
			c.err = fmt.Errorf("reading the headers from height %d: %w", index*PageSize, err)
			return nil
		}
		c.evict()
		c.cache[index] = p
	}
	c.clock++
	p.used = c.clock
	c.recent, c.recentIndex = p, index
	return p
}

func (c *Chain) read(index int32) (*page, error) {
	data, err := c.pages.HeaderPage(index)
	if err != nil {
		return nil, err
	}
	p, err := decodePage(data)
	if err != nil {
		return nil, err
	}
	want := int(min(PageSize, c.height-index*PageSize+1))
	if len(p.entries) < want {
		return nil, fmt.Errorf("%w: a page has %d of its %d headers", ErrDamaged, len(p.entries), want)
	}
	p.entries = p.entries[:want]
	before, after := c.cache[index-1], c.cache[index+1]
	if before != nil && before.lastHash() != p.parent ||
		after != nil && after.parent != p.lastHash() ||
		index == 0 && p.entries[0].hash != c.genesis {
		return nil, errUnlinked
	}
	return p, nil
}

// evict drops the least recently used pages beyond the cache's size. The tip's
// page and those not yet flushed stay, and do not count.
func (c *Chain) evict() (evicted []*page) {
	tip := c.height / PageSize
	pinned := min(c.firstDirty, tip)
	for len(c.cache)-int(tip-pinned) > cachedPages {
		victim, oldest := int32(0), uint64(math.MaxUint64)
		for index, p := range c.cache {
			if index < pinned && p.used < oldest {
				victim, oldest = index, p.used
			}
		}
		evicted = append(evicted, c.cache[victim])
		delete(c.cache, victim)
		c.recent = nil
	}
	return evicted
}
