package store

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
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
	writeBuffer := 4 * opt.MiB
	if filepath.Base(path) == filtersDir {
		writeBuffer = opt.MiB
	}
	db, err := leveldb.Open(guardedFiles{files, d}, &opt.Options{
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
		return nil, errors.Join(err, files.Close())
	}
	return &database{DB: db, path: path, files: guardedFiles{files, d}}, nil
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
	disk disk
}

func (guardedFiles) Log(string) {}

func (g guardedFiles) Create(fd storage.FileDesc) (storage.Writer, error) {
	w, err := g.Storage.Create(fd)
	if err != nil {
		return nil, err
	}
	if w = g.disk(w); fd.Type == storage.TypeTable {
		w = bufferedFile{w, bufio.NewWriterSize(w, 256<<10)}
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

// isDamage tells bad contents from trouble that a rebuild would not cure, such
// as a full disk or a missing permission. goleveldb has many errors for damage,
// even "closed" when it stops a compaction, so all but the system's count.
func isDamage(err error) bool {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno == syscall.EIO || errors.Is(errno, fs.ErrNotExist)
	}
	return err != nil && !errors.Is(err, ErrNewerFormat) && !errors.Is(err, ErrWrongNetwork)
}

// isLockHeld reports whether err is the system's refusal of a second lock.
func isLockHeld(err error) bool {
	const windowsSharingViolation = syscall.Errno(32)
	if runtime.GOOS == "windows" {
		return errors.Is(err, windowsSharingViolation)
	}
	return errors.Is(err, syscall.EWOULDBLOCK)
}

// rename replaces to with from, both in dir, durably.
func rename(dir, from, to string) error {
	if err := os.Rename(from, to); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a folder
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := f.Sync(); !errors.Is(err, syscall.EINVAL) { // nor can some file systems
		return err
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
