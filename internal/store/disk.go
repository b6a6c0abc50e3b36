package store

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// A disk wraps each file that is written. Tests use one that fills up.
type disk func(storage.Writer) storage.Writer

func realDisk(w storage.Writer) storage.Writer { return w }

// A database is an open LevelDB with the folder under it.
type database struct {
	*leveldb.DB
	path    string
	files   guardedFiles
	written bool
	spare   leveldb.Batch
}

func openDatabase(path string, d disk, create bool) (*database, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	files, err := storage.OpenFile(path, false)
	if err != nil {
		return nil, err
	}
	writeBuffer := 2 * opt.MiB // twice that costs a sync up to 6 MB of memory, and saves no time
	if filepath.Base(path) == filtersDir {
		writeBuffer = opt.MiB
	}
	guarded := guardedFiles{files, d, new(journals)}
	db, err := leveldb.Open(guarded, &opt.Options{
		ErrorIfMissing: !create,
		// A journal may end in half a write after any crash, so it is read
		// leniently. The digests tell if that lost more than its tail.
		Strict:             opt.DefaultStrict | opt.StrictManifest,
		Compression:        opt.NoCompression, // hashes do not compress
		Filter:             filter.NewBloomFilter(10),
		WriteBuffer:        writeBuffer,
		BlockCacheCapacity: opt.MiB, // what is read is kept in memory anyway
		// Writes mostly append, so merging tables early would only copy them.
		CompactionL0Trigger: 8, WriteL0SlowdownTrigger: 16, WriteL0PauseTrigger: 24,
		// Few enough for the lowest default limit on open files.
		OpenFilesCacheCapacity: 64,
		DisableSeeksCompaction: true,
		NoWriteMerge:           true,
		// A transaction that fails to begin keeps the write lock, and Close hangs.
		DisableLargeBatchTransaction: true,
	})
	if err != nil {
		return nil, errors.Join(err, guarded.Close())
	}
	return &database{DB: db, path: path, files: guarded}, nil
}

// get returns nil for a missing key, and never for one that is there.
func (db *database) get(key string) ([]byte, error) {
	value, err := db.Get([]byte(key), nil)
	switch {
	case errors.Is(err, leveldb.ErrNotFound):
		return nil, nil
	case err == nil && value == nil:
		return []byte{}, nil
	}
	return value, err
}

// each calls visit with the entries from start up to limit, until it fails.
// Their bytes are good only during the call.
func (db *database) each(start, limit string, visit func(key, value []byte) error) error {
	// A long pass would only empty the block cache.
	it := db.NewIterator(&util.Range{Start: []byte(start), Limit: []byte(limit)}, &opt.ReadOptions{DontFillCache: true})
	defer it.Release()
	for it.Next() {
		if err := visit(it.Key(), it.Value()); err != nil {
			return err
		}
	}
	return it.Error()
}

// finish closes the database, and leaves what was written durable and quick to
// open. goleveldb has no safe call for emptying its journal, but opening does it.
func (db *database) finish() error {
	if err := db.close(); err != nil || !db.written {
		return err
	}
	again, err := openDatabase(db.path, db.files.disk, false)
	if err != nil {
		return err
	}
	return again.close()
}

func (db *database) close() error { return errors.Join(db.Close(), db.files.Close()) }

// guardedFiles keeps from goleveldb the damage that would crash it.
type guardedFiles struct {
	storage.Storage
	disk     disk
	journals *journals
}

func (g guardedFiles) Remove(fd storage.FileDesc) error {
	_ = g.journals.close(fd) // its contents are in a table by now
	return g.Storage.Remove(fd)
}

func (g guardedFiles) Close() error {
	return errors.Join(g.journals.closeAll(), g.Storage.Close())
}

func (guardedFiles) Log(string) {}

func (g guardedFiles) Create(fd storage.FileDesc) (storage.Writer, error) {
	w, err := g.Storage.Create(fd)
	if err != nil {
		return nil, err
	}
	switch w = g.disk(w); fd.Type {
	case storage.TypeTable:
		w = bufferedFile{w, bufio.NewWriterSize(w, 256<<10)}
	case storage.TypeJournal:
		w = g.journals.add(fd, w)
	}
	return w, nil
}

// A bufferedFile spares a system call for each block of a table. Nothing reads
// a table before it is synced.
type bufferedFile struct {
	file storage.Writer
	*bufio.Writer
}

func (f bufferedFile) Sync() error {
	if err := f.Flush(); err != nil {
		return err
	}
	return f.file.Sync()
}

func (f bufferedFile) Close() error {
	err := f.Flush()
	return cmp.Or(err, f.file.Close())
}

func (g guardedFiles) Open(fd storage.FileDesc) (storage.Reader, error) {
	r, err := g.Storage.Open(fd)
	if err != nil || fd.Type != storage.TypeTable {
		return r, err
	}
	if size, err := r.Seek(0, io.SeekEnd); err != nil || !soundFooter(r, size) {
		_ = r.Close() // it was only read
		return nil, &storage.ErrCorrupted{Fd: fd, Err: errors.New("bad table footer")}
	}
	return r, nil
}

// soundFooter reports whether the two blocks that a table's footer names lie
// within the table. No checksum covers them, and goleveldb allocates whatever
// length it finds there.
func soundFooter(table io.ReaderAt, size int64) bool {
	var footer [48]byte
	if n, _ := table.ReadAt(footer[:], size-int64(len(footer))); n < len(footer) {
		return false
	}
	rest := footer[:]
	for range 4 {
		value, n := binary.Uvarint(rest)
		if n <= 0 || value > uint64(size) {
			return false
		}
		rest = rest[n:]
	}
	return true
}
