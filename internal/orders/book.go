package orders

import (
	"slices"
	"strings"
	"time"
)

// A Book is all the orders of a node. It reads them from its storage as they are
// needed. It is not safe for concurrent use.
type Book struct {
	tables tables
	built  bool // the index holds every order
	empty  bool
	tip    int32 // at the last update

	// nextExpiry is no later than the time of the next order to expire; zero if none will.
	nextExpiry time.Time

	// waiting are the scripts of the orders that wait for a current scan, by ID.
	waiting map[string][]byte

	announcements []Summary
}

// A status is what is derived of an order.
type status struct {
	Progress
	Position  uint64 `json:"position"`            // among all orders
	Announced State  `json:"announced,omitempty"` // by its last event

	// Provisional is set while payments may be missing: since the index was built
	// again, or the address ceased to be watched, the scan has not been current.
	Provisional bool `json:"provisional,omitempty"`
}

// An entry is an order with its status. The index holds both, so that one read gives them.
type entry struct {
	Order  Order  `json:"order"`
	Status status `json:"status"`
}

func (e entry) summary() Summary { return Summary{Order: e.Order, Progress: e.Status.Progress} }

// Open returns the book in storage, as of a chain with that tip. If [Book.Built] is
// false, call [Book.Rebuild] before anything else.
func Open(storage Storage, tip int32) (*Book, error) {
	b := &Book{
		tables:  tables{storage: storage, unstored: make(map[tableKey][]byte)},
		empty:   true,
		tip:     tip,
		waiting: make(map[string][]byte),
	}
	for range b.tables.withPrefix(Records, "") {
		b.empty = false
		break
	}
	b.built = b.empty || b.tables.get(Index, builtKey) != nil
	if b.empty || !b.built {
		return b, b.Err()
	}
	for item := range b.tables.withPrefix(Index, expiryPrefix) {
		b.nextExpiry = expiryOf(item.Key)
		break
	}
	for item := range b.tables.withPrefix(Index, waitingPrefix) {
		b.waiting[strings.TrimPrefix(item.Key, waitingPrefix)] = item.Value
	}
	return b, b.Err()
}

// Err returns the first failure to read the storage. After one, no answer may be
// trusted and no change stored.
func (b *Book) Err() error { return b.tables.err }

// Built reports whether the index holds every order.
func (b *Book) Built() bool { return b.built }

// Get returns the order with that ID, as of the last [Book.Update].
func (b *Book) Get(id string) (Summary, bool) {
	e, found := b.read(id)
	return e.summary(), found
}

// IDOf returns the ID of the order that has the script, or "".
func (b *Book) IDOf(script []byte) string {
	if b.empty {
		return ""
	}
	return string(b.tables.get(Index, scriptPrefix+string(script)))
}

// Add takes a new order, and announces it. Its ID and its script must be unused, and
// the script never paid.
func (b *Book) Add(order Order) Summary {
	putJSON(&b.tables, Records, order.ID, order)
	e := b.index(order, status{Announced: Unpaid})
	b.announcements = append(b.announcements, e.summary())
	return e.summary()
}

// Rebuild fills an emptied index. announced has the state in the last event of each
// order, where that is still stored. The ledger may have lost payments too, so an order
// is not announced again until the scan is current, and then only if its state differs.
func (b *Book) Rebuild(l Ledger, announced map[string]State, now time.Time) {
	var all []Order
	for item := range b.tables.withPrefix(Records, "") {
		if order, found := getJSON[Order](&b.tables, Records, item.Key); found {
			all = append(all, order)
		}
	}
	slices.SortStableFunc(all, func(a, b Order) int { return a.Created.Compare(b.Created) })
	for _, order := range all {
		b.judge(b.index(order, status{Announced: announced[order.ID], Provisional: true}), l, now)
	}
	b.built = true
}

// Changes returns what must be stored, in one write, and the orders to announce with it.
func (b *Book) Changes() (items []Item, announcements []Summary) {
	announcements = b.announcements
	b.announcements = nil
	return b.tables.takeChanges(), announcements
}

func (b *Book) read(id string) (entry, bool) {
	return getJSON[entry](&b.tables, Index, entryPrefix+id)
}

// index enters an order in the index, as unpaid.
func (b *Book) index(order Order, st status) entry {
	t := &b.tables
	b.empty = false
	t.put(Index, builtKey, []byte{1})
	t.put(Index, scriptPrefix+string(order.Script), []byte(order.ID))

	all := Filter{}
	ofWallet := Filter{Wallet: order.Wallet}
	st.Position = t.length(all)
	t.insert(all, st.Position, order.ID)
	t.insert(ofWallet, t.length(ofWallet), order.ID)

	st.State = Unpaid
	e := entry{Order: order, Status: st}
	b.enterState(e)
	putJSON(t, Index, entryPrefix+order.ID, e)
	return e
}

// enterState adds an order to the parts of the index that depend on its state.
func (b *Book) enterState(e entry) {
	for _, list := range e.stateLists() {
		b.tables.insert(list, e.Status.Position, e.Order.ID)
	}
	if e.summary().canExpire() {
		b.tables.put(Index, expiryKey(e.Order), []byte(e.Order.ID))
		if b.nextExpiry.IsZero() || e.Order.Expires.Before(b.nextExpiry) {
			b.nextExpiry = e.Order.Expires
		}
	}
}

// leaveState undoes enterState.
func (b *Book) leaveState(e entry) {
	for _, list := range e.stateLists() {
		b.tables.remove(list, e.Status.Position)
	}
	if e.summary().canExpire() {
		b.tables.delete(Index, expiryKey(e.Order))
	}
}

func (e entry) stateLists() []Filter {
	return []Filter{{State: e.Status.State}, {Wallet: e.Order.Wallet, State: e.Status.State}}
}

func (b *Book) setWaiting(order Order, waits bool) {
	_, waited := b.waiting[order.ID]
	switch {
	case waits && !waited:
		b.waiting[order.ID] = order.Script
		b.tables.put(Index, waitingPrefix+order.ID, order.Script)
	case waited && !waits:
		delete(b.waiting, order.ID)
		b.tables.delete(Index, waitingPrefix+order.ID)
	}
}
