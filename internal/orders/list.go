package orders

import (
	"encoding/binary"
	"math"
	"slices"
)

// A Filter selects orders. An empty field selects all.
type Filter struct {
	Wallet string
	State  State
}

// The index has one list for each filter, in the order in which the orders were made.
// A list without a state only grows, so its positions count from 0 and a page of it is
// found at once. A list with a state uses each order's position among all.

// name begins the list's keys. A wallet's name has no zero byte.
func (f Filter) name() string { return f.Wallet + "\x00" + string(f.State) + "\x00" }

func (f Filter) key(position uint64) string { return listPrefix + f.name() + sortable(position) }

func (t *tables) length(list Filter) uint64 {
	value := t.get(Index, lengthPrefix+list.name())
	if len(value) != 8 {
		return 0
	}
	return binary.BigEndian.Uint64(value)
}

func (t *tables) setLength(list Filter, length uint64) {
	t.put(Index, lengthPrefix+list.name(), []byte(sortable(length)))
}

func (t *tables) insert(list Filter, position uint64, id string) {
	t.put(Index, list.key(position), []byte(id))
	t.setLength(list, t.length(list)+1)
}

func (t *tables) remove(list Filter, position uint64) {
	t.delete(Index, list.key(position))
	t.setLength(list, t.length(list)-1)
}

// ids returns the whole of a stored list.
func (t *tables) ids(list Filter) []string {
	if t.length(list) == 0 {
		return nil
	}
	var ids []string
	for item := range t.withPrefix(Index, listPrefix+list.name()) {
		ids = append(ids, string(item.Value))
	}
	return ids
}

// Page returns the last limit orders of a list that come before its last skip, oldest
// first, and the length of the list. A negative limit is no limit. It sees only what is
// stored.
func (b *Book) Page(list Filter, skip, limit int) (page []Summary, total int) {
	total = int(b.tables.length(list))
	if skip >= total || limit == 0 {
		return nil, total
	}
	last := uint64(math.MaxUint64)
	if list.State == "" {
		last = uint64(total - 1 - skip)
		skip = 0
	}
	newestFirst := b.tables.storage.Descend(Index, list.key(last))
	for item := range b.tables.within(listPrefix+list.name(), newestFirst) {
		if skip > 0 {
			skip--
			continue
		}
		if summary, found := b.Get(string(item.Value)); found {
			page = append(page, summary)
		}
		if len(page) == limit {
			break
		}
	}
	slices.Reverse(page)
	return page, total
}
