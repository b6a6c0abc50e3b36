package store

import (
	"bytes"
	"encoding/binary"
	"io"
	"os"
	"path/filepath"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/journal"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/table"
)

// salvage returns the latest readable value of every key in a LevelDB folder.
// Unlike leveldb.Recover it changes nothing, so a repair that is refused or
// interrupted loses nothing more. It needs no manifest.
func salvage(dir string) (entries, error) {
	files, err := os.ReadDir(dir)
	if unlessDamage(err) != nil {
		return nil, err
	}
	s := salvager{found: make(entries), sequences: make(map[string]uint64)}
	for _, file := range files {
		var read func(data []byte)
		switch filepath.Ext(file.Name()) {
		case ".ldb":
			read = s.readTable
		case ".log":
			read = s.readJournal
		default:
			continue
		}
		data, err := os.ReadFile(filepath.Join(dir, file.Name()))
		if unlessDamage(err) != nil {
			return nil, err
		}
		read(data)
	}
	return s.found, nil
}

// A salvager keeps, for each key, the write with the highest sequence number.
type salvager struct {
	found     entries
	sequences map[string]uint64
	next      uint64 // the sequence number of the next Put or Delete
}

// Put and Delete implement leveldb.BatchReplay.
func (s *salvager) Put(key, value []byte) {
	if s.isLatest(key) {
		s.found[string(key)] = append([]byte{}, value...)
	}
}

func (s *salvager) Delete(key []byte) {
	if s.isLatest(key) {
		delete(s.found, string(key))
	}
}

func (s *salvager) isLatest(key []byte) bool {
	s.next++
	if len(key) == 0 || s.next < s.sequences[string(key)] {
		return false
	}
	s.sequences[string(key)] = s.next
	return true
}

// readTable takes every block that passes its checksum.
func (s *salvager) readTable(data []byte) {
	file := bytes.NewReader(data)
	if !soundFooter(file, file.Size()) {
		return
	}
	options := &opt.Options{Strict: opt.StrictBlockChecksum}
	r, err := table.NewReader(file, file.Size(), storage.FileDesc{}, nil, nil, options)
	if err != nil {
		return
	}
	defer r.Release()
	it := r.NewIterator(nil, nil)
	defer it.Release()
	for it.Next() {
		// A table's key ends in a sequence number and a byte that is 0 to delete.
		end := len(it.Key()) - 8
		if end < 0 {
			continue
		}
		key := it.Key()[:end]
		tag := binary.LittleEndian.Uint64(it.Key()[end:])
		s.next = tag >> 8
		if byte(tag) == 0 {
			s.Delete(key)
		} else {
			s.Put(key, it.Value())
		}
	}
}

// readJournal takes every write that is whole.
func (s *salvager) readJournal(data []byte) {
	const headerSize = 12 // the first sequence number, and a count
	writes := journal.NewReader(bytes.NewReader(data), nil, false, true)
	for {
		r, err := writes.Next()
		if err != nil {
			return
		}
		var batch leveldb.Batch
		write, err := io.ReadAll(r)
		if err == nil && len(write) >= headerSize && batch.Load(write[headerSize:]) == nil {
			s.next = binary.LittleEndian.Uint64(write)
			_ = batch.Replay(s) // Load has checked it
		}
	}
}
