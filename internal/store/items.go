package store

import (
	"iter"
	"strings"

	"github.com/syndtr/goleveldb/leveldb/util"
)

// A Collection is a named set of keyed values, such as orders. They stay on the
// disk, and are read one at a time or in the order of their keys.
type Collection struct {
	kind byte
	name string
}

// UserCollection names a collection of what peers cannot give back. A change to
// it waits for the disk, and goes into the second copy and into backups.
//
// A restore adds the items whose keys are missing. So a key should be a name and
// not a counter, and an item that must not come back should be marked and not
// deleted. The name must not hold a slash.
func UserCollection(name string) Collection {
	return Collection{kind: kindUserItem, name: name}
}

// DerivedCollection names a collection that its owner can build again, such as an
// index. It has no second copy. A repair, or a restore that adds items, empties every
// derived collection, so keep an item in it that says that it has been built.
func DerivedCollection(name string) Collection {
	return Collection{kind: kindDerivedItem, name: name}
}

// Name returns the name that the collection was given.
func (c Collection) Name() string { return c.name }

// prefix begins the database key of each item.
func (c Collection) prefix() string { return string(c.kind) + c.name + "/" }

// An Item is one value of a collection.
type Item struct {
	Collection Collection
	Key        string // any bytes
	Value      []byte // in a [Batch], nil deletes the item
}

func (item Item) databaseKey() string { return item.Collection.prefix() + item.Key }

// Put has the batch store an item.
func (b *Batch) Put(c Collection, key string, value []byte) {
	if value == nil {
		value = []byte{}
	}
	b.Items = append(b.Items, Item{Collection: c, Key: key, Value: value})
}

// Delete has the batch remove an item, if it is there.
func (b *Batch) Delete(c Collection, key string) {
	b.Items = append(b.Items, Item{Collection: c, Key: key})
}

// PutItems commits items, and leaves all else as it is.
func (s *Store) PutItems(items ...Item) error {
	return s.amend(Batch{Items: items})
}

// Get returns the value of an item, or nil if there is none. It does not wait for
// a Commit.
func (s *Store) Get(c Collection, key string) (value []byte, err error) {
	err = s.readingBesideCommits(func() error {
		value, err = s.db.get(c.prefix() + key)
		return err
	})
	return value, err
}

// Ascend yields the items whose keys are from or above, lowest first. An error is
// the last thing yielded. The loop may use the store, and may or may not see what
// is committed meanwhile.
func (s *Store) Ascend(c Collection, from string) iter.Seq2[Item, error] {
	keys := util.BytesPrefix([]byte(c.prefix()))
	keys.Start = []byte(c.prefix() + from)
	return s.walkItems(c, *keys, ascending)
}

// Descend is [Store.Ascend] for the items whose keys are from or below, highest
// first. An empty from means the highest of all.
func (s *Store) Descend(c Collection, from string) iter.Seq2[Item, error] {
	keys := util.BytesPrefix([]byte(c.prefix()))
	if from != "" {
		keys.Limit = keyAfter(c.prefix() + from)
	}
	return s.walkItems(c, *keys, descending)
}

// keyAfter returns the lowest key that is above key.
func keyAfter(key string) []byte { return []byte(key + "\x00") }

type direction int

const (
	ascending direction = iota
	descending
)

// itemsPerRead is how many items are read before any is yielded.
const itemsPerRead = 64

// walkItems reads a few items at a time, so that no lock is held while it yields.
func (s *Store) walkItems(c Collection, keys util.Range, order direction) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		left := keys
		for {
			var items []Item
			err := s.readingBesideCommits(func() (err error) {
				items, err = s.db.readItems(c, left, order)
				return err
			})
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if err != nil {
				yield(Item{}, err)
				return
			}
			if len(items) < itemsPerRead {
				return
			}
			last := items[len(items)-1].databaseKey()
			if order == ascending {
				left.Start = keyAfter(last)
			} else {
				left.Limit = []byte(last)
			}
		}
	}
}

func (db *database) readItems(c Collection, keys util.Range, order direction) ([]Item, error) {
	it := db.NewIterator(&keys, nil)
	defer it.Release()
	first := it.First
	next := it.Next
	if order == descending {
		first = it.Last
		next = it.Prev
	}
	prefix := c.prefix()
	var items []Item
	for more := first(); more && len(items) < itemsPerRead; more = next() {
		key := strings.TrimPrefix(string(it.Key()), prefix)
		items = append(items, Item{Collection: c, Key: key, Value: append([]byte{}, it.Value()...)})
	}
	return items, it.Error()
}
