package orders

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/paid"
)

// A Ledger is what a book asks of the ledger and the scan.
type Ledger interface {
	paid.Scan

	// HeardAll reports whether peers are here, and have no more to say of a script, in
	// any block or in their mempools.
	HeardAll(script []byte) bool

	Watches(script []byte) bool
	Receipts(script []byte) []ledger.Receipt
}

// A Change is what happened since the last [Book.Update].
type Change struct {
	Now       time.Time
	Tip       int32
	Touched   [][]byte // scripts whose payments may have changed
	Unwatched []string // wallets that have lost a watch

	// Recheck is set if the scan may have become current for orders that wait for it.
	Recheck bool
}

// Waiting reports whether an order waits for the scan to be current.
func (b *Book) Waiting() bool { return len(b.waiting) > 0 }

// ExpiryDue reports whether an update at that time may expire an order.
func (b *Book) ExpiryDue(now time.Time) bool {
	return !b.nextExpiry.IsZero() && !now.Before(b.nextExpiry)
}

// Update derives again the state of each order that the change may affect.
func (b *Book) Update(l Ledger, change Change) {
	var affected []entry
	if !b.empty {
		ids := b.affectedBy(l, change)
		slices.Sort(ids)
		for _, id := range slices.Compact(ids) {
			if e, found := b.read(id); found {
				affected = append(affected, e)
			}
		}
	}
	slices.SortFunc(affected, func(a, b entry) int { return cmp.Compare(a.Status.Position, b.Status.Position) })
	for _, e := range affected {
		b.judge(e, l, change.Now)
	}
	b.tip = change.Tip
}

// affectedBy returns IDs, some perhaps twice.
func (b *Book) affectedBy(l Ledger, change Change) []string {
	ids := b.takeExpiring(change.Now)
	for _, script := range change.Touched {
		if id := b.IDOf(script); id != "" {
			ids = append(ids, id)
		}
	}
	switch {
	case change.Tip > b.tip:
		ids = append(ids, b.tables.ids(Filter{State: Confirming})...)
	case change.Tip < b.tip: // a shorter chain with more work leaves payments less deep
		ids = append(ids, b.tables.ids(Filter{State: Paid})...)
	}
	for _, name := range change.Unwatched {
		ids = append(ids, b.tables.ids(Filter{Wallet: name})...)
	}
	if change.Recheck {
		for id, script := range b.waiting {
			if l.Searched(script) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

// takeExpiring returns the orders whose time is up, and moves nextExpiry past them.
func (b *Book) takeExpiring(now time.Time) []string {
	if !b.ExpiryDue(now) {
		return nil
	}
	// The walk begins past the keys that were deleted, which a database steps over
	// one by one. It cannot see those that are not stored yet.
	from := expiryKey(Order{Expires: b.nextExpiry})
	b.nextExpiry = time.Time{}
	var ids []string
	visit := func(key string, id []byte) (due bool) {
		expires := expiryOf(key)
		if !now.Before(expires) {
			ids = append(ids, string(id))
			return true
		}
		if b.nextExpiry.IsZero() || expires.Before(b.nextExpiry) {
			b.nextExpiry = expires
		}
		return false
	}
	for item := range b.tables.within(expiryPrefix, b.tables.storage.Ascend(Index, from)) {
		if !visit(item.Key, item.Value) {
			break
		}
	}
	for at, id := range b.tables.unstored {
		if at.table == Index && id != nil && strings.HasPrefix(at.key, expiryPrefix) {
			visit(at.key, id)
		}
	}
	return ids
}

// judge derives an order's state, and records and announces what changed.
func (b *Book) judge(old entry, l Ledger, now time.Time) {
	script := old.Order.Script
	terms := old.Order.Terms()
	facts := paid.Facts{Receipts: l.Receipts(script), Current: paid.IsCurrent(l, script)}
	verdict := paid.Judge(terms, facts)

	e := old
	e.Status.Progress = Progress{
		State:    nextState(old.Order, old.Status.State, verdict, now),
		Received: verdict.Received.Amount,
	}
	for _, id := range verdict.Received.TxIDs {
		e.Status.TxIDs = append(e.Status.TxIDs, id.String())
	}
	e.Status.Provisional = !facts.Current && (old.Status.Provisional || !l.Watches(script))
	if verdict.Received.Meets(terms) {
		e.Order = e.Order.seenInFull(old.Status.State, e.Status.TxIDs, now)
	}
	if !reflect.DeepEqual(e.Order, old.Order) {
		putJSON(&b.tables, Records, e.Order.ID, e.Order)
	}
	// One peer can prove a payment, but it can also leave one out.
	current := facts.Current && (e.Status.State != Expired || l.HeardAll(script))
	if state := e.Status.stateToAnnounce(current); state != e.Status.Announced {
		e.Status.Announced = state
		announcement := e.summary()
		announcement.State = state
		b.announcements = append(b.announcements, announcement)
	}

	if e.Status.State != old.Status.State {
		b.leaveState(old)
		b.enterState(e)
	}
	if !reflect.DeepEqual(e, old) {
		putJSON(&b.tables, Index, entryPrefix+e.Order.ID, e)
	}
	deepButUnverified := e.Status.State == Confirming && verdict.Deep.Meets(terms)
	unannounced := e.Status.Announced != e.Status.State
	b.setWaiting(e.Order, !current && (deepButUnverified || unannounced || e.Status.Provisional))
}

// stateToAnnounce returns what the order's last event should say by now. A shop acts
// on the lack of a payment too, so a state that rests on one waits for a current scan.
// That a paid order is no longer paid never waits, but its expiry still does: peers may
// yet show that a payment which a reorg undid is pending again.
func (st status) stateToAnnounce(scanIsCurrent bool) State {
	switch {
	case scanIsCurrent:
		return st.State
	case st.Provisional:
		return st.Announced
	case st.State != Expired:
		return st.State
	case st.Announced == Paid:
		return stateWhileShort(st.Received)
	}
	return st.Announced
}
