package ledger

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/wallet"
)

// Gone is the status in an [Update] of a transaction that has left the history:
// it expired, was abandoned, or no longer touches what is watched.
const Gone wallet.Status = "removed"

// Changes is what must be stored, in one write, to bring a [Storage] up to date.
// Store it before changing the ledger again, and apply removals first.
type Changes struct {
	Watches   []wallet.Watch
	Unwatched []wallet.Watch
	Records   []*wallet.Record
	Forgotten []chainhash.Hash

	// Scripts spares deriving them again, by descriptor; nil removes. Nothing
	// else is lost without them.
	Scripts map[string][]byte

	// Updates are the entries of all wallets' history that changed in any way,
	// oldest first after those that are gone. The last update of each
	// transaction, taken together, are the history.
	Updates []Update

	// Touched are the scripts whose history may have changed. They are not stored.
	Touched [][]byte
}

// Empty reports whether there is nothing to store.
func (c *Changes) Empty() bool {
	return len(c.Watches)+len(c.Unwatched)+len(c.Records)+len(c.Forgotten)+len(c.Scripts)+len(c.Updates) == 0
}

// An Update is an entry of the history of all wallets, with each wallet's part and
// no fee.
type Update struct {
	Entry
	Shares []Share
}

// A Share is a transaction's effect on one wallet.
type Share struct {
	Wallet string
	Net    int64
}

var errNotStored = errors.New("it is not stored")

// bodies reads records from the storage, and holds those that are on their way there.
type bodies struct {
	storage  Storage
	unstored []*tx // changed since the last Changes
	storing  []*tx // were in the last Changes
	err      error // the first failure
}

// read returns t's record, or nil after a failure.
func (b *bodies) read(t *tx) *wallet.Record {
	if t.record != nil || b.err != nil {
		return t.record
	}
	r, err := b.storage.Record(t.id)
	if err != nil {
		b.err = fmt.Errorf("reading transaction %s: %w", t.id, err)
	}
	return r
}

// edit has t's record stored again, and reports whether it is at hand.
func (b *bodies) edit(t *tx) bool {
	if t.record = b.read(t); t.record != nil {
		b.mark(t)
	}
	return t.record != nil
}

func (b *bodies) mark(t *tx) {
	if !t.unstored {
		t.unstored, b.unstored = true, append(b.unstored, t)
	}
}

// flush returns what to store, and lets go of the records that are stored by now.
func (b *bodies) flush() (records []*wallet.Record, forgotten []chainhash.Hash) {
	for _, t := range b.storing {
		if t.block != nil && !t.unstored {
			t.record = nil
		}
	}
	for _, t := range b.unstored {
		if t.unstored = false; t.forgotten() {
			forgotten = append(forgotten, t.id)
		} else {
			t.record.Memo = t.memo()
			records = append(records, t.record)
		}
	}
	b.storing, b.unstored = b.unstored, nil
	return records, forgotten
}

// Changes returns what changed since the last call.
func (l *Ledger) Changes() Changes {
	list := l.list.Changes()
	c := Changes{Watches: list.Watches, Unwatched: list.Unwatched, Scripts: list.Scripts}
	x := l.loaded
	if x == nil {
		return c
	}
	c.Updates = x.report()
	c.Records, c.Forgotten = l.bodies.flush()
	for _, p := range x.coins.touched {
		p.touched, c.Touched = false, append(c.Touched, p.script)
	}
	x.coins.touched = nil
	return c
}

// report describes the transactions whose entry is not the one last reported.
func (x *index) report() (updates []Update) {
	for _, id := range x.vanished {
		updates = append(updates, Update{Entry: Entry{Entry: wallet.Entry{ID: id, Status: Gone}}})
	}
	x.vanished = nil
	var changed []*tx
	for _, t := range x.unreported {
		t.unreported = false
		switch now := x.fingerprint(t); {
		case now == t.reported:
		case now == 0:
			updates = append(updates, Update{Entry: Entry{Entry: wallet.Entry{ID: t.id, Status: Gone}}})
			if t.reported = 0; !t.forgotten() && x.bodies.edit(t) {
				t.record.Reported = ""
			}
		case x.bodies.edit(t):
			t.reported, t.record.Reported, changed = now, t.status(), append(changed, t)
		}
	}
	x.unreported = reuse(x.unreported)
	slices.SortFunc(changed, compareAge)
	for _, t := range changed {
		updates = append(updates, x.update(t))
	}
	return updates
}

func (x *index) update(t *tx) Update {
	u := Update{Entry: x.entryWithoutFee(t, x.books.of(""))}
	for _, b := range t.books[1:] {
		u.Shares = append(u.Shares, Share{b.name, x.graph.net(t, b)})
	}
	return u
}

// fingerprint stands for all that an update says of t, and is 0 if t is in no history.
func (x *index) fingerprint(t *tx) uint64 {
	if len(t.books) == 0 {
		return 0
	}
	data := append(make([]byte, 0, 256), t.status()...)
	if t.block != nil {
		data = append(data, t.block.hash[:]...)
	}
	for _, b := range t.books {
		data = binary.AppendVarint(append(append(data, b.name...), 0), x.graph.net(t, b))
	}
	for _, c := range t.coins {
		if len(c.owners) > 0 {
			data = append(append(binary.AppendUvarint(data, uint64(c.vout)), c.owners[1].name...), 0)
		}
	}
	return xxh3.Hash(data) | 1
}
