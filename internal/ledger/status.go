package ledger

import (
	"math"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/wallet"
)

// A State says what became of a transaction. It refines [wallet.Status].
type State string

// The states, grouped by the status that they refine.
const (
	StateConfirmed State = "confirmed"

	// These are pending.
	StateInMempool  State = "in_mempool" // a peer held it when peers were last heard on it
	StateSending    State = "sending"    // we announce it, and no peer is known to hold it
	StateUnverified State = "unverified" // a reorg undid it or an ancestor, and no peer has shown it since

	// These are dropped. The transaction is still valid, so it may yet be mined.
	StateRefused State = "refused" // peers rejected our broadcast, which we go on announcing unless it is withdrawn
	StateDropped State = "dropped" // peers were asked and lack it, or we withdrew it
	StateExpired State = "expired" // no peer has held it for two weeks, and it is no longer announced

	// These are conflicted.
	StateReplaced   State = "replaced"   // it lost to another unconfirmed transaction
	StateConflicted State = "conflicted" // a block rules it out
)

// Status returns the status that s refines, and "" for the zero State.
func (s State) Status() wallet.Status {
	switch s {
	case StateConfirmed:
		return wallet.Confirmed
	case StateInMempool, StateSending, StateUnverified:
		return wallet.Pending
	case StateRefused, StateDropped, StateExpired:
		return wallet.Dropped
	case StateReplaced, StateConflicted:
		return wallet.Conflicted
	}
	return ""
}

// An Outcome is what became of a transaction, and why.
type Outcome struct {
	State State

	// Reason is why peers refused it or Ancestor, if they did. It quotes them.
	Reason string

	// LostTo is the transaction that spends the same coins as it or Ancestor, if it
	// is replaced or conflicted. It is nil for a coinbase that a reorg undid.
	LostTo *chainhash.Hash

	// Ancestor is set if it is dropped or conflicted only because that one is.
	Ancestor *chainhash.Hash

	// Held is set if it is pending, and in the latest run a peer held it and all of
	// its unconfirmed ancestors.
	Held bool

	// EverHeld is set if it is unconfirmed, and a peer has held it at some time
	// since it was last in a block.
	EverHeld bool
}

// derived is what follows for an unconfirmed transaction from its own facts, its
// ancestors and its rivals. Each flag but the last speaks of it or an ancestor.
type derived struct {
	ranking

	conflictsWithBlock bool // a block spends an input, or it is an undone coinbase
	lost               bool // it conflicts with a block, or with a rival that leads
	notInMempools      bool // it is dropped, refused, withdrawn or expired
	notHeld            bool // the latest verdict is not that a peer holds it
	notHeldInRun       bool // no peer has held it in the latest run

	// impliedConfirmed is set if a descendant is confirmed. Then it is too, in a
	// block from before the birthday, and it counts for nothing.
	impliedConfirmed bool
}

// derive works out t's derived state, and if that changed queues the transactions
// that depend on it.
func (g *graph) derive(t *tx) {
	old := t.unmined.derived
	next := derived{impliedConfirmed: true}
	if !g.hasConfirmedDescendant(t) {
		next = g.inherit(t)
	}
	next.ranking = ranking{
		eligible: !next.conflictsWithBlock && !next.notInMempools,
		rank:     t.rank(next.impliedConfirmed),
		ours:     t.local || g.concerns(t),
	}
	if next.ranking != old.ranking {
		g.rerank(t, next.ranking)
	}
	if !next.impliedConfirmed && g.winningRival(t) != nil {
		next.lost = true
	}
	t.unmined.derived = next

	old.ranking = next.ranking // rerank has queued those that depend on it
	if next == old {
		return
	}
	for child := range g.children(t) {
		g.enqueue(child)
	}
	if next.impliedConfirmed != old.impliedConfirmed {
		g.enqueueParents(t)
	}
}

// inherit combines t's own facts with the derived state of its parents.
func (g *graph) inherit(t *tx) derived {
	facts := &t.unmined.relay
	d := derived{
		conflictsWithBlock: t.coinbase || g.minedRival(t) != nil,
		notInMempools:      facts.notInMempools(),
		notHeld:            facts.verdict != held,
		notHeldInRun:       !facts.heldInRun,
	}
	d.lost = d.conflictsWithBlock
	for parent := range g.parents(t) {
		p := parent.unmined
		d.conflictsWithBlock = d.conflictsWithBlock || p.conflictsWithBlock
		d.lost = d.lost || p.lost
		d.notInMempools = d.notInMempools || p.notInMempools
		d.notHeld = d.notHeld || p.notHeld
		d.notHeldInRun = d.notHeldInRun || p.notHeldInRun
	}
	return d
}

func (g *graph) hasConfirmedDescendant(t *tx) bool {
	for vout := range t.tags {
		op := t.outpoint(vout)
		if g.spent[op] != nil {
			return true
		}
		leader := g.conflicts[op].leader()
		if leader != nil && leader.isImpliedConfirmed() {
			return true
		}
	}
	return false
}

// rank is the time of the latest evidence for t. Those of our broadcasts that are
// in doubt come below all others, and among them the first sent is the likeliest.
func (t *tx) rank(impliedConfirmed bool) int64 {
	switch {
	case impliedConfirmed:
		return math.MaxInt64
	case t.unmined.relay.inDoubt():
		return -t.record.Seen
	}
	return max(t.record.Seen, t.unmined.relay.promotedAt)
}

func (t *tx) status() wallet.Status {
	switch {
	case t.block != nil:
		return wallet.Confirmed
	case t.unmined.lost:
		return wallet.Conflicted
	case t.unmined.notInMempools || t.unmined.impliedConfirmed:
		return wallet.Dropped
	}
	return wallet.Pending
}

// isLive reports whether t is confirmed or pending.
func (t *tx) isLive() bool { return t.block != nil || t.status() == wallet.Pending }

// isHeld reports [Outcome.Held].
func (t *tx) isHeld() bool { return t.status() == wallet.Pending && !t.unmined.notHeldInRun }

func (t *tx) isImpliedConfirmed() bool { return t.unmined != nil && t.unmined.impliedConfirmed }

// mayBeMined reports whether an unconfirmed transaction could be in a later block.
func (t *tx) mayBeMined() bool { return !t.unmined.conflictsWithBlock && !t.unmined.impliedConfirmed }

// outcome refines t's status.
func (g *graph) outcome(t *tx) Outcome {
	if t.block != nil {
		return Outcome{State: StateConfirmed}
	}
	o := Outcome{Held: t.isHeld(), EverHeld: t.unmined.relay.heldAt != 0}
	cause := t
	var winner *tx
	switch {
	case t.unmined.impliedConfirmed:
		o.State = StateDropped
	case t.unmined.conflictsWithBlock:
		cause = g.origin(t, func(u *unmined) bool { return u.conflictsWithBlock })
		winner = g.minedRival(cause)
		o.State = StateConflicted
	case t.unmined.lost:
		cause = g.origin(t, func(u *unmined) bool { return u.lost })
		winner = g.winningRival(cause)
		o.State = StateReplaced
	case t.unmined.notInMempools:
		if !t.unmined.relay.notInMempools() {
			cause = g.origin(t, func(u *unmined) bool { return u.notInMempools })
		}
		o.State = cause.unmined.relay.droppedState()
	case !t.unmined.notHeld:
		o.State = StateInMempool
	case t.local:
		o.State = StateSending
	default:
		o.State = StateUnverified
	}
	o.Reason = cause.unmined.relay.refusal
	if winner != nil {
		o.LostTo = new(winner.id)
	}
	if cause != t {
		o.Ancestor = new(cause.id)
	}
	return o
}

// origin follows an inherited flag from t up to a transaction that has it in its
// own right, since none of its parents has it.
func (g *graph) origin(t *tx, hasFlag func(*unmined) bool) *tx {
	for parent := range g.parents(t) {
		if hasFlag(parent.unmined) {
			return g.origin(parent, hasFlag)
		}
	}
	return t
}

// Status returns that of any transaction in the ledger, and "" for others.
func (l *Ledger) Status(id chainhash.Hash) wallet.Status {
	if t := l.index().graph.byID[id]; t != nil {
		return t.status()
	}
	return ""
}

// Outcome returns what became of a transaction, and the zero Outcome for one that
// is not in the ledger.
func (l *Ledger) Outcome(id chainhash.Hash) Outcome {
	g := &l.index().graph
	if t := g.byID[id]; t != nil {
		return g.outcome(t)
	}
	return Outcome{}
}

// A pendingTally decides which unconfirmed transactions count for one wallet. One
// counts while it is pending and its parents count, and if it adds to the balance
// only while a peer holds it. A tally is good until the ledger changes.
type pendingTally struct {
	graph   *graph
	wallet  *walletIndex
	decided map[*tx]bool // of the transactions that no peer holds
}

func (p *pendingTally) counts(t *tx) bool {
	switch {
	case !t.isLive():
		return false
	case t.block != nil || !t.unmined.notHeld:
		return true
	}
	if counts, ok := p.decided[t]; ok {
		return counts
	}
	counts := t.unmined.relay.verdict == held || p.graph.net(t, p.wallet) <= 0
	for parent := range p.graph.parents(t) {
		if !parent.isImpliedConfirmed() && !p.counts(parent) {
			counts = false
		}
	}
	if p.decided == nil {
		p.decided = make(map[*tx]bool)
	}
	p.decided[t] = counts
	return counts
}
