package ledger

import (
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
)

const (
	// heldAtPrecision spares storing a transaction again each time a peer shows it.
	heldAtPrecision = time.Hour

	// maxRefusal bounds the bytes kept of a refusal's reason.
	maxRefusal = 1000
)

// relayFacts is what peers have shown of an unconfirmed transaction. It is stored,
// and starts afresh when a reorg undoes the transaction. Times are Unix nanoseconds.
type relayFacts struct {
	verdict verdict
	refusal string // the reason, while the verdict is refused

	heldAt     int64 // when a peer last held it; 0 if none has
	heldInRun  bool  // a peer held it since the latest run began, and nothing since says otherwise
	promotedAt int64 // when a peer last held it though it did not lead
	expired    bool  // as of the last call of Expire
	withdrawn  bool  // we stopped announcing it while no peer held it
}

// A verdict is the latest evidence on whether mempools have a transaction. The
// numbers are stored.
type verdict uint8

const (
	noVerdict verdict = 0
	dropped   verdict = 1 // peers were asked, and lack it
	underbid  verdict = 2 // we sent it with no more fee than a rival
	refused   verdict = 3 // we sent it, and peers rejected it
	held      verdict = 4 // a peer has it
)

func (f *relayFacts) setVerdict(v verdict) {
	f.verdict = v
	f.refusal = ""
	f.heldInRun = v == held
}

func (f *relayFacts) notInMempools() bool {
	return f.expired || f.withdrawn || f.verdict == dropped || f.verdict == refused
}

// inDoubt reports whether it is a broadcast of ours that peers may not take.
func (f *relayFacts) inDoubt() bool { return f.verdict == underbid || f.verdict == refused }

// droppedState tells apart the causes of notInMempools.
func (f *relayFacts) droppedState() State {
	switch {
	case f.expired:
		return StateExpired
	case f.verdict == refused:
		return StateRefused
	}
	return StateDropped
}

// heldLately reports whether another peer that holds it would be no news.
func (f *relayFacts) heldLately(now time.Time) bool {
	age := now.Sub(time.Unix(0, f.heldAt))
	return f.heldInRun && !f.expired && age.Abs() < heldAtPrecision
}

// ForgetHolders begins a run with peers. No transaction is [Outcome.Held] until a
// peer shows it again. States and balances stay as they are.
func (l *Ledger) ForgetHolders() {
	unconfirmed := l.waiting()
	if len(unconfirmed) == 0 {
		return
	}
	for _, t := range unconfirmed {
		l.forgetHolder(t)
	}
	l.settle()
}

// ForgetHoldersOf is [Ledger.ForgetHolders] for one transaction and its descendants.
func (l *Ledger) ForgetHoldersOf(id chainhash.Hash) {
	if t := l.unconfirmed(id); t != nil {
		l.forgetHolder(t)
		l.settle()
	}
}

func (l *Ledger) forgetHolder(t *tx) {
	if t.unmined.relay.heldInRun {
		t.unmined.relay.heldInRun = false
		l.factsChanged(t)
	}
}

// MarkHeld records that a peer at our tip has a transaction in its mempool, and so
// its ancestors too. They count again, and win over their pending rivals, except
// a later broadcast of ours that has not been refused.
func (l *Ledger) MarkHeld(id chainhash.Hash, now time.Time) {
	t := l.unconfirmed(id)
	if t == nil {
		return
	}
	l.correctFutureStamps(now)
	l.hold(t, now, make(map[*tx]bool))
	l.settle()
}

func (l *Ledger) hold(t *tx, now time.Time, visited map[*tx]bool) {
	if visited[t] || !t.mayBeMined() {
		return
	}
	if t.isHeld() && t.unmined.relay.heldLately(now) {
		return
	}
	visited[t] = true
	g := &l.loaded.graph
	for parent := range g.parents(t) {
		l.hold(parent, now, visited)
	}
	leads := t.isLive() && !t.unmined.relay.inDoubt()
	if !leads && !g.replacedByUs(t) {
		l.forgetHoldersOfRivals(t)
		t.unmined.relay.promotedAt = l.stamp(now)
		l.factsChanged(t)
	}
	l.recordHeld(t, now)
}

func (l *Ledger) recordHeld(t *tx, now time.Time) {
	facts := &t.unmined.relay
	if facts.heldLately(now) {
		return
	}
	facts.setVerdict(held)
	facts.heldAt = now.UnixNano()
	facts.expired = false
	facts.withdrawn = false
	l.factsChanged(t)
}

// forgetHoldersOfRivals is called when a peer holds t. That peer has evicted t's
// rivals, so should t go, they must be shown again before they are taken as held.
func (l *Ledger) forgetHoldersOfRivals(t *tx) {
	for _, leader := range l.loaded.graph.leaders(t.inputs) {
		if leader != nil && leader != t {
			l.forgetHolder(leader)
		}
	}
}

// replacedByUs reports whether we have since broadcast a rival of t that is in no
// doubt. A peer that still has t may only be slow to hear of that.
func (g *graph) replacedByUs(t *tx) bool {
	return slices.ContainsFunc(g.leaders(t.inputs), func(leader *tx) bool {
		return leader != nil && leader.local && !leader.unmined.relay.inDoubt() && leader.record.Seen > t.record.Seen
	})
}

// MarkDropped records that every peer that can be asked lacks a transaction. It and
// its descendants stop counting until it is held again or mined. A broadcast of
// ours goes back to [StateSending] instead, since it is sent again.
func (l *Ledger) MarkDropped(id chainhash.Hash) {
	t := l.unconfirmed(id)
	if t == nil {
		return
	}
	facts := &t.unmined.relay
	switch {
	case t.local && facts.verdict == held:
		facts.setVerdict(noVerdict)
	case !t.local && facts.verdict != dropped:
		facts.setVerdict(dropped)
	default:
		return
	}
	l.factsChanged(t)
	l.settle()
}

// MarkRefused records that peers rejected our broadcast and that none holds it. It
// and its descendants stop counting until it is held or mined. It is still
// announced, since a peer can lie, unless a rival of our own is.
func (l *Ledger) MarkRefused(id chainhash.Hash, reason string) {
	t := l.unconfirmed(id)
	if t == nil || !t.local {
		return
	}
	reason = strings.ToValidUTF8(reason[:min(len(reason), maxRefusal)], "")
	facts := &t.unmined.relay
	if facts.verdict == refused && facts.refusal == reason {
		return
	}
	facts.setVerdict(refused)
	facts.refusal = reason
	l.factsChanged(t)
	l.settle()
}

// Withdraw stops announcing a broadcast of ours that no peer holds, and all that
// builds on it. It stays in the history, and does not count. [Ledger.Submit], or a
// peer that holds it after all, undoes that.
func (l *Ledger) Withdraw(id chainhash.Hash) {
	t := l.unconfirmed(id)
	if t == nil || !t.local || t.unmined.relay.verdict == held {
		return
	}
	t.unmined.relay.withdrawn = true
	l.factsChanged(t)
	l.settle()
}

// factsChanged has t stored again and its status worked out anew.
func (l *Ledger) factsChanged(t *tx) {
	l.records.mark(t)
	l.loaded.graph.enqueue(t)
}
