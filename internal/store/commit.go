package store

import (
	"errors"
	"fmt"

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
	Items     []Item            // applied in order; see [Batch.Put] and [Batch.Delete]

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

// Sync makes every earlier commit survive a power cut. It costs nothing if they
// do already, and holds up no Commit but one that also waits for the disk.
func (s *Store) Sync() error {
	s.closing.RLock()
	defer s.closing.RUnlock()
	if s.closed {
		return errClosed
	}
	return s.explain("writing to", s.db.files.journals.sync())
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
