package store

import (
	"errors"
	"sync"

	"github.com/syndtr/goleveldb/leveldb/storage"
)

// goleveldb closes a full journal without syncing it, so a synced write to the
// next one could outlive earlier writes. retiredJournals keeps such a journal
// open until it is synced with its successor, or removed as no longer needed.
type retiredJournals struct {
	mu   sync.Mutex
	open map[storage.FileDesc]storage.Writer
}

func (r *retiredJournals) add(fd storage.FileDesc, w storage.Writer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open == nil {
		r.open = make(map[storage.FileDesc]storage.Writer)
	}
	r.open[fd] = w
}

// release closes the journal, if fd is one that is held.
func (r *retiredJournals) release(fd storage.FileDesc) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	w := r.open[fd]
	if delete(r.open, fd); w == nil {
		return nil
	}
	return w.Close()
}

// releaseAll closes them all, after syncing them if asked to.
func (r *retiredJournals) releaseAll(sync bool) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, w := range r.open {
		if sync {
			err = errors.Join(err, w.Sync())
		}
		err = errors.Join(err, w.Close())
	}
	clear(r.open)
	return err
}

type journalFile struct {
	storage.Writer
	fd      storage.FileDesc
	retired *retiredJournals
}

func (f journalFile) Sync() error {
	if err := f.retired.releaseAll(true); err != nil {
		return err
	}
	return f.Writer.Sync()
}

func (f journalFile) Close() error {
	f.retired.add(f.fd, f.Writer)
	return nil
}
