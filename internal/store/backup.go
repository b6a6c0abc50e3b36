package store

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/spvnode/spvnode/wallet"
)

// A Backup is the user data that was read from a file.
type Backup struct {
	Watches      []wallet.Watch // in the order first added
	Labels       []wallet.Label // by type and reference
	Transactions []*wallet.Record
	Items        []Item // by collection and key

	// Damaged counts the places in the file that could not be read. What was there is
	// missing, or has the value that it had before.
	Damaged int

	head    head
	digests digests // of what was read
	lineage entries
}

// Backup returns the contents of a file that holds all user data. It holds up no
// Commit while it reads.
func (s *Store) Backup() ([]byte, error) {
	snapshot, h, err := s.freeze()
	if err != nil {
		return nil, err
	}
	defer snapshot.Release()
	var file bytes.Buffer
	err = s.readingBesideCommits(func() error {
		_, err := writeBackup(&file, snapshot, &h)
		return err
	})
	if err != nil {
		return nil, err
	}
	return file.Bytes(), nil
}

// freeze returns the database as of the latest commit, and that commit's head.
func (s *Store) freeze() (snapshot *leveldb.Snapshot, h head, err error) {
	err = s.reading(func() error {
		h = s.head
		snapshot, err = s.db.GetSnapshot()
		return err
	})
	return snapshot, h, err
}

// ReadBackup reads what [Store.Backup] wrote, or the watches.backup file of any
// version. It fails with [ErrNotBackup], [ErrWrongNetwork], [ErrNewerFormat] or an
// error of r.
func ReadBackup(r io.Reader, network string) (*Backup, error) {
	contents, err := readBackupContents(r, network)
	if refusal, ok := errors.AsType[headRefusal](err); ok {
		return nil, backupRefusal(refusal)
	}
	if err != nil {
		return nil, err
	}
	b := &Backup{
		Damaged: contents.damaged,
		head:    contents.head,
		digests: contents.entries.digests(),
		lineage: make(entries),
	}
	l := loader{head: &contents.head}
	for _, key := range slices.Sorted(maps.Keys(contents.entries)) {
		value := contents.entries[key]
		delete(contents.entries, key) // so that a large backup is not in memory twice
		if isLineageKey(key) {
			b.lineage[key] = value
		} else if key[0] == kindUserItem {
			name, itemKey, _ := strings.Cut(key[1:], "/")
			b.Items = append(b.Items, Item{Collection: UserCollection(name), Key: itemKey, Value: value})
		} else if err := l.add([]byte(key), value); err != nil {
			return nil, errors.Join(ErrNotBackup, err)
		}
	}
	loaded := l.finish()
	b.Watches = loaded.Watches
	b.Labels = loaded.Labels
	b.Transactions = loaded.Records
	return b, nil
}

// Origin returns the [RestoreState] that restoring b leads to.
func (b *Backup) Origin() RestoreState { return restoreStateOf(&b.head) }

// CountItems returns how many items of the named collection b holds.
func (b *Backup) CountItems(collection string) int {
	count := 0
	for _, item := range b.Items {
		if item.Collection.name == collection {
			count++
		}
	}
	return count
}

// A RestoreState says what restore the store's user has still to finish. It lasts
// until [Batch.RestoreFinished].
type RestoreState byte

// The states of a restore, each with more left to do than the one before.
const (
	NotRestored RestoreState = iota

	// Merged follows a batch with [Batch.Restored].
	Merged

	// Restored means that Open took the user data from a file that may be out of date.
	// Addresses may have been handed out since, which the store cannot allow for.
	Restored

	// RestoredFromOldFormat is the same for a file from before there were items.
	RestoredFromOldFormat
)

func restoreStateOf(backup *head) RestoreState {
	if backup.version < 3 {
		return RestoredFromOldFormat
	}
	return max(backup.restore, Restored)
}

// RestoreState returns whether a restore is still to be finished.
func (s *Store) RestoreState() RestoreState {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.head.restore
}
