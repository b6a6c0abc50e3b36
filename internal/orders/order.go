package orders

import (
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/paid"
)

// A State says how far an order is paid.
type State string

// The states.
const (
	Unpaid     State = "unpaid"     // nothing received, and not yet expired
	Partial    State = "partial"    // less than the price, and not yet expired
	Expired    State = "expired"    // less than the price, and its time is up
	Confirming State = "confirming" // the price or more, but not yet deep enough
	Paid       State = "paid"       // the price or more is deep enough
)

// States lists every state.
var States = []State{Unpaid, Partial, Expired, Confirming, Paid}

// An Order is all that peers cannot give back about an order. It is stored as this JSON.
type Order struct {
	ID            string    `json:"id"`
	Wallet        string    `json:"wallet"`
	Label         string    `json:"label,omitempty"`
	Address       string    `json:"address"`
	Script        []byte    `json:"script"`
	Amount        int64     `json:"amount_sat"`
	Confirmations int32     `json:"confirmations"`
	Created       time.Time `json:"created"`
	Expires       time.Time `json:"expires,omitzero"` // zero for never

	// FullAt is when the price was seen in full, and is zero until then. FullBy are the
	// transactions that last made it up. See [Order.seenInFull].
	FullAt time.Time `json:"full_at,omitzero"`
	FullBy []string  `json:"full_by,omitempty"`
}

// Terms returns what pays the order.
func (o Order) Terms() paid.Terms {
	return paid.Terms{Amount: o.Amount, Confirmations: o.Confirmations}
}

// seenInFull returns the order once txIDs make up its price. FullAt moves again only if
// the order fell short, and a new payment takes the place of one that is gone. So neither
// a fee bump nor a payment that returns after a reorg or a rescan makes it late.
func (o Order) seenInFull(previous State, txIDs []string, now time.Time) Order {
	if containsAll(o.FullBy, txIDs) {
		return o
	}
	wasShort := previous != Confirming && previous != Paid
	if o.FullAt.IsZero() || (wasShort && !containsAll(txIDs, o.FullBy)) {
		o.FullAt = now.UTC().Truncate(time.Millisecond)
	}
	o.FullBy = txIDs
	return o
}

func containsAll(list, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(id string) bool { return !slices.Contains(list, id) })
}

// Late reports whether the price was seen in full after the order's time was up.
func (o Order) Late() bool { return !o.FullAt.IsZero() && o.expiredAt(o.FullAt) }

func (o Order) expiredAt(t time.Time) bool { return !o.Expires.IsZero() && !t.Before(o.Expires) }

// Progress is what has been derived of an order.
type Progress struct {
	State    State    `json:"state"`
	Received int64    `json:"received_sat"` // pending or confirmed
	TxIDs    []string `json:"txids,omitempty"`
}

// A Summary is an order with its progress. An event is stored with one.
type Summary struct {
	Order
	Progress
}

// nextState derives an order's state from the verdict on its address.
//
// Only the verdict makes an order paid. It then stays so while its payments are deep
// enough: losing the peers, or a new block still to be searched, undoes no payment.
func nextState(order Order, previous State, verdict paid.Verdict, now time.Time) State {
	terms := order.Terms()
	switch {
	case verdict.Paid:
		return Paid
	case previous == Paid && verdict.Deep.Meets(terms):
		return Paid
	case verdict.Received.Meets(terms):
		return Confirming
	case order.expiredAt(now):
		return Expired
	}
	return stateWhileShort(verdict.Received.Amount)
}

// stateWhileShort is that of an order that has received less than its price, and has time left.
func stateWhileShort(received int64) State {
	if received > 0 {
		return Partial
	}
	return Unpaid
}

// canExpire reports whether time alone would change the state.
func (s Summary) canExpire() bool {
	return !s.Expires.IsZero() && (s.State == Unpaid || s.State == Partial)
}
