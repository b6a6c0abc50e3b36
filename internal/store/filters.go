package store

import (
	"encoding/binary"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// The keys of the filter cache. Another layout would take other letters.
const (
	kindFilter    = 'f' // height: a compact filter
	filterSizeKey = "s" // the sum of their lengths
)

// Filter returns the compact filter last kept for height, or nil. It may be that
// of a block since replaced: the caller checks it against its filter header.
func (s *Store) Filter(height int32) []byte {
	c := &s.filters
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.open(mustExist) {
		return nil
	}
	filter, err := c.db.get(numberedKey(kindFilter, height))
	if err != nil {
		c.discard()
	}
	return filter
}

// KeepFilters sets how many bytes of compact filters may be kept. Once they
// fill that, new ones are not kept; a limit below what is there drops the
// highest. Until it is called, no filter is added or dropped.
func (s *Store) KeepFilters(maxBytes int64) {
	c := &s.filters
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limit = maxBytes
	if c.closed {
		return
	}
	if maxBytes <= 0 {
		c.discard()
		return
	}
	if !c.open(mustExist) || c.size <= maxBytes {
		return
	}
	if err := c.trim(); err != nil {
		c.discard()
	}
}

// A filterCache is a LevelDB of its own, opened on first use. Its bulk never
// slows the ledger, and the cure for any fault in it is to throw it away.
type filterCache struct {
	path string
	disk disk

	mu     sync.Mutex
	db     *database
	size   int64
	limit  int64
	closed bool
}

// open reports whether the cache can be used.
func (c *filterCache) open(mode openMode) bool {
	if c.db != nil {
		return true
	}
	if c.closed || (mode == mustExist && !exists(c.path)) {
		return false
	}
	if err := c.load(); err != nil {
		c.discard()
		return false
	}
	return true
}

func (c *filterCache) load() error {
	var err error
	c.db, err = openDatabase(c.path, c.disk, mayCreate)
	if err != nil {
		return err
	}
	size, err := c.db.get(filterSizeKey)
	d := decoder{rest: size}
	c.size = d.int64()
	return err
}

func (c *filterCache) put(filters map[int32][]byte) {
	if len(filters) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.limit <= 0 {
		return
	}
	// The second try is on an empty cache. If that fails, the disk is at fault.
	for range 2 {
		if c.open(mayCreate) && c.add(filters) == nil {
			return
		}
		c.discard()
	}
	c.limit = 0
}

func (c *filterCache) add(filters map[int32][]byte) error {
	changes := make(entries, len(filters)+1)
	// Nearly all are new, so one walk over the kept filters spares a look-up for each.
	kept := c.db.NewIterator(util.BytesPrefix([]byte{kindFilter}), &opt.ReadOptions{DontFillCache: true})
	defer kept.Release()
	for i, height := range slices.Sorted(maps.Keys(filters)) {
		key := numberedKey(kindFilter, height)
		filter := filters[height]
		if i == 0 || (kept.Valid() && string(kept.Key()) < key) {
			kept.Seek([]byte(key))
		}
		if kept.Valid() && string(kept.Key()) == key {
			c.size -= int64(len(kept.Value()))
			changes[key] = nil
		}
		if len(filter) > 0 && c.size+int64(len(filter)) <= c.limit {
			c.size += int64(len(filter))
			changes[key] = filter
		}
	}
	if err := kept.Error(); err != nil {
		return err
	}
	return c.write(changes)
}

func (c *filterCache) trim() error {
	changes := make(entries)
	it := c.db.NewIterator(util.BytesPrefix([]byte{kindFilter}), &opt.ReadOptions{DontFillCache: true})
	var lowest string
	for ok := it.Last(); ok && c.size > c.limit; ok = it.Prev() {
		lowest = string(it.Key())
		changes[lowest] = nil
		c.size -= int64(len(it.Value()))
	}
	err := it.Error()
	it.Release()
	if err != nil {
		return err
	}
	if err := c.write(changes); err != nil {
		return err
	}
	return c.db.CompactRange(util.Range{Start: []byte(lowest)})
}

func (c *filterCache) write(changes entries) error {
	if len(changes) == 0 {
		return nil
	}
	changes[filterSizeKey] = binary.BigEndian.AppendUint64(nil, uint64(c.size))
	return c.db.write(changes, false)
}

// discard empties the cache. Failing to is harmless: its contents are checked.
func (c *filterCache) discard() {
	if c.db != nil {
		_ = c.db.close()
	}
	c.db = nil
	c.size = 0
	_ = os.RemoveAll(c.path)
}

func (c *filterCache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.db != nil {
		_ = c.db.finish() // the next open copes with whatever this leaves
	}
	c.db = nil
	c.closed = true
}
