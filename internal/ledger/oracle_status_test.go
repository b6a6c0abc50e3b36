package ledger_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// storedFacts is the memo of an unconfirmed record, read as store format 3 lays it out.
type storedFacts struct {
	promotedAt                       int64
	dropped, underbid, refused, held bool
	heldInRun, expired, withdrawn    bool
}

func factsOf(r *wallet.Record) storedFacts {
	verdict := r.Memo[16]
	flags := r.Memo[25]
	return storedFacts{
		promotedAt: int64(binary.BigEndian.Uint64([]byte(r.Memo[8:]))),
		dropped:    verdict == 1,
		underbid:   verdict == 2,
		refused:    verdict == 3,
		held:       verdict == 4,
		heldInRun:  flags&1 != 0,
		expired:    flags&2 != 0,
		withdrawn:  flags&4 != 0,
	}
}

func (o *oracle) impliedConfirmed(r *wallet.Record) bool {
	confirmed := func(child *wallet.Record) bool { return mined(child) || o.impliedConfirmed(child) }
	return !mined(r) && o.spender(outputs(r), confirmed) != nil
}

// selfOrAncestor reports whether r or an ancestor passes the test, as far up as they
// are unconfirmed.
func (o *oracle) selfOrAncestor(r *wallet.Record, test func(*wallet.Record) bool) bool {
	if r == nil || mined(r) || o.impliedConfirmed(r) {
		return false
	}
	return test(r) || slices.ContainsFunc(inputs(r), func(op wire.OutPoint) bool {
		return o.selfOrAncestor(o.byID[op.Hash], test)
	})
}

func (o *oracle) conflictsWithBlock(r *wallet.Record) bool {
	return o.selfOrAncestor(r, func(r *wallet.Record) bool {
		return inputs(r) == nil || o.spender(inputs(r), mined) != nil
	})
}

func knownMissing(r *wallet.Record) bool {
	facts := factsOf(r)
	return facts.dropped || facts.refused || facts.expired || facts.withdrawn
}

func (o *oracle) notInMempools(r *wallet.Record) bool { return o.selfOrAncestor(r, knownMissing) }

func (o *oracle) rank(r *wallet.Record) int64 {
	facts := factsOf(r)
	switch {
	case o.impliedConfirmed(r):
		return math.MaxInt64
	case facts.underbid:
		return -r.Seen
	}
	return max(r.Seen, facts.promotedAt)
}

func (o *oracle) beats(a, b *wallet.Record) bool {
	if a == b || o.conflictsWithBlock(a) || o.notInMempools(a) {
		return false
	}
	return o.notInMempools(b) || cmp.Or(cmp.Compare(o.rank(a), o.rank(b)), bytes.Compare(a.ID[:], b.ID[:])) > 0
}

func (o *oracle) replaced(r *wallet.Record) bool {
	return o.selfOrAncestor(r, func(r *wallet.Record) bool {
		return o.spender(inputs(r), func(rival *wallet.Record) bool { return o.beats(rival, r) }) != nil
	})
}

func (o *oracle) status(r *wallet.Record) wallet.Status {
	switch {
	case mined(r):
		return wallet.Confirmed
	case o.conflictsWithBlock(r), o.replaced(r):
		return wallet.Conflicted
	case o.notInMempools(r), o.impliedConfirmed(r):
		return wallet.Dropped
	}
	return wallet.Pending
}

func (o *oracle) state(r *wallet.Record) ledger.State {
	switch {
	case mined(r):
		return ledger.StateConfirmed
	case o.conflictsWithBlock(r):
		return ledger.StateConflicted
	case o.replaced(r):
		return ledger.StateReplaced
	case o.impliedConfirmed(r):
		return ledger.StateDropped
	case o.notInMempools(r):
		return o.droppedState(r)
	case !o.selfOrAncestor(r, func(r *wallet.Record) bool { return !factsOf(r).held }):
		return ledger.StateInMempool
	case r.Local:
		return ledger.StateSending
	}
	return ledger.StateUnverified
}

// droppedState takes r's own cause, or else the one furthest up its first such line
// of ancestors.
func (o *oracle) droppedState(r *wallet.Record) ledger.State {
	if !knownMissing(r) {
		r = o.topmostMissing(r)
	}
	switch facts := factsOf(r); {
	case facts.expired:
		return ledger.StateExpired
	case facts.refused:
		return ledger.StateRefused
	}
	return ledger.StateDropped
}

func (o *oracle) topmostMissing(r *wallet.Record) *wallet.Record {
	for _, op := range inputs(r) {
		if parent := o.byID[op.Hash]; o.notInMempools(parent) {
			return o.topmostMissing(parent)
		}
	}
	return r
}

func (o *oracle) heldInRun(r *wallet.Record) bool {
	notHeld := func(r *wallet.Record) bool { return !factsOf(r).heldInRun }
	return o.status(r) == wallet.Pending && !o.selfOrAncestor(r, notHeld)
}

// countsAsPending is false if r, or a transaction that it builds on, brings in money
// that no peer holds.
func (o *oracle) countsAsPending(name string, r *wallet.Record) bool {
	return o.status(r) == wallet.Pending && !o.selfOrAncestor(r, func(r *wallet.Record) bool {
		net, _ := o.effect(name, r)
		return net > 0 && !factsOf(r).held
	})
}
