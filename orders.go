package spvnode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/btcsuite/btcd/btcutil/v2"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/orders"
	"github.com/spvnode/spvnode/internal/text/advice"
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

// An OrderRequest asks for an address to be reserved for a price.
type OrderRequest struct {
	Amount int64  `json:"amount_sat"`       // the price
	ID     string `json:"id,omitempty"`     // the shop's own, of up to 255 characters; made up if empty
	Wallet string `json:"wallet,omitempty"` // as for [Node.NextAddress]
	Label  string `json:"label,omitempty"`  // stored for the address, and put in the URI

	// Confirmations is how deep the payments must be. Zero accepts pending ones, which
	// may never be mined. If nil, it is that of [Node.SetConfirmations], or else 1.
	Confirmations *int32 `json:"confirmations,omitempty"`

	// The order expires at a time, or so many seconds after it is made. With neither, it
	// never does.
	Expires          time.Time `json:"expires,omitzero"`
	ExpiresInSeconds int64     `json:"expires_in_seconds,omitempty"`
}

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

	// Late is set if the node first saw the price in full after the order's time was up,
	// or if a payment was taken back and another made up for it after that time.
	Late bool `json:"late"`
}

// An OrderQuery selects a part of the list of orders. The zero value selects all.
type OrderQuery struct {
	Wallet string
	State  OrderState

	// The part is the last Limit orders before the last Skip. A Limit of 0 is no limit.
	Skip, Limit int
}

// longestOrder bounds an order's lifetime.
const longestOrder = 100 * 365 * 24 * time.Hour

// NewOrder reserves an address for a price. The order is on the disk before it is
// returned. Asking again with the same ID gives the same order, so a request can safely
// be repeated; with another price, wallet or number of confirmations, that is an error.
// Each change of its state is an [EventOrder].
//
// The address was never paid before. Until the wallet's scan has shown that, a running
// node waits. One that is not running fails with [ErrNotScanned], as does one whose
// ctx ends first.
func (n *Node) NewOrder(ctx context.Context, request OrderRequest) (Order, error) {
	if err := request.check(); err != nil {
		return Order{}, invalid(err)
	}
	order, err := n.engine.NewOrder(ctx, node.OrderRequest{
		ID:            request.ID,
		Wallet:        request.Wallet,
		Label:         request.Label,
		Amount:        request.Amount,
		Confirmations: request.Confirmations,
		Expires:       request.Expires,
		Lifetime:      time.Duration(request.ExpiresInSeconds) * time.Second,
	})
	if err != nil {
		return Order{}, err
	}
	return publicOrder(order), nil
}

func (r OrderRequest) check() error {
	switch {
	case r.Amount <= 0 || r.Amount > btcutil.MaxSatoshi:
		return errors.New("an order needs a price between 1 sat and 21,000,000 BTC")
	case r.Confirmations != nil && *r.Confirmations < 0:
		return node.ErrNegativeDepth
	case !r.Expires.IsZero() && r.ExpiresInSeconds != 0:
		return errors.New("give an order's expiry as a time or in seconds, not both")
	case r.ExpiresInSeconds < 0:
		return errors.New("an order cannot expire in a negative number of seconds")
	case r.ExpiresInSeconds > int64(longestOrder.Seconds()) || time.Until(r.Expires) > longestOrder:
		return errors.New("an order expires within 100 years, or never")
	case r.ID != strings.TrimSpace(r.ID) || strings.ContainsFunc(r.ID, unicode.IsControl):
		return errors.New("an order's ID has no control characters, and no space at either end")
	case !label.IsShortText(r.ID):
		return errors.New("an order's ID is UTF-8 text of at most 255 characters")
	}
	if err := label.CheckText(r.ID); err != nil {
		return fmt.Errorf("the order's ID: %w", err)
	}
	return label.CheckShortText(r.Label)
}

// Order returns the order with that ID. Without a run, its payments are as of the last sync.
func (n *Node) Order(id string) (Order, error) {
	return node.ReadOrders(n.engine, func(_ *node.State, book *orders.Book) (Order, error) {
		order, found := book.Get(id)
		if !found {
			err := fmt.Errorf("there is no order with the ID %.300q", id)
			return Order{}, notFound(advice.Add(err, "`spvnode order list` shows those there are"))
		}
		return publicOrder(order), nil
	})
}

// Orders returns the orders that query selects, oldest first, and how many it would
// select without Skip and Limit.
func (n *Node) Orders(query OrderQuery) (page []Order, total int, err error) {
	filter := orders.Filter{Wallet: query.Wallet, State: orders.State(query.State)}
	if filter.State != "" && !slices.Contains(orders.States, filter.State) {
		err := fmt.Errorf("unknown state %.40q: use unpaid, partial, expired, confirming or paid", query.State)
		return nil, 0, invalid(err)
	}
	if query.Skip < 0 || query.Limit < 0 {
		return nil, 0, invalid(errors.New("the number of orders to skip or to list cannot be negative"))
	}
	summaries, err := node.ReadOrders(n.engine, func(s *node.State, book *orders.Book) ([]orders.Summary, error) {
		var summaries []orders.Summary
		summaries, total = book.Page(filter, query.Skip, cmp.Or(query.Limit, -1))
		if total == 0 { // a wallet that was removed may still have orders
			return nil, s.CheckWallet(query.Wallet)
		}
		return summaries, nil
	})
	if err != nil {
		return nil, 0, err
	}
	return convertAll(summaries, publicOrder), total, nil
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
