package store

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/wallet"
)

// A change turns a Batch into entries, and keeps the head in step with them.
type change struct {
	db          *database
	head        head
	labels      labelTally
	pending     entries        // nil deletes
	batch       *leveldb.Batch // the watches put
	userChanged bool
	err         error // the first failure to read
}

func (c *change) get(key string) []byte {
	value, isPending := c.pending[key]
	if !isPending && c.err == nil {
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
	if isUserKind(key[0]) {
		c.userChanged = true
	}
}

func (c *change) moveChain(b *Batch) {
	oldCount := pageCount(c.head.height)
	count := pageCount(b.Height)
	for index, page := range b.Pages {
		if index < 0 || index >= count {
			continue
		}
		if oldCount > 0 && index >= oldCount {
			c.pending[numberedKey(kindPageSum, index)] = nil // a new page has no old sum to look up
		}
		c.pending[numberedKey(kindPage, index)] = page
		c.set(numberedKey(kindPageSum, index), pageSum(page))
	}
	for index := count; index < oldCount; index++ {
		c.pending[numberedKey(kindPage, index)] = nil
		c.set(numberedKey(kindPageSum, index), nil)
	}
	c.head.base = b.base(&c.head)
	c.head.height = b.Height
	c.head.scanned = b.Scanned
}

// Ample room in a LevelDB batch, which is slow to grow.
const (
	watchOverhead = 64 // for a watch, besides its names
	headRoom      = 256
)

// A watchPut is one of a batch's watches.
type watchPut struct {
	names nameHash
	index int // in the batch
}

// editWatches writes straight to the LevelDB batch, in the order of the keys,
// since there may be a million.
func (c *change) editWatches(b *Batch) {
	for i := range b.Unwatched {
		c.set(watchKey(&b.Unwatched[i]), nil)
	}
	puts := make([]watchPut, len(b.Watches))
	size := c.pending.size() + headRoom
	for i, w := range b.Watches {
		puts[i] = watchPut{names: hashNames(w.Wallet, w.Descriptor), index: i}
		size += len(w.Wallet) + len(w.Descriptor) + watchOverhead
	}
	slices.SortFunc(puts, func(a, b watchPut) int {
		return cmp.Or(bytes.Compare(a.names[:], b.names[:]), a.index-b.index)
	})

	c.batch = c.db.newBatch(size)
	firstNumber := c.head.lastWatch + 1
	for len(puts) > 0 {
		// A watch given twice has the place of the first and the value of the last.
		first := puts[0]
		count := 1
		for count < len(puts) && puts[count].names == first.names {
			count++
		}
		last := puts[count-1]
		w := numberedWatch{Watch: b.Watches[last.index], number: firstNumber + uint64(first.index)}
		c.putWatch(first.names.key(kindWatch), w)
		puts = puts[count:]
	}
}

// putWatch stores w, whose number counts only if it is new.
func (c *change) putWatch(key string, w numberedWatch) {
	old := c.get(key)
	if old == nil {
		c.head.lastWatch = max(c.head.lastWatch, w.number)
		c.userChanged = true
		delete(c.pending, key) // it may have just been removed
	} else {
		before, err := decodeWatch(old)
		c.err = cmp.Or(c.err, err)
		w.number = before.number
		if w == before {
			return
		}
		c.head.remove(key, old)
		if !w.sameUserData(before) {
			c.userChanged = true
		}
	}
	value := w.encode()
	c.head.add(key, value)
	c.batch.Put([]byte(key), value)
}

func (c *change) editRecords(b *Batch) {
	for _, id := range b.Forgotten {
		c.setRecord(id, "", nil)
	}
	for _, r := range b.Records {
		c.setRecord(r.ID, recordKey(r), encodeRecord(r))
	}
}

// setRecord leaves value under key, and nothing under id's other possible key.
func (c *change) setRecord(id chainhash.Hash, key string, value []byte) {
	for _, kind := range [...]byte{kindRecord, kindLocal} {
		possible := transactionKey(kind, id)
		if possible == key {
			c.set(key, value)
		} else {
			c.set(possible, nil)
		}
	}
}

func (c *change) editLabels(labels []wallet.Label) {
	before := c.head.user
	for _, l := range labels {
		c.labels.noteSpelling(l)
		var value []byte
		if !label.IsRemoval(l) {
			value = encodeLabel(&l)
		}
		c.set(labelKey(&l), value)
	}
	c.labels.digest += c.head.user - before
}

func (c *change) editNotesAndItems(b *Batch) {
	for name, note := range b.Notes {
		c.set(noteKey(name), note)
	}
	for _, item := range b.Items {
		c.set(item.databaseKey(), item.Value)
	}
}

// emptyDerivedCollections also drops the derived items that this change would put.
func (c *change) emptyDerivedCollections() {
	c.pending.removeKinds(func(kind byte) bool { return kind == kindDerivedItem })
	c.head.derivedItems = 0
	err := each(c.db, kinds(kindDerivedItem, kindDerivedItem), func(key, _ []byte) error {
		c.pending[string(key)] = nil
		return nil
	})
	c.err = cmp.Or(c.err, err)
}

// noteRestore must come before the events of this change are appended.
func (c *change) noteRestore(b *Batch) {
	if b.RestoreFinished && c.head.restore != NotRestored {
		c.head.restore = NotRestored
		c.userChanged = true // the second copy has the state too
	}
	if b.EmptyDerived {
		c.emptyDerivedCollections()
	}
	if b.Restored == nil {
		return
	}
	c.head.restore = max(c.head.restore, Merged)
	c.userChanged = true
	c.set(restoredKey(b.Restored.digests), []byte{})
	isOwn, err := c.head.follows(&b.Restored.head, c.db.get)
	c.err = cmp.Or(c.err, err)
	if !isOwn && c.head.mayShareEventIDs(&b.Restored.head) {
		usedID := max(c.head.nextEventID(), b.Restored.head.nextEventID())
		c.head.eventIDs = c.head.eventIDs.jumpAfter(0, usedID)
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
