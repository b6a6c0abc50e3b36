package bip157

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

const (
	// maxRecentBytes caps the filters that are held in memory.
	maxRecentBytes = 512 << 10

	entryOverhead = 64
)

// A Cache has the filters that need not be downloaded again.
type Cache struct {
	// Stored returns a filter from an earlier [Cache.TakeNew], or nil. If it is nil
	// itself, none are stored. There is none above Highest.
	Stored  func(height int32) []byte
	Highest int32

	unstored map[int32][]byte

	// recent has those that came while a matching block was on its way. If that block
	// makes a look-ahead grow, they are needed again at once. The lowest go first, or the
	// search of the new scripts' past would push out the ones that it may need once more.
	recent        map[int32][]byte
	recentHeights []int32 // ascending
	recentBytes   int
}

// find returns the filter with the given hash, or nil.
func (c *Cache) find(height int32, hash chainhash.Hash) []byte {
	filter := c.recent[height]
	if filter == nil && c.Stored != nil && height <= c.Highest {
		filter = c.Stored(height)
	}
	if filter == nil || chainhash.DoubleHashH(filter) != hash {
		return nil
	}
	return filter
}

func (c *Cache) add(height int32, filter []byte, keepInMemory bool) {
	if c.Stored != nil {
		if c.unstored == nil {
			c.unstored = make(map[int32][]byte)
		}
		c.unstored[height] = filter
		c.Highest = max(c.Highest, height)
	}
	if keepInMemory && c.recent[height] == nil {
		c.addRecent(height, filter)
	}
}

func (c *Cache) addRecent(height int32, filter []byte) {
	if c.recent == nil {
		c.recent = make(map[int32][]byte)
	}
	at, _ := slices.BinarySearch(c.recentHeights, height)
	c.recentHeights = slices.Insert(c.recentHeights, at, height)
	c.recent[height] = filter
	c.recentBytes += len(filter) + entryOverhead
	for c.recentBytes > maxRecentBytes {
		lowest := c.recentHeights[0]
		c.recentBytes -= len(c.recent[lowest]) + entryOverhead
		c.recentHeights = c.recentHeights[1:]
		delete(c.recent, lowest)
	}
}

// TakeNew returns the filters to store, by height.
func (c *Cache) TakeNew() map[int32][]byte {
	filters := c.unstored
	c.unstored = nil
	return filters
}
