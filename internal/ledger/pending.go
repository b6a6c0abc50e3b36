package ledger

import (
	"cmp"
	"maps"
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

// Offer takes an unconfirmed transaction that a peer showed while the chain's tip
// is at height, and records that the peer holds it. It returns nil, and records
// nothing, if the ledger has it or does not need it.
func (l *Ledger) Offer(msg *wire.MsgTx, height int32, now time.Time) *wallet.Record {
	id := msg.TxHash()
	if l.index().graph.byID[id] != nil || isCoinbase(msg) || !l.Needs(msg, height+1) {
		return nil
	}
	l.correctFutureStamps(now)
	t := l.insert(&wallet.Record{ID: id, Tx: wallet.WithoutWitness(msg), Seen: l.stamp(now), SeenHeight: height})
	l.forgetHoldersOfRivals(t)
	l.recordHeldWithAncestors(t, now)
	l.settleUse(height + 1)
	l.evict(t)
	if l.Err() != nil || t.forgotten() {
		return nil
	}
	return t.record
}

// recordHeldWithAncestors leaves alone the ancestors that are not pending, so that
// an invented child revives nothing.
func (l *Ledger) recordHeldWithAncestors(t *tx, now time.Time) {
	l.recordHeld(t, now)
	for parent := range l.loaded.graph.parents(t) {
		if parent.isLive() && !parent.unmined.relay.heldLately(now) {
			l.recordHeldWithAncestors(parent, now)
		}
	}
}

// evict forgets transactions from peers until the rest fit the caps. If our broadcasts
// build on all that is left, the newcomer goes, which leaves things as they were.
func (l *Ledger) evict(newcomer *tx) {
	g := &l.loaded.graph
	for g.fromPeers.exceedsCaps() {
		t := g.nextToEvict()
		if t == nil {
			break
		}
		l.forgetWithDescendants(t)
	}
	if g.fromPeers.exceedsCaps() && !newcomer.forgotten() {
		l.forget(newcomer)
	}
	l.settle()
}

// nextToEvict picks the oldest transaction from a peer, or nil. Those that count go late,
// so that a flood of rivals pushes out no payment. Those that a broadcast of ours
// builds on stay, since they would take it with them.
func (g *graph) nextToEvict() *tx {
	underOurs := g.ancestorsOfAll(func(t *tx) bool { return t.local })
	var oldestLive *tx
	for _, t := range g.unconfirmed {
		switch {
		case t.local || underOurs[t]:
		case t.isLive():
			oldestLive = cmp.Or(oldestLive, t)
		default:
			return t
		}
	}
	return oldestLive
}

// ancestorsOfAll returns the unconfirmed ancestors of the unconfirmed transactions that match.
func (g *graph) ancestorsOfAll(matches func(*tx) bool) map[*tx]bool {
	ancestors := make(map[*tx]bool)
	for _, t := range g.unconfirmed {
		if matches(t) {
			g.addAncestors(t, ancestors)
		}
	}
	return ancestors
}

func (g *graph) addAncestors(t *tx, ancestors map[*tx]bool) {
	for parent := range g.parents(t) {
		if !ancestors[parent] {
			ancestors[parent] = true
			g.addAncestors(parent, ancestors)
		}
	}
}

// Submit takes a transaction that this node broadcasts, with its witness,
// whether or not it touches a watched script. It replaces its rivals at once,
// unless it is known to pay no more fee than one: then a peer must first take it.
func (l *Ledger) Submit(msg *wire.MsgTx, height int32, now time.Time) *wallet.Record {
	x := l.index()
	id := msg.TxHash()
	t := x.graph.byID[id]
	if t == nil {
		t = l.insert(&wallet.Record{ID: id, Tx: msg, SeenHeight: height})
	}
	if !l.records.edit(t) || t.block != nil {
		return t.record
	}
	facts := &t.unmined.relay
	switch {
	case x.underbids(t):
		facts.setVerdict(underbid)
	case facts.verdict != held || !t.isLive():
		facts.setVerdict(noVerdict)
	}
	facts.expired = false
	facts.withdrawn = false
	x.relink(t, func() {
		t.record.Tx = msg
		t.record.Local = true
		t.record.Seen = l.stamp(now)
		t.record.SeenHeight = height
	})
	l.settleUse(height + 1)
	return t.record
}

// underbids reports whether t is known to pay no more than a pending rival.
func (x *index) underbids(t *tx) bool {
	fee, known := x.fee(t)
	if !known {
		return false
	}
	for _, rival := range x.graph.leaders(t.inputs) {
		if rival == nil || rival == t || !rival.isLive() || rival.unmined.relay.inDoubt() {
			continue
		}
		if rivalFee, known := x.fee(rival); known && fee <= rivalFee {
			return true
		}
	}
	return false
}

// unconfirmed returns the transaction with that id if it is unconfirmed, else nil.
func (l *Ledger) unconfirmed(id chainhash.Hash) *tx {
	if t := l.index().graph.byID[id]; t != nil && t.unmined != nil {
		return t
	}
	return nil
}

// Expire deals with the transactions that have been neither broadcast nor held by
// a peer for two weeks. Payments to the wallet are forgotten, with their descendants.
// The wallet's own payments are still valid, and whoever forgot one might pay
// twice, so they stay in the history as [StateExpired], and so does what they build on.
// Those that a block ruled out stay as they are.
func (l *Ledger) Expire(now time.Time) {
	unconfirmed := slices.Clone(l.waiting())
	if len(unconfirmed) == 0 {
		return
	}
	g := &l.loaded.graph
	spendsOurs := func(t *tx) bool { return slices.ContainsFunc(t.inputs, g.scannedCoin) }
	underOurs := g.ancestorsOfAll(func(t *tx) bool {
		paysOthers := len(t.coins) < len(t.tags)
		return t.mayBeMined() && (t.local || (spendsOurs(t) && paysOthers))
	})
	for _, t := range unconfirmed {
		if t.forgotten() || t.unmined.conflictsWithBlock {
			continue
		}
		facts := &t.unmined.relay
		lastHeardOf := time.Unix(0, max(t.record.Seen, facts.heldAt))
		expired := now.Sub(lastHeardOf) > pendingLifetime
		isKept := t.local || spendsOurs(t) || underOurs[t]
		switch {
		case expired && t.isImpliedConfirmed():
			l.forget(t) // it is mined, so its descendants do not depend on this copy
		case expired && !isKept:
			l.forgetWithDescendants(t)
		case expired != facts.expired: // either way, as the clock may have been wrong
			facts.expired = expired
			facts.heldInRun = false
			l.factsChanged(t)
		}
	}
	l.settle()
}

// Forget removes an unconfirmed transaction and all that descends from it.
func (l *Ledger) Forget(id chainhash.Hash) {
	if t := l.unconfirmed(id); t != nil {
		l.forgetWithDescendants(t)
		l.settle()
	}
}

// Descendants returns the unconfirmed transactions that descend from one, oldest first.
func (l *Ledger) Descendants(id chainhash.Hash) []chainhash.Hash {
	g := &l.index().graph
	t := g.byID[id]
	if t == nil {
		return nil
	}
	descendants := make(map[*tx]bool)
	g.addDescendants(t, descendants)
	var ids []chainhash.Hash
	for _, descendant := range slices.SortedFunc(maps.Keys(descendants), compareAge) {
		ids = append(ids, descendant.id)
	}
	return ids
}

func (g *graph) addDescendants(t *tx, descendants map[*tx]bool) {
	for child := range g.children(t) {
		if !descendants[child] {
			descendants[child] = true
			g.addDescendants(child, descendants)
		}
	}
}

func (l *Ledger) forgetWithDescendants(t *tx) {
	if t.forgotten() {
		return
	}
	for _, child := range slices.Collect(l.loaded.graph.children(t)) {
		l.forgetWithDescendants(child)
	}
	l.forget(t)
}

func (l *Ledger) forget(t *tx) {
	l.loaded.remove(t)
	l.records.mark(t)
}

// Pending returns the unconfirmed transactions that may yet be mined, oldest
// first, with those that are dropped or lose to a pending rival. Do not change them.
func (l *Ledger) Pending() []*wallet.Record {
	var records []*wallet.Record
	for _, t := range l.waiting() {
		if t.mayBeMined() {
			records = append(records, t.record)
		}
	}
	return records
}
