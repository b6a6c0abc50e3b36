package spvnode

import (
	"time"

	"github.com/spvnode/spvnode/internal/orders"
)

// An OrderState says how far an order is paid. It is derived from the ledger, so a
// reorg or a replacement moves it back.
type OrderState string

// The states of an order.
const (
	OrderUnpaid     OrderState = "unpaid"     // nothing received, and not yet expired
	OrderPartial    OrderState = "partial"    // less than the price, and not yet expired
	OrderExpired    OrderState = "expired"    // less than the price, and its time is up
	OrderConfirming OrderState = "confirming" // the price or more, but not yet deep enough
	OrderPaid       OrderState = "paid"       // the price or more is deep enough, as for [Node.Wait]
)

// An Order is an address of its own, with the price that it is to be paid.
type Order struct {
	ID      string `json:"id"`
	Wallet  string `json:"wallet"`
	Label   string `json:"label"`
	Address string `json:"address"`
	URI     string `json:"uri"` // a BIP21 link for the payer

	Amount        int64      `json:"amount_sat"`    // the price
	Confirmations int32      `json:"confirmations"` // that its payments need
	Created       time.Time  `json:"created"`
	Expires       *time.Time `json:"expires"` // nil for never

	State OrderState `json:"state"`

	// Received is all that counts for the address, pending or confirmed, and TxIDs are
	// the transactions that paid it.
	Received int64    `json:"received_sat"`
	TxIDs    []string `json:"txids"`

	// Late is set if the node first saw the price in full after the order's time was up.
	Late bool `json:"late"`
}

func publicOrder(o orders.Summary) Order {
	order := Order{
		ID:            o.ID,
		Wallet:        o.Wallet,
		Label:         o.Label,
		Address:       o.Address,
		URI:           paymentURI(o.Address, o.Amount, o.Label),
		Amount:        o.Amount,
		Confirmations: o.Confirmations,
		Created:       o.Created,
		State:         OrderState(o.State),
		Received:      o.Received,
		TxIDs:         append([]string{}, o.TxIDs...),
		Late:          o.Late(),
	}
	if !o.Expires.IsZero() {
		order.Expires = new(o.Expires)
	}
	return order
}
