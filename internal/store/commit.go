package store

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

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

	// Restored is the backup that this batch takes user data from, if any. If a client's
	// saved event ID could be from the store that made it, all events get new IDs.
	Restored        *Backup
	EmptyDerived    bool // removes the items of every [DerivedCollection], even this batch's
	RestoreFinished bool // see [RestoreState]

	// Durable makes Commit wait for the disk. A change to user data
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
	b.Height = s.head.height
	b.Scanned = s.head.scanned
	return s.commit(&b)
}

func (s *Store) commit(b *Batch) error {
	if s.failed != nil {
		return s.failed
	}
	s.opened = nil
	if err := b.check(&s.head); err != nil {
		s.failed = fmt.Errorf("refusing a write to %s: %w", s.dir, err)
		return s.failed
	}
	if err := s.write(b); err != nil {
		s.failed = s.explain("writing to", err)
		return s.failed
	}
	s.filters.put(b.Filters)
	return nil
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
	baseRose := old.height > 0 && base > old.base
	if base < 0 || base > b.Height || baseRose {
		return fmt.Errorf("headers from %d to %d cannot follow those from %d to %d", base, b.Height, old.base, old.height)
	}
	if b.Height > old.height {
		firstChanged := max(pageCount(old.height+1)-1, base/chain.PageSize)
		for index := firstChanged; index < pageCount(b.Height); index++ {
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

// write stores b in the database and then, if need be, in the second copy. A kill
// between the two leaves the database whole, and Open writes the copy again.
func (s *Store) write(b *Batch) error {
	c := change{db: s.db, head: s.head, labels: s.labels, pending: make(entries)}
	c.moveChain(b)
	c.editRecords(b)
	c.editLabels(b.Labels)
	c.editNotesAndItems(b)
	c.noteRestore(b)
	c.appendEvents(b.Events)
	c.editWatches(b) // last, since it sizes the LevelDB batch
	if c.userChanged {
		c.advanceGeneration(s.session)
	}
	if c.err != nil {
		return c.err
	}
	if b.summary != nil {
		c.pending[summaryKey] = append(c.head.summarySum(b.summary), b.summary...)
	}
	encodedHead := c.head.encode()
	if len(c.pending)+c.batch.Len() == 0 && !b.Durable && bytes.Equal(encodedHead, s.head.encode()) {
		return nil
	}
	c.pending[headKey] = encodedHead
	if err := s.db.writeWith(c.batch, c.pending, b.Durable || c.userChanged); err != nil {
		return err
	}
	s.head = c.head
	s.labels = c.labels
	s.lastEvent.Store(s.head.lastEvent)
	if c.userChanged || s.secondCopy.behind {
		return s.updateSecondCopy(c.batch)
	}
	return nil
}
