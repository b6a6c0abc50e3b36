package store

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"

	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/spvnode/spvnode/internal/hooks"
)

// A disk wraps each file that is written. Tests use one that fills up.
type disk = func(hooks.File) hooks.File

func realDisk(file hooks.File) hooks.File { return file }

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
	w = g.disk(w)
	switch fd.Type {
	case storage.TypeTable:
		w = bufferedFile{file: w, Writer: bufio.NewWriterSize(w, 256<<10)}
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
	size, err := r.Seek(0, io.SeekEnd)
	if err != nil || !soundFooter(r, size) {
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
