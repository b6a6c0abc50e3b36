package ledger

import (
	"encoding/binary"
	"maps"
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

// An Update is an entry of the history of all wallets, without its recipients and fee.
type Update struct{ Entry }

// Changes returns what changed since the last call.
func (l *Ledger) Changes() Changes {
	list := l.list.Changes()
	c := Changes{Watches: list.Watches, Unwatched: list.Unwatched, Scripts: list.Scripts}
	if l.loaded == nil {
		return c
	}
	c.Updates = l.loaded.report()
	c.Records, c.Forgotten = l.records.flush()
	c.Touched = l.loaded.coins.takeTouched()
	return c
}

// report describes the transactions whose entry is not the one last reported.
func (x *index) report() []Update {
	var updates []Update
	for _, id := range x.vanished {
		updates = append(updates, goneUpdate(id))
	}
	x.vanished = nil
	var changed []*tx
	for _, t := range x.unreported {
		t.unreported = false
		fingerprint := x.fingerprint(t)
		if fingerprint == t.reported {
			continue
		}
		t.reported = fingerprint
		var status wallet.Status
		if fingerprint == 0 {
			updates = append(updates, goneUpdate(t.id))
		} else {
			status = t.status()
			changed = append(changed, t)
		}
		if !t.forgotten() && x.records.edit(t) {
			t.record.Reported = status
		}
	}
	x.unreported = reuse(x.unreported)
	slices.SortFunc(changed, compareAge)
	for _, t := range changed {
		updates = append(updates, x.update(t))
	}
	return updates
}

func goneUpdate(id chainhash.Hash) Update {
	return Update{Entry: Entry{Entry: wallet.Entry{ID: id, Status: Gone}}}
}

func (x *index) update(t *tx) Update { return Update{Entry: x.entryFromMemory(t, x.wallets.of(""))} }

// misreported is the fingerprint of no entry, as theirs are odd.
const misreported = 2

// fingerprint stands for t's status, block and amounts, and is 0 if t is in no
// history. It is stored, so its input must not change between versions. A change
// of [State] within one status is not reported.
func (x *index) fingerprint(t *tx) uint64 {
	if len(t.wallets) == 0 {
		return 0
	}
	data := append(make([]byte, 0, 256), t.status()...)
	if t.block != nil {
		data = append(data, t.block.hash[:]...)
	}
	for _, w := range t.wallets {
		data = append(data, w.name...)
		data = append(data, 0)
		data = binary.AppendVarint(data, x.graph.net(t, w))
	}
	for _, c := range t.coins {
		if len(c.owners) > 0 {
			data = binary.AppendUvarint(data, uint64(c.vout))
			data = append(data, c.owners[1].name...)
			data = append(data, 0)
		}
	}
	return xxh3.Hash(data) | 1
}

// Reported is what the last [Update] of a transaction said.
type Reported struct {
	Status wallet.Status
	Block  chainhash.Hash // zero unless confirmed
	Net    int64
}

// Reconcile has the next [Ledger.Changes] correct whatever was reported otherwise
// than the history now has it. If reported is complete, what it lacks is reported too.
func (l *Ledger) Reconcile(reported map[chainhash.Hash]Reported, complete bool) {
	x := l.index()
	for _, t := range x.graph.all {
		last, known := reported[t.id]
		if !known && !complete {
			continue
		}
		if !known {
			last = Reported{Status: Gone}
		}
		if last != x.toReport(t) {
			t.reported = misreported
			x.markUnreported(t)
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(reported), compareIDs) {
		if x.graph.byID[id] == nil && reported[id].Status != Gone {
			x.vanished = append(x.vanished, id)
		}
	}
}

func (x *index) toReport(t *tx) Reported {
	if len(t.wallets) == 0 {
		return Reported{Status: Gone}
	}
	r := Reported{Status: t.status(), Net: x.graph.net(t, x.wallets.of(""))}
	if t.block != nil {
		r.Block = t.block.hash
	}
	return r
}
