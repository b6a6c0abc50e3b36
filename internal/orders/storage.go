package orders

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"iter"
	"strings"
	"time"
)

// A Table is one of the two sets of keyed values that a [Book] stores.
type Table int

const (
	// Records holds each [Order] by its ID. It must be kept safe.
	Records Table = iota

	// Index holds what is derived. If it is emptied, [Book.Rebuild] fills it again.
	Index
)

// An Item is one value of a table.
type Item struct {
	Table Table
	Key   string
	Value []byte // in a change, nil deletes the item
}

// Storage reads back what [Book.Changes] reported.
type Storage interface {
	// Get returns nil for a key that is not there.
	Get(table Table, key string) ([]byte, error)

	// Ascend yields the items with the key from or above, lowest first, and Descend
	// those with the key from or below, highest first.
	Ascend(table Table, from string) iter.Seq2[Item, error]
	Descend(table Table, from string) iter.Seq2[Item, error]
}

// The keys of the index begin with one of these.
const (
	builtKey      = "built" // is there unless the index was emptied
	entryPrefix   = "o/"    // and an ID: its entry
	scriptPrefix  = "a/"    // and a script: the ID of its order
	listPrefix    = "l/"    // and a list, and a position in it: an ID
	lengthPrefix  = "n/"    // and a list: its length
	expiryPrefix  = "e/"    // and a time, and an ID: that ID, while it can expire
	waitingPrefix = "w/"    // and an ID: its script, while it waits for a current scan
)

func expiryKey(order Order) string {
	return expiryPrefix + sortable(uint64(order.Expires.UnixMilli())) + order.ID
}

func expiryOf(key string) time.Time {
	return time.UnixMilli(int64(binary.BigEndian.Uint64([]byte(key[len(expiryPrefix):]))))
}

// sortable encodes a number so that keys sort by it.
func sortable(n uint64) string { return string(binary.BigEndian.AppendUint64(nil, n)) }

// tables is a [Storage] with the changes that are on their way to it. It keeps its
// first failure, and from then on finds nothing.
type tables struct {
	storage  Storage
	unstored map[tableKey][]byte
	err      error
}

type tableKey struct {
	table Table
	key   string
}

func (t *tables) fail(err error) { t.err = cmp.Or(t.err, err) }

func (t *tables) get(table Table, key string) []byte {
	if t.err != nil {
		return nil
	}
	if value, changed := t.unstored[tableKey{table: table, key: key}]; changed {
		return value
	}
	value, err := t.storage.Get(table, key)
	t.fail(err)
	return value
}

func (t *tables) put(table Table, key string, value []byte) {
	t.unstored[tableKey{table: table, key: key}] = value
}

func (t *tables) delete(table Table, key string) { t.put(table, key, nil) }

// within yields the items of a walk through the storage for as long as their keys have
// the prefix. It does not see unstored changes.
func (t *tables) within(prefix string, walk iter.Seq2[Item, error]) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for item, err := range walk {
			t.fail(err)
			if t.err != nil || !strings.HasPrefix(item.Key, prefix) || !yield(item) {
				return
			}
		}
	}
}

// withPrefix yields the stored items whose keys have the prefix, lowest first.
func (t *tables) withPrefix(table Table, prefix string) iter.Seq[Item] {
	return t.within(prefix, t.storage.Ascend(table, prefix))
}

func (t *tables) takeChanges() []Item {
	var items []Item
	for at, value := range t.unstored {
		items = append(items, Item{Table: at.table, Key: at.key, Value: value})
	}
	if len(items) > 0 {
		t.unstored = make(map[tableKey][]byte)
	}
	return items
}

// getJSON reports whether the item is there.
func getJSON[T any](t *tables, table Table, key string) (T, bool) {
	var value T
	data := t.get(table, key)
	if data == nil {
		return value, false
	}
	if err := json.Unmarshal(data, &value); err != nil {
		t.fail(fmt.Errorf("the stored order %q is unreadable: %w", key, err))
		return value, false
	}
	return value, true
}

func putJSON[T any](t *tables, table Table, key string, value T) {
	data, err := json.Marshal(value)
	t.fail(err)
	t.put(table, key, data)
}
