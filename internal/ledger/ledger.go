package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

// A Ledger is every named wallet of one network, with their transactions. It is
// not safe for concurrent use.
type Ledger struct {
	net       *chaincfg.Params
	list      *watchlist.List
	records   recordCache
	loaded    *index   // nil until something needs it
	summary   *summary // stands in for it until then, if there is one
	lastStamp int64
}

// Open reads the watches from storage. Scripts and transactions are read when
// they are first needed; see [Ledger.Err].
func Open(net *chaincfg.Params, storage Storage) (*Ledger, error) {
	list, err := watchlist.Open(net, storage.Watches)
	if err != nil {
		return nil, err
	}
	return &Ledger{net: net, list: list, records: recordCache{storage: storage}}, nil
}

// Err returns the first failure to read the storage. After one, no answer may
// be trusted and no change stored.
func (l *Ledger) Err() error { return l.records.err }

// fail keeps err for [Ledger.Err], unless it is nil or there was one before.
func (l *Ledger) fail(err error) { l.records.err = cmp.Or(l.records.err, err) }

// Load reads now what would else be read when first needed.
func (l *Ledger) Load() error {
	l.index()
	return l.Err()
}

func (l *Ledger) index() *index {
	if l.loaded == nil {
		l.load()
	}
	return l.loaded
}

func (l *Ledger) load() {
	x := newIndex(l.net, l.list, &l.records)
	l.loaded = x
	l.summary = nil
	x.loading = true
	l.fail(l.list.LoadScripts(l.storedScripts))

	// Store format 1 kept no memo, but only the status last reported.
	format1 := make(map[*tx]wallet.Status)
	var lostBroadcasts []*tx
	l.fail(l.records.storage.Records(func(r *wallet.Record) {
		t := l.restore(r)
		if r.Memo == "" && r.Reported != "" {
			format1[t] = r.Reported
		}
		if r.Local && r.Reported == wallet.Conflicted {
			lostBroadcasts = append(lostBroadcasts, t)
		}
	}))
	l.fail(x.recount())
	x.loading = false

	for t, reported := range format1 {
		t.reported = misreported
		if t.status() == reported {
			t.reported = x.fingerprint(t) // [Ledger.Reconcile] checks its amount
		}
	}
	l.withdrawRevived(lostBroadcasts)
}

// withdrawRevived keeps broadcasts that had lost from counting and being sent again.
// They look pending when a restore or a repair brings them back without the
// transactions that beat them, which only a scan can find.
func (l *Ledger) withdrawRevived(lost []*tx) {
	revived := slices.DeleteFunc(lost, func(t *tx) bool { return t.status() != wallet.Pending })
	if len(revived) == 0 {
		return
	}
	for _, t := range revived {
		t.unmined.relay.withdrawn = true
		l.factsChanged(t)
	}
	l.settle()
}

func (l *Ledger) storedScripts(descriptor string) []byte {
	packed, err := l.records.storage.Scripts(descriptor)
	l.fail(err)
	return packed
}

// restore takes in a record from the storage.
func (l *Ledger) restore(r *wallet.Record) *tx {
	t := newTx(r)
	t.readMemo()
	l.loaded.add(t)
	if t.block != nil {
		t.record = nil
	} else {
		l.lastStamp = max(l.lastStamp, r.Seen, t.unmined.relay.promotedAt)
	}
	return t
}

// insert takes in a new record.
func (l *Ledger) insert(r *wallet.Record) *tx {
	t := newTx(r)
	l.loaded.add(t)
	l.records.mark(t)
	return t
}

// settle brings the index up to date with a change. [Ledger.Err] has any failure.
func (l *Ledger) settle() { l.fail(l.loaded.settle()) }

// settleUse is settle for a change that takes addresses into use, at height or
// later. If that makes a branch grow, height is its [WatchChange.PayableFrom].
func (l *Ledger) settleUse(height int32) {
	l.loaded.payableFrom = height
	l.settle()
	l.loaded.payableFrom = 0
}

// Record returns the transaction with that id, or nil. Do not change it. A
// confirmed one is read from the storage, so [Ledger.Status] is cheaper.
func (l *Ledger) Record(id chainhash.Hash) *wallet.Record {
	if t := l.index().graph.byID[id]; t != nil {
		return l.records.read(t)
	}
	return nil
}

// MinedAt returns the height of a confirmed transaction, without reading it.
func (l *Ledger) MinedAt(id chainhash.Hash) (height int32, ok bool) {
	if t := l.index().graph.byID[id]; t != nil && t.block != nil {
		return t.block.height, true
	}
	return 0, false
}

// Confirm records that msg is proven to be in a block of the best chain. Blocks
// may come in any order. It returns nil if that was known.
func (l *Ledger) Confirm(msg *wire.MsgTx, at wallet.Placement) (*wallet.Record, error) {
	x := l.index()
	id := msg.TxHash()
	t := x.graph.byID[id]
	switch {
	case t == nil:
		t = l.insert(&wallet.Record{ID: id, Tx: wallet.WithoutWitness(msg), Block: &at})
	case t.block == nil:
		x.relink(t, func() { t.record.Block = &at })
		l.records.mark(t)
	default:
		return nil, nil
	}
	l.settleUse(at.Height)
	return t.record, l.Err()
}

// Rewind undoes the blocks above height. Their transactions become unconfirmed,
// and no peer is known to hold them.
func (l *Ledger) Rewind(height int32, now time.Time) error {
	x := l.index()
	for _, t := range x.graph.unconfirmed {
		if t.record.SeenHeight > height {
			t.record.SeenHeight = height
			l.factsChanged(t)
		}
	}
	var undone []*tx
	for _, b := range x.graph.blocks {
		if b.height > height {
			undone = append(undone, b.txs...)
		}
	}
	slices.SortFunc(undone, compareAge)
	for _, t := range undone {
		if !l.records.edit(t) {
			return l.Err()
		}
		x.relink(t, func() {
			t.record.Block = nil
			t.record.Seen = l.stamp(now)
			t.record.SeenHeight = height
		})
	}
	// The new branch may reach a date sooner than the old one did.
	l.list.ResolveAgain(height + 1)
	l.settle()
	return l.Err()
}
