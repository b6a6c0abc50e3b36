package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/hooks"
)

// The reasons for which a folder cannot be used. The errors that wrap them say
// what to do.
var (
	ErrLocked       = errors.New("the folder is in use by another process")
	ErrWrongNetwork = errors.New("the folder belongs to another network")
	ErrNewerFormat  = errors.New("the folder was written by a newer version")
	ErrNotStore     = errors.New("the folder holds something else")
	ErrDamaged      = chain.ErrDamaged
)

var errClosed = errors.New("the store is closed")

// settings say which folder a store is, and how it is opened.
type settings struct {
	dir     string
	network string
	lazy    bool
	disk    disk
	system  *system
}

// A Store is an open folder.
type Store struct {
	settings
	lock    io.Closer
	db      *database
	session uint64
	repairs []string
	filters filterCache

	lastEvent atomic.Uint64 // head.lastEvent, for readers that must not wait

	mu         sync.Mutex // guards the fields below, and orders commits
	head       head
	labels     labelTally
	secondCopy secondCopy
	opened     *Snapshot // what Open read, until Load takes it or it goes stale
	failed     error     // why no more can be committed
	warn       func(string)

	// Close holds both mu and closing, so either one guards closed.
	closing sync.RWMutex
	closed  bool
}

// Open opens the store in dir, or creates it, for the owner's eyes only. It
// repairs what damage it can; see [Snapshot.Repairs].
func Open(dir, network string) (*Store, error) {
	return settings{dir: dir, network: network, disk: realDisk, system: host()}.open()
}

// OpenLazily is [Open] for a caller that reads watches, transactions and derived
// scripts through [Store.Watches], [Store.Records] and [Store.Scripts]. [Store.Load]
// leaves them out, and transactions are checked only when they are read. It may leave out
// the labels too: see [Snapshot.LabelsUnread].
func OpenLazily(dir, network string) (*Store, error) {
	return OpenLazilyOn(nil, dir, network)
}

// OpenLazilyOn is [OpenLazily] for a test that watches the writes, unless wrap is nil.
func OpenLazilyOn(wrap func(hooks.File) hooks.File, dir, network string) (*Store, error) {
	if wrap == nil {
		wrap = realDisk
	}
	return settings{dir: dir, network: network, disk: wrap, system: host(), lazy: true}.open()
}

func (c settings) open() (*Store, error) {
	lock, err := c.lockFolder()
	if err != nil {
		return nil, c.openingError(err)
	}
	return c.openLocked(lock)
}

// openLocked releases lock if it fails.
func (c settings) openLocked(lock io.Closer) (*Store, error) {
	s := &Store{settings: c, lock: lock, session: newSessionID(), warn: func(string) {}}
	s.filters.path = c.path(filtersDir)
	s.filters.disk = c.disk
	s.secondCopy = secondCopy{settings: c}
	if err := s.start(); err != nil {
		return nil, c.openingError(errors.Join(err, lock.Close()))
	}
	s.lastEvent.Store(s.head.lastEvent)
	return s, nil
}

func (c settings) openingError(err error) error {
	return fmt.Errorf("opening %s: %w", c.dir, c.system.withAdvice(err))
}

// OnWarning has warn called, during a commit, with anything that the user should
// know and that is no failure.
func (s *Store) OnWarning(warn func(string)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.warn = warn
}

// reading runs f on the open database, and has any damage that it finds repaired.
func (s *Store) reading(f func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return errClosed
	}
	return s.explain("reading", f())
}

// readingBesideCommits is [Store.reading] for an f that needs only the database, and so
// neither waits for a Commit nor holds one up.
func (s *Store) readingBesideCommits(f func() error) error {
	s.closing.RLock()
	defer s.closing.RUnlock()
	if s.closed {
		return errClosed
	}
	return s.explain("reading", f())
}

// explain words a failure of the open database. If that is damage, it also
// arranges the repair.
func (s *Store) explain(doing string, err error) error {
	if err == nil {
		return nil
	}
	if !isDamage(err) {
		return fmt.Errorf("%s %s: %w", doing, s.dir, s.system.withAdvice(err))
	}
	if !errors.Is(err, ErrDamaged) {
		err = fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if markErr := os.WriteFile(s.path(repairFile), nil, 0o600); markErr != nil {
		return fmt.Errorf("%s %s: %w; a repair cannot be scheduled: %w", doing, s.dir, err, s.system.withAdvice(markErr))
	}
	return fmt.Errorf("%s %s: %w; start again and it will be repaired", doing, s.dir, err)
}

// Close makes every commit durable and releases the folder. Closing again does
// nothing.
func (s *Store) Close() error {
	wasOpen, err := s.closeFiles()
	if !wasOpen {
		return nil
	}
	return errors.Join(err, s.lock.Close())
}

// Reopen closes s and opens its folder again, which repairs any damage that s has
// met. No other process can take the folder in between.
func (s *Store) Reopen() (*Store, error) {
	wasOpen, _ := s.closeFiles() // it may report that damage, and opening meets any other trouble
	if !wasOpen {
		return nil, errClosed
	}
	return s.openLocked(s.lock)
}

// closeFiles closes all but the lock.
func (s *Store) closeFiles() (wasOpen bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing.Lock()
	defer s.closing.Unlock()
	if s.closed {
		return false, nil
	}
	s.closed = true
	s.opened = nil
	s.filters.close()
	if s.failed != nil {
		return true, s.explain("closing", s.db.close())
	}
	s.failed = errClosed
	markErr := s.markClosed()
	return true, s.explain("closing", errors.Join(markErr, s.db.finish()))
}

// markClosed stores the head's closedMark and the labels' tally, if the second copy is up to date.
func (s *Store) markClosed() error {
	if s.secondCopy.behind {
		if err := s.updateSecondCopy(nil); err != nil || s.secondCopy.behind {
			return err
		}
	}
	marked, err := s.db.wasClosedAt(&s.head)
	if err != nil {
		return err
	}
	tally := s.labels.encode(&s.head)
	storedTally, err := s.db.get(labelTallyKey)
	if err != nil || (marked && bytes.Equal(tally, storedTally)) {
		return err
	}
	return s.db.write(entries{closedKey: s.head.closedMark(), labelTallyKey: tally}, false)
}

// wasClosedAt reports whether the store was closed cleanly since the last change to
// the user data and items that h describes.
func (db *database) wasClosedAt(h *head) (bool, error) {
	mark, err := db.get(closedKey)
	return bytes.Equal(mark, h.closedMark()), err
}
