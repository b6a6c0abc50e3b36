package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/wallet"
)

// A Batch is a set of changes that are stored together or not at all. Removals
// are applied before puts.
type Batch struct {
	// Height and Scanned are always set. Pages above Height are dropped.
	Height, Scanned int32
	Pages           map[int32][]byte // header pages by index

	// Base is the lowest height that has a header. It is set by the batch that
	// gives an empty store its first ones, and after that may only fall.
	// Nil leaves it as it is. Pages below it are kept, but a repair drops them.
	Base *int32

	Watches   []wallet.Watch // put
	Unwatched []wallet.Watch
	Records   []*wallet.Record // put
	Forgotten []chainhash.Hash
	Labels    []wallet.Label    // put; one with no Label and no Spendable is removed
	Notes     map[string][]byte // small blobs by name; nil removes

	Events  [][]byte         // appended, numbered from LastEvent+1
	Filters map[int32][]byte // compact filters by height; see [Store.KeepFilters]

	// Durable makes Commit wait for the disk. A change to what the user gave
	// always does. Other commits survive the process but not a power cut.
	Durable bool

	summary []byte
}

// Commit stores b, and keeps no reference to it. After one failure every later
// Commit fails, since it would build on changes that were not stored.
func (s *Store) Commit(b *Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.commit(b)
}

// PutNote commits one note, and leaves all else as it is.
func (s *Store) PutNote(name string, note []byte) error {
	return s.amend(Batch{Notes: map[string][]byte{name: note}})
}

func (s *Store) amend(b Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	b.Height, b.Scanned = s.head.height, s.head.scanned
	return s.commit(&b)
}

func (s *Store) commit(b *Batch) error {
	if s.failed != nil {
		return s.failed
	}
	s.opened = nil
	if err := b.check(&s.head); err != nil {
		s.failed = fmt.Errorf("refusing a write to %s: %w", s.dir, err)
	} else if s.failed = s.explain("writing to", s.write(b)); s.failed == nil {
		s.filters.put(b.Filters)
	}
	return s.failed
}

func (b *Batch) base(old *head) int32 {
	if b.Base != nil {
		return *b.Base
	}
	return old.base
}

// check refuses a batch that would leave the store at odds with itself.
func (b *Batch) check(old *head) error {
	if b.Scanned < 0 || b.Scanned > b.Height {
		return fmt.Errorf("scan position %d is not within height %d", b.Scanned, b.Height)
	}
	base := b.base(old)
	if base < 0 || base > b.Height || base > old.base && old.height > 0 {
		return fmt.Errorf("headers from %d to %d cannot follow those from %d to %d", base, b.Height, old.base, old.height)
	}
	if b.Height > old.height {
		for index := max(pageCount(old.height+1)-1, base/chain.PageSize); index < pageCount(b.Height); index++ {
			if len(b.Pages[index]) == 0 {
				return fmt.Errorf("height %d needs header page %d", b.Height, index)
			}
		}
	}
	for _, r := range b.Records {
		if r == nil || r.Tx == nil {
			return errors.New("a record has no transaction")
		}
		if r.Block != nil && (r.Block.Height < 0 || r.Block.Height > b.Height) {
			return fmt.Errorf("transaction %s is in block %d, not within height %d", r.ID, r.Block.Height, b.Height)
		}
	}
	return nil
}

// write stores b in the database and then, if need be, in the backup. A crash
// between the two leaves the database whole, and Open renews the backup.
func (s *Store) write(b *Batch) error {
	c := change{db: s.db, head: s.head, pending: make(entries)}
	c.moveChain(b)
	c.editLedger(b)
	c.appendEvents(b.Events)
	c.editWatches(b) // last, since it sizes the LevelDB batch
	if c.err != nil {
		return c.err
	}
	if b.summary != nil {
		c.pending[summaryKey] = append(c.head.seal(b.summary), b.summary...)
	}
	if c.userChanged {
		c.head.generation++
	}
	if len(c.pending)+c.batch.Len() == 0 && c.head == s.head && !b.Durable {
		return nil
	}
	c.pending[headKey] = c.head.encode()
	if err := s.db.writeWith(c.batch, c.pending, b.Durable || c.userChanged); err != nil {
		return err
	}
	s.head = c.head
	s.lastEvent.Store(s.head.lastEvent)
	if c.userChanged {
		return s.renewBackup()
	}
	if s.backupDue {
		s.retryBackup()
	}
	return nil
}

// write applies changes, in which nil deletes, as one LevelDB write.
func (db *database) write(changes entries, sync bool) error {
	return db.writeWith(db.newBatch(changes.size()), changes, sync)
}

// newBatch returns an empty batch, good until the next call. All but large ones
// share their memory.
func (db *database) newBatch(size int) *leveldb.Batch {
	if size > opt.MiB {
		return leveldb.MakeBatch(size)
	}
	db.spare.Reset()
	return &db.spare
}

// writeWith is write for a batch that is already begun.
func (db *database) writeWith(batch *leveldb.Batch, changes entries, sync bool) error {
	for key, value := range changes {
		if value == nil {
			batch.Delete([]byte(key))
		} else {
			batch.Put([]byte(key), value)
		}
	}
	db.written = true
	return db.Write(batch, &opt.WriteOptions{Sync: sync})
}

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
		if c.head.lastEvent > keptEvents {
			c.pending[numberedKey(kindEvent, c.head.lastEvent-keptEvents)] = nil
		}
	}
}
