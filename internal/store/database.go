package store

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// A database is an open LevelDB with the folder under it.
type database struct {
	*leveldb.DB
	path    string
	files   guardedFiles
	written bool
	spare   leveldb.Batch
	mayHang bool // a transaction failed, and may have kept a lock that Close needs
}

type openMode int

const (
	mustExist openMode = iota
	mayCreate
	readOnly
)

func openDatabase(path string, d disk, mode openMode) (*database, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	files, err := storage.OpenFile(path, mode == readOnly)
	if err != nil {
		return nil, err
	}
	writeBuffer := 2 * opt.MiB // twice that costs a sync up to 6 MB of memory, and saves no time
	if filepath.Base(path) == filtersDir {
		writeBuffer = opt.MiB
	}
	guarded := guardedFiles{Storage: files, disk: d, journals: new(journals)}
	db, err := leveldb.Open(guarded, &opt.Options{
		ErrorIfMissing: mode != mayCreate,
		ReadOnly:       mode == readOnly,
		// A journal may end in half a write after any crash, so it is read
		// leniently. The digests tell if that lost more than its tail.
		Strict:      opt.DefaultStrict | opt.StrictManifest,
		Compression: opt.NoCompression, // hashes do not compress
		Filter:      filter.NewBloomFilter(10),
		WriteBuffer: writeBuffer,
		// It holds the tables' indexes and filters, which every lookup needs. Those of
		// 100,000 orders fit.
		BlockCacheCapacity: 4 * opt.MiB,
		// Writes mostly append, so merging tables early would only copy them.
		CompactionL0Trigger:    8,
		WriteL0SlowdownTrigger: 16,
		WriteL0PauseTrigger:    24,
		// Few enough for the lowest default limit on open files.
		OpenFilesCacheCapacity: 64,
		DisableSeeksCompaction: true,
		NoWriteMerge:           true,
		// A transaction that fails can make Close hang; see writeHuge.
		DisableLargeBatchTransaction: true,
	})
	if err != nil {
		return nil, errors.Join(err, guarded.Close())
	}
	return &database{DB: db, path: path, files: guarded}, nil
}

// get returns nil for a missing key, and never for one that is there.
func (db *database) get(key string) ([]byte, error) {
	options := &opt.ReadOptions{DontFillCache: true} // values would push the indexes out of it
	value, err := db.Get([]byte(key), options)
	switch {
	case errors.Is(err, leveldb.ErrNotFound):
		return nil, nil
	case err == nil && value == nil:
		return []byte{}, nil
	}
	return value, err
}

// An iterable is a database or a snapshot of one.
type iterable interface {
	NewIterator(*util.Range, *opt.ReadOptions) iterator.Iterator
}

// each calls visit with the entries in a range, until it fails. Their bytes are good
// only during the call.
func each(from iterable, keys keyRange, visit func(key, value []byte) error) error {
	options := &opt.ReadOptions{DontFillCache: true} // a long pass would only empty it
	it := from.NewIterator(&util.Range{Start: []byte(keys.start), Limit: []byte(keys.limit)}, options)
	defer it.Release()
	for it.Next() {
		if err := visit(it.Key(), it.Value()); err != nil {
			return err
		}
	}
	return it.Error()
}

// write applies changes, in which nil deletes, as one LevelDB write.
func (db *database) write(changes entries, sync bool) error {
	return db.writeWith(db.newBatch(changes.size()), changes, sync)
}

// newBatch returns an empty batch, good until the next call. All but large ones
// share their memory.
func (db *database) newBatch(size int) *leveldb.Batch {
	if size > opt.MiB {
		return leveldb.MakeBatch(size)
	}
	db.spare.Reset()
	return &db.spare
}

// writeWith is write for a batch that is already begun.
func (db *database) writeWith(batch *leveldb.Batch, changes entries, sync bool) error {
	for key, value := range changes {
		if value == nil {
			batch.Delete([]byte(key))
		} else {
			batch.Put([]byte(key), value)
		}
	}
	db.written = true
	if len(batch.Dump()) > hugeBatch {
		return db.writeHuge(batch)
	}
	return db.Write(batch, &opt.WriteOptions{Sync: sync})
}

// hugeBatch is the size in bytes above which a write is worth a transaction.
const hugeBatch = 16 * opt.MiB

// writeHuge writes straight to tables, all or nothing, and waits for the disk. An
// ordinary write would first copy the whole batch into memory, at twice its size.
func (db *database) writeHuge(batch *leveldb.Batch) (err error) {
	defer func() { db.mayHang = err != nil }()
	transaction, err := db.OpenTransaction()
	if err != nil {
		return err
	}
	defer transaction.Discard() // does nothing once it is committed
	if err := transaction.Write(batch, nil); err != nil {
		return err
	}
	return transaction.Commit()
}

// finish closes the database, and leaves what was written durable and quick to
// open. goleveldb has no safe call for emptying its journal, but opening does it.
func (db *database) finish() error {
	if err := db.close(); err != nil || !db.written {
		return err
	}
	again, err := openDatabase(db.path, db.files.disk, mustExist)
	if err != nil {
		return err
	}
	return again.close()
}

func (db *database) close() error {
	if !db.mayHang {
		return errors.Join(db.Close(), db.files.Close())
	}
	closed := make(chan error, 1)
	go func() { closed <- db.Close() }()
	select {
	case err := <-closed:
		return errors.Join(err, db.files.Close())
	case <-time.After(2 * time.Second): // it stops its writers before it takes that lock
		return db.files.Close()
	}
}
