package store

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/syndtr/goleveldb/leveldb"
)

// A change turns a Batch into entries, and keeps the head in step with them.
type change struct {
	db          *database
	head        head
	pending     entries        // nil deletes
	batch       *leveldb.Batch // the watches put
	userChanged bool
	err         error // the first failure to read
}

func (c *change) get(key string) []byte {
	value, ok := c.pending[key]
	if !ok && c.err == nil {
		value, c.err = c.db.get(key)
	}
	return value
}

// set puts value, or deletes if it is nil, under a key that a digest covers.
func (c *change) set(key string, value []byte) {
	old := c.get(key)
	if bytes.Equal(old, value) && (old == nil) == (value == nil) {
		return
	}
	if old != nil {
		c.head.remove(key, old)
	}
	if value != nil {
		c.head.add(key, value)
	}
	c.pending[key] = value
	c.userChanged = c.userChanged || userKind(key[0])
}

func (c *change) moveChain(b *Batch) {
	count := pageCount(b.Height)
	for index, page := range b.Pages {
		if index >= 0 && index < count {
			if index >= pageCount(c.head.height) && c.head.height > 0 {
				c.pending[numberedKey(kindPageSum, index)] = nil // a new page has no old sum to look up
			}
			c.pending[numberedKey(kindPage, index)] = page
			c.set(numberedKey(kindPageSum, index), pageSum(page))
		}
	}
	for index := count; index < pageCount(c.head.height); index++ {
		c.pending[numberedKey(kindPage, index)] = nil
		c.set(numberedKey(kindPageSum, index), nil)
	}
	c.head.base, c.head.height, c.head.scanned = b.base(&c.head), b.Height, b.Scanned
}

// editWatches writes straight to the LevelDB batch, in the order of the keys,
// since there may be a million.
func (c *change) editWatches(b *Batch) {
	for _, w := range b.Unwatched {
		c.set(identify(w.Wallet, w.Descriptor).key(kindWatch), nil)
	}
	type put struct {
		id    identity
		index int
	}
	puts, size := make([]put, len(b.Watches)), 0
	for i, w := range b.Watches {
		puts[i] = put{identify(w.Wallet, w.Descriptor), i}
		size += len(w.Wallet) + len(w.Descriptor) + watchOverhead
	}
	slices.SortFunc(puts, func(a, b put) int { return cmp.Or(bytes.Compare(a.id[:], b.id[:]), a.index-b.index) })

	c.batch = c.db.newBatch(size + c.pending.size() + headRoom)
	base := c.head.lastWatch
	for len(puts) > 0 {
		// A watch given twice has the place of the first and the value of the last.
		first, last := puts[0], puts[0]
		for len(puts) > 0 && puts[0].id == first.id {
			last, puts = puts[0], puts[1:]
		}
		c.putWatch(first.id.key(kindWatch), numberedWatch{b.Watches[last.index], base + uint64(first.index) + 1})
	}
}

// Ample room in a LevelDB batch, which is slow to grow.
const (
	watchOverhead = 64 // for a watch, besides its names
	headRoom      = 256
)

// putWatch stores w, whose number counts only if it is new.
func (c *change) putWatch(key string, w numberedWatch) {
	if old := c.get(key); old == nil {
		c.head.lastWatch, c.userChanged = max(c.head.lastWatch, w.number), true
		delete(c.pending, key) // it may have just been removed
	} else {
		before, err := decodeWatch(old)
		c.err = cmp.Or(c.err, err)
		if w.number = before.number; w == before {
			return
		}
		c.head.remove(key, old)
		// Derived moves with every payment. The backup may lag in it, because
		// a restore scans from the start and derives again.
		before.Derived = w.Derived
		c.userChanged = c.userChanged || w != before
	}
	value := w.encode()
	c.head.add(key, value)
	c.batch.Put([]byte(key), value)
}

func (c *change) editLedger(b *Batch) {
	for _, id := range b.Forgotten {
		c.setRecord(id, "", nil)
	}
	for _, r := range b.Records {
		c.setRecord(r.ID, recordKey(r), encodeRecord(r))
	}
	for _, l := range b.Labels {
		var value []byte
		if l.Label != "" || l.Spendable != nil {
			value = encodeLabel(&l)
		}
		c.set(identify(l.Type, l.Ref).key(kindLabel), value)
	}
	for _, item := range b.Items {
		c.set(item.databaseKey(), item.Value)
	}
	for name, note := range b.Notes {
		c.set(namedKey(kindNote, []byte(name)), note)
	}
}

// setRecord leaves value under key, and nothing under id's other possible key.
func (c *change) setRecord(id chainhash.Hash, key string, value []byte) {
	for _, kind := range [...]byte{kindRecord, kindLocal} {
		if other := namedKey(kind, id[:]); other == key {
			c.set(key, value)
		} else {
			c.set(other, nil)
		}
	}
}

func (c *change) appendEvents(events [][]byte) {
	for _, event := range events {
		if event == nil {
			event = []byte{}
		}
		c.head.lastEvent++
		c.pending[numberedKey(kindEvent, c.head.lastEvent)] = event
		if c.head.lastEvent > KeptEvents {
			c.pending[numberedKey(kindEvent, c.head.lastEvent-KeptEvents)] = nil
		}
	}
}
