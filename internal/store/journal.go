package store

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb/storage"
)

// journals holds a database's journal files open until they are removed.
//
// goleveldb closes a full journal without syncing it, so a synced write to the
// next one could outlive earlier writes. It also has no call that syncs what has
// been written already.
type journals struct {
	mu      sync.Mutex // held during a sync, and not by a write
	open    map[storage.FileDesc]*journalFile
	failure error // of a sync: the system may since have dropped what was written
}

// add takes charge of a new journal, and returns the file for goleveldb to write.
func (j *journals) add(fd storage.FileDesc, file storage.Writer) storage.Writer {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.open == nil {
		j.open = make(map[storage.FileDesc]*journalFile)
	}
	j.open[fd] = &journalFile{file: file, all: j}
	return j.open[fd]
}

// sync makes all earlier writes durable.
func (j *journals) sync() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, journal := range j.open {
		if journal.unsynced.Swap(false) && j.failure == nil {
			j.failure = journal.file.Sync()
		}
	}
	return j.failure
}

// close closes fd, if it is an open journal.
func (j *journals) close(fd storage.FileDesc) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	journal := j.open[fd]
	if journal == nil {
		return nil
	}
	delete(j.open, fd)
	return journal.file.Close()
}

func (j *journals) closeAll() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	var err error
	for _, journal := range j.open {
		err = errors.Join(err, journal.file.Close())
	}
	clear(j.open)
	return err
}

// A journalFile is a journal as goleveldb sees it.
type journalFile struct {
	file     storage.Writer
	all      *journals
	unsynced atomic.Bool
}

func (f *journalFile) Write(data []byte) (int, error) {
	defer f.unsynced.Store(true)
	return f.file.Write(data)
}

func (f *journalFile) Sync() error { return f.all.sync() }

// Close leaves the file open, as it may still need a sync.
func (f *journalFile) Close() error { return nil }
