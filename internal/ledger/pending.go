package ledger

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Anyone can invent an unconfirmed transaction, so what they take up is capped.
const (
	maxUnconfirmed       = 4_000
	maxUnconfirmedBytes  = 8 << 20
	maxUnconfirmedInputs = 10_000

	// pendingLifetime is how long mempools keep a transaction by default.
	pendingLifetime = 14 * 24 * time.Hour
)

// stamp returns now, or a time just after the last one that it returned.
func (l *Ledger) stamp(now time.Time) int64 {
	l.lastSeen = max(l.lastSeen+1, now.UnixNano())
	return l.lastSeen
}

// Offer takes an unconfirmed transaction seen while the chain's tip is at
// height. It returns nil if the ledger has it or does not need it.
func (l *Ledger) Offer(tx *wire.MsgTx, height int32, now time.Time) *wallet.Record {
	id := tx.TxHash()
	if l.index().graph.byID[id] != nil || isCoinbase(tx) || !l.Needs(tx, height+1) {
		return nil
	}
	t := l.insert(&wallet.Record{ID: id, Tx: wallet.WithoutWitness(tx), Seen: l.stamp(now), SeenHeight: height})
	if l.settle() != nil || l.evict() != nil || t.forgotten() {
		return nil
	}
	return t.record
}

// evict drops the oldest transactions from peers until the rest fit the caps.
// Those that count go last, so a flood of rivals pushes out no payment.
func (l *Ledger) evict() error {
	g := &l.loaded.graph
	for g.strangers.count > maxUnconfirmed || g.strangers.bytes > maxUnconfirmedBytes || g.strangers.inputs > maxUnconfirmedInputs {
		i := slices.IndexFunc(g.unconfirmed, func(t *tx) bool { return !t.local && !t.stands() })
		if i < 0 {
			i = slices.IndexFunc(g.unconfirmed, func(t *tx) bool { return !t.local })
		}
		l.forgetWithDescendants(g.unconfirmed[i])
	}
	return l.settle()
}

// Submit takes a transaction that this node broadcasts, with its witness,
// whether or not it touches a watched script. It replaces its rivals at once,
// unless it is known to pay no more fee than one: then a peer must first take it.
func (l *Ledger) Submit(tx *wire.MsgTx, height int32, now time.Time) *wallet.Record {
	x, id := l.index(), tx.TxHash()
	t := x.graph.byID[id]
	if t == nil {
		t = l.insert(&wallet.Record{ID: id, Tx: tx, SeenHeight: height})
	}
	if !l.bodies.edit(t) || t.block != nil {
		return t.record
	}
	verdict := noDoubt
	if x.underbids(t) {
		verdict = underbid
	}
	x.relink(t, func() {
		r := t.record
		r.Tx, r.Local, r.Seen, r.SeenHeight = tx, true, l.stamp(now), height
		t.loose.doubt = verdict
	})
	_ = l.settle() // Err has it
	return t.record
}

// underbids reports whether t is known to pay no more than a pending rival.
func (x *index) underbids(t *tx) bool {
	fee, known := x.fee(t)
	return known && slices.ContainsFunc(t.inputs, func(op wire.OutPoint) bool {
		rival := x.graph.contests[op].leader()
		if rival == nil || rival == t || !rival.stands() || rival.loose.doubt != noDoubt {
			return false
		}
		rivalFee, known := x.fee(rival)
		return known && fee <= rivalFee
	})
}

// Held records that a peer at our tip has a transaction in its mempool, and so
// its ancestors too. They count again, and win over their pending rivals, except
// a later broadcast of ours that has not been refused.
func (l *Ledger) Held(id chainhash.Hash, now time.Time) {
	if t := l.unconfirmed(id); t != nil {
		l.hold(t, now, make(map[*tx]bool))
		_ = l.settle() // Err has it
	}
}

func (l *Ledger) hold(t *tx, now time.Time, done map[*tx]bool) {
	if done[t] || t.loose.doomed || t.stands() && t.loose.doubt == noDoubt || t.loose.buried {
		return
	}
	done[t] = true
	for parent := range l.loaded.graph.parents(t) {
		l.hold(parent, now, done)
	}
	if !l.loaded.graph.replacedByUs(t) {
		t.loose.held = l.stamp(now)
	} else if t.loose.doubt == noDoubt {
		return
	}
	l.setDoubt(t, noDoubt)
}

// replacedByUs reports whether we have since broadcast a rival of t that is in no
// doubt. A peer that still has t may only be slow to hear of that.
func (g *graph) replacedByUs(t *tx) bool {
	return slices.ContainsFunc(t.inputs, func(op wire.OutPoint) bool {
		leader := g.contests[op].leader()
		return leader != nil && leader.local && leader.loose.doubt == noDoubt && leader.record.Seen > t.record.Seen
	})
}

// Dropped records that every peer that can be asked lacks a transaction. It and
// its descendants stop counting until it is [Ledger.Held] or mined. Our own
// broadcasts are not affected: they are sent again.
func (l *Ledger) Dropped(id chainhash.Hash) {
	if t := l.unconfirmed(id); t != nil && !t.local && t.loose.doubt != dropped {
		l.setDoubt(t, dropped)
		_ = l.settle() // Err has it
	}
}

// Refused records that peers rejected our broadcast and none took it. It then
// loses to any rival, and is not sent again while a rival of our own is.
func (l *Ledger) Refused(id chainhash.Hash) {
	if t := l.unconfirmed(id); t != nil && t.local && t.loose.doubt != refused {
		l.setDoubt(t, refused)
		_ = l.settle() // Err has it
	}
}

func (l *Ledger) setDoubt(t *tx, d doubt) {
	t.loose.doubt = d
	l.bodies.mark(t)
	l.loaded.graph.enqueue(t)
}

func (l *Ledger) unconfirmed(id chainhash.Hash) *tx {
	if t := l.index().graph.byID[id]; t != nil && t.loose != nil {
		return t
	}
	return nil
}

// Expire forgets transactions that have stayed unconfirmed for two weeks,
// except those that a block ruled out: they stay in the history.
func (l *Ledger) Expire(now time.Time) {
	var expired []*tx
	for _, t := range l.index().graph.unconfirmed {
		if now.Sub(time.Unix(0, t.record.Seen)) <= pendingLifetime {
			break
		}
		if !t.loose.doomed {
			expired = append(expired, t)
		}
	}
	for _, t := range expired {
		l.forgetWithDescendants(t)
	}
	_ = l.settle() // Err has it
}

// Forget drops an unconfirmed transaction and those from peers that build on it.
func (l *Ledger) Forget(id chainhash.Hash) {
	if t := l.unconfirmed(id); t != nil {
		l.forgetWithDescendants(t)
		_ = l.settle() // Err has it
	}
}

func (l *Ledger) forgetWithDescendants(t *tx) {
	if t.forgotten() {
		return
	}
	for _, child := range slices.Collect(l.loaded.graph.children(t)) {
		if !child.local {
			l.forgetWithDescendants(child)
		}
	}
	l.forget(t)
}

func (l *Ledger) forget(t *tx) {
	l.loaded.remove(t)
	l.bodies.mark(t)
}

// Pending returns the unconfirmed transactions that may yet be mined, oldest
// first, with those that are dropped or lose to a pending rival. Do not change them.
func (l *Ledger) Pending() (records []*wallet.Record) {
	for _, t := range l.waiting() {
		if t.mayBeMined() {
			records = append(records, t.record)
		}
	}
	return records
}

func (t *tx) mayBeMined() bool { return !t.loose.doomed && !t.loose.buried }
