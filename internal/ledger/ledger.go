package ledger

import (
	"cmp"
	"iter"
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
	bodies    bodies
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
	return &Ledger{net: net, list: list, bodies: bodies{storage: storage}}, nil
}

// Err returns the first failure to read the storage. After one, no answer may
// be trusted and no change stored.
func (l *Ledger) Err() error { return l.bodies.err }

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
	x := newIndex(l.list, &l.bodies)
	l.loaded, l.summary, x.awaits.muted = x, nil, true
	type report struct {
		t      *tx
		status wallet.Status
	}
	var format1 []report
	scriptsErr := l.list.LoadScripts(func(descriptor string) []byte {
		packed, err := l.bodies.storage.Scripts(descriptor)
		l.bodies.err = cmp.Or(l.bodies.err, err)
		return packed
	})
	recordsErr := l.bodies.storage.Records(func(r *wallet.Record) {
		t := newTx(r)
		t.readMemo()
		if x.add(t); t.block != nil {
			t.record = nil
		} else {
			l.lastStamp = max(l.lastStamp, r.Seen, t.unmined.relay.promotedAt)
		}
		if r.Memo == "" && r.Reported != "" {
			format1 = append(format1, report{t, r.Reported})
		}
	})
	_ = l.fail(cmp.Or(scriptsErr, recordsErr, x.recount())) // Err has it
	x.awaits.muted = false
	// Format 1 kept only the status last reported. [Ledger.Retell] checks its amount.
	for _, old := range format1 {
		if old.t.reported = x.fingerprint(old.t); old.t.status() != old.status {
			old.t.reported = mistold
		}
	}
}

// fail records err, if it is the first, and returns the first.
func (l *Ledger) fail(err error) error {
	l.bodies.err = cmp.Or(l.bodies.err, err)
	return l.bodies.err
}

func (l *Ledger) settle() error { return l.fail(l.loaded.settle()) }

// settleOrFail is settle for the methods that leave a failure to [Ledger.Err].
func (l *Ledger) settleOrFail() { _ = l.settle() }

// Record returns the transaction with that id, or nil. Do not change it. A
// confirmed one is read from the storage, so [Ledger.Status] is cheaper.
func (l *Ledger) Record(id chainhash.Hash) *wallet.Record {
	if t := l.index().graph.byID[id]; t != nil {
		return l.bodies.read(t)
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

// Needs reports whether the ledger needs tx, if it is mined at height.
func (l *Ledger) Needs(tx *wire.MsgTx, height int32) bool {
	g := &l.index().graph
	return l.Concerns(tx, height) ||
		len(g.conflicts) > 0 && slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return g.contested(in.PreviousOutPoint) })
}

// Concerns reports whether tx pays or spends a script that is scanned for.
func (l *Ledger) Concerns(tx *wire.MsgTx, height int32) bool {
	g := &l.index().graph
	return slices.ContainsFunc(tx.TxOut, func(out *wire.TxOut) bool { return l.Scans(out.PkScript, height) }) ||
		slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return g.scannedCoin(in.PreviousOutPoint) })
}

// Scans reports whether payments to script are looked for at height.
func (l *Ledger) Scans(script []byte, height int32) bool {
	for p := range l.index().list.Places(script) {
		if l.list.BornBy(p.Branch, height) {
			return true
		}
	}
	return false
}

// CoinScript returns the script of an output paid to the wallet, or nil.
func (l *Ledger) CoinScript(op wire.OutPoint) []byte {
	if c := l.index().graph.coin(op); c != nil && c.scanned {
		return c.purse.script
	}
	return nil
}

// Awaits reports whether a spend of op is still to be looked for: op is a coin
// of the wallet or an input of its unconfirmed transactions, and no block is
// known to spend it.
func (l *Ledger) Awaits(op wire.OutPoint) bool {
	g := &l.index().graph
	return (g.scannedCoin(op) || g.contested(op)) && g.spent[op] == nil
}

// OutpointsOf yields the outpoints that are awaited on account of r.
func (l *Ledger) OutpointsOf(r *wallet.Record) iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		g := &l.index().graph
		t := g.byID[r.ID]
		if t == nil {
			return
		}
		for _, c := range t.coins {
			if c.inUnspent > 0 && !yield(c.outpoint()) {
				return
			}
		}
		g.yieldForeignInputs(t, yield)
	}
}

// Outpoints yields every awaited outpoint, some perhaps twice.
func (l *Ledger) Outpoints() iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		x := l.index()
		for _, c := range x.coins.unspent {
			if !yield(c.outpoint()) {
				return
			}
		}
		for _, t := range x.graph.unconfirmed {
			if !x.graph.yieldForeignInputs(t, yield) {
				return
			}
		}
	}
}

// yieldForeignInputs yields the awaited inputs of t that are not our coins, and
// reports whether to go on.
func (g *graph) yieldForeignInputs(t *tx, yield func(wire.OutPoint) bool) bool {
	return t.unmined == nil || !t.unmined.ours || !slices.ContainsFunc(t.inputs, func(op wire.OutPoint) bool {
		return !g.scannedCoin(op) && g.spent[op] == nil && !yield(op)
	})
}

// AwaitChanges returns the outpoints that became awaited since the last call, and
// those that ceased to be. A new coin whose spend is already confirmed is in both.
func (l *Ledger) AwaitChanges() (began, ended []wire.OutPoint) {
	if l.loaded == nil {
		return nil, nil
	}
	log := l.loaded.awaits
	l.loaded.awaits = awaitLog{}
	for _, op := range log.order {
		if log.began[op] {
			began = append(began, op)
		}
		if !l.Awaits(op) {
			ended = append(ended, op)
		}
	}
	return began, ended
}

// Confirm records that tx is proven to be in a block of the best chain. Blocks
// may come in any order. It returns nil if that was known.
func (l *Ledger) Confirm(tx *wire.MsgTx, at wallet.Placement) (*wallet.Record, error) {
	x, id := l.index(), tx.TxHash()
	t := x.graph.byID[id]
	switch {
	case t == nil:
		t = l.insert(&wallet.Record{ID: id, Tx: wallet.WithoutWitness(tx), Block: &at})
	case t.block == nil:
		x.relink(t, func() { t.record.Block = &at })
		l.bodies.mark(t)
	default:
		return nil, nil
	}
	return t.record, l.settle()
}

func (l *Ledger) insert(r *wallet.Record) *tx {
	t := newTx(r)
	l.loaded.add(t)
	l.bodies.mark(t)
	return t
}

// Rewind undoes the blocks above height. Their transactions become unconfirmed.
func (l *Ledger) Rewind(height int32, now time.Time) error {
	x := l.index()
	for _, t := range x.graph.unconfirmed {
		if t.record.SeenHeight > height {
			t.record.SeenHeight = height
			l.bodies.mark(t)
			x.graph.enqueue(t)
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
		if !l.bodies.edit(t) {
			return l.Err()
		}
		x.relink(t, func() {
			t.record.Block, t.record.Seen, t.record.SeenHeight = nil, l.stamp(now), height
		})
	}
	// The new branch may reach a date sooner than the old one did.
	l.list.UnplaceAbove(height + 1)
	return l.settle()
}
