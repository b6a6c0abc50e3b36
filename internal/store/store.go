package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/spvnode/spvnode/internal/chain"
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

// What a store's folder holds.
const (
	databaseDir = "ledger"
	filtersDir  = "filters"
	lockDir     = "lock"
	backupFile  = "watches.backup"
	repairFile  = "needs-repair" // left when damage shows after Open

	newSuffix = ".new" // being written, to replace its namesake
	oldSuffix = ".old" // being replaced
)

// A Store is an open folder.
type Store struct {
	dir     string
	network string
	lazy    bool
	disk    disk
	system  *system
	replace func(dir, from, to string) error // puts the backup in place
	lock    io.Closer
	db      *database
	repairs []string
	filters filterCache

	lastEvent atomic.Uint64 // head.lastEvent, for readers that must not wait

	mu        sync.Mutex // guards the fields below, and orders commits
	head      head
	opened    *Snapshot // what Open read, until Load takes it or it goes stale
	backupDue bool      // another program kept the backup from being replaced
	failed    error     // why no more can be committed

	// Close holds both mu and closing, so either one guards closed.
	closing sync.RWMutex
	closed  bool
}

var errClosed = errors.New("the store is closed")

// Open opens the store in dir, or creates it, for the owner's eyes only. It
// repairs what damage it can; see [Snapshot.Repairs].
func Open(dir, network string) (*Store, error) {
	return (&Store{dir: dir, network: network, disk: realDisk}).open()
}

func (s *Store) open() (*Store, error) {
	s.filters.path, s.filters.disk = s.path(filtersDir), s.disk
	s.system, s.replace = host(), rename
	err := s.claim()
	if err == nil {
		if err = s.start(); err != nil {
			err = errors.Join(err, s.lock.Close())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", s.dir, s.system.withAdvice(err))
	}
	s.lastEvent.Store(s.head.lastEvent)
	return s, nil
}

func (s *Store) path(name string) string { return filepath.Join(s.dir, name) }

// claim makes sure that the folder is ours, and locks it.
func (s *Store) claim() error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	if err := s.refuseForeignFolder(); err != nil {
		return err
	}
	if err := os.MkdirAll(s.path(lockDir), 0o700); err != nil {
		return err
	}
	// An empty LevelDB folder is a portable lock, and one that stays held
	// while a repair replaces the database.
	lock, err := storage.OpenFile(s.path(lockDir), false)
	if isAmong(err, s.system.lockHeld) {
		return fmt.Errorf("%w: stop that one, or use another folder", ErrLocked)
	}
	s.lock = lock
	return err
}

// refuseForeignFolder passes a folder that is a store, or that holds only what
// may be put there ahead of one: hidden files, settings and logs.
func (s *Store) refuseForeignFolder() error {
	files, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	foreign := ""
	for _, file := range files {
		switch name, ext := file.Name(), filepath.Ext(file.Name()); {
		case name == backupFile, file.IsDir() && (name == lockDir || name == databaseDir && s.holdsLevelDB()):
			return nil
		case strings.HasPrefix(name, "."), name == "lost+found", ext == ".toml", ext == ".log":
		default:
			foreign = name
		}
	}
	if foreign != "" {
		return fmt.Errorf("%w (%q): choose an empty or new folder", ErrNotStore, foreign)
	}
	return nil
}

func (s *Store) holdsLevelDB() bool { return exists(filepath.Join(s.path(databaseDir), "CURRENT")) }

// start opens the database, after rebuilding it if it is new or damaged.
func (s *Store) start() error {
	var backup *head
	if h, err := s.readBackupHead(); err == nil {
		backup = &h
	} else if !isDamage(err) {
		return err
	}
	current, fresh := s.path(databaseDir), s.path(databaseDir+newSuffix)
	if backup != nil && !exists(current) && exists(fresh) {
		// A rebuild was interrupted at its last step.
		if err := rename(s.dir, fresh, current); err != nil {
			return err
		}
	}
	if exists(current) && !exists(s.path(repairFile)) {
		if err := s.attach(backup); !isDamage(err) {
			return err
		}
	}
	rebuilt, err := s.rebuild(backup)
	if err != nil {
		return err
	}
	return s.attach(&rebuilt)
}

// attach opens the database if it is sound, and brings the backup up to date.
func (s *Store) attach(backup *head) (err error) {
	if s.db, err = openDatabase(s.path(databaseDir), s.disk, false); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_ = s.db.close() // it would only repeat err
		}
	}()
	value, err := s.db.get(headKey)
	if err != nil {
		return err
	}
	if s.head, err = decodeHead(value, s.network); err != nil {
		return err
	}
	if backup != nil && backup.generation > s.head.generation {
		return fmt.Errorf("%w: the database is out of date", ErrDamaged)
	}
	var found digests
	if s.opened, found, err = s.read(); err != nil {
		return err
	}
	if s.head.height > 0 {
		if _, err := s.readPage(pageCount(s.head.height) - 1); err != nil {
			return err
		}
	}
	if s.head.version < formatVersion {
		// Only the head changes, so one write is the whole upgrade.
		s.head.version, s.head.digests = formatVersion, found
		if err := s.db.write(entries{headKey: s.head.encode()}, true); err != nil {
			return err
		}
	}
	if backup != nil && backup.generation == s.head.generation && backup.version == formatVersion {
		return nil
	}
	// A backup that is merely behind is what a crash in mid-commit leaves.
	if backup == nil {
		s.repairs = append(s.repairs, repairedBackup)
	}
	return s.renewBackup()
}

// HeaderPage returns a page of headers as it was committed.
func (s *Store) HeaderPage(index int32) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errClosed
	}
	if index < 0 || index >= pageCount(s.head.height) {
		return nil, fmt.Errorf("there is no header page %d at height %d", index, s.head.height)
	}
	page, err := s.readPage(index)
	return page, s.explain("reading", err)
}

func (s *Store) readPage(index int32) ([]byte, error) {
	page, err := s.db.get(numberedKey(kindPage, index))
	if err != nil {
		return nil, err
	}
	sum, err := s.db.get(numberedKey(kindPageSum, index))
	if err != nil {
		return nil, err
	}
	if page == nil || !bytes.Equal(sum, pageSum(page)) {
		return nil, fmt.Errorf("%w: header page %d fails its checksum", ErrDamaged, index)
	}
	return page, nil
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
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing.Lock()
	defer s.closing.Unlock()
	if s.closed {
		return nil
	}
	closeDB := s.db.close
	var backupErr error
	if s.failed == nil {
		if closeDB = s.db.finish; s.backupDue {
			backupErr = s.renewBackup()
		}
		s.failed = errClosed
	}
	s.closed, s.opened = true, nil
	s.filters.close()
	return errors.Join(s.explain("closing", errors.Join(backupErr, closeDB())), s.lock.Close())
}
