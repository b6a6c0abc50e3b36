package node

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/orders"
	"github.com/spvnode/spvnode/internal/store"
)

// orderCollections are where the tables of the order book are stored.
var orderCollections = map[orders.Table]store.Collection{
	orders.Records: store.UserCollection("orders"),
	orders.Index:   store.DerivedCollection("order-index"),
}

// An OrderRequest asks for an order. Its fields have been checked.
type OrderRequest struct {
	ID            string // made up if empty
	Wallet        string
	Label         string
	Amount        int64
	Confirmations *int32 // if nil, the depth of the settled event, or else 1

	// The order expires at Expires, or Lifetime after it is made, or else never.
	Expires  time.Time
	Lifetime time.Duration
}

// NewOrder makes an order, or returns the one that has its ID. While the wallet's next
// address may have a past that is not searched yet, it waits or fails as
// [UpdateOnceScanned] does.
func (n *Node) NewOrder(ctx context.Context, request OrderRequest) (orders.Summary, error) {
	return UpdateOnceScanned(ctx, n, request.Wallet, func(s *State, b *store.Batch) (orders.Summary, error) {
		return s.AddOrder(b, request)
	})
}

// AddOrder is [Node.NewOrder] inside an update. It fails with [ErrNotScanned] in place
// of waiting.
func (s *State) AddOrder(b *store.Batch, request OrderRequest) (orders.Summary, error) {
	now := time.Now().UTC().Truncate(time.Millisecond)
	if s.orders.ExpiryDue(now) {
		s.orders.Update(orderLedger{trustedScan{s}}, orders.Change{Now: now, Tip: s.Chain.Height()})
	}
	if existing, found := s.orders.Get(request.ID); found {
		return existing, checkSameOrder(existing.Order, request)
	}
	order := orders.Order{
		ID:            request.ID,
		Label:         request.Label,
		Amount:        request.Amount,
		Confirmations: max(s.builder.SettledDepth(), 1),
		Created:       now,
		Expires:       request.Expires.UTC().Truncate(time.Millisecond),
	}
	if request.Confirmations != nil {
		order.Confirmations = *request.Confirmations
	}
	if request.Lifetime > 0 {
		order.Expires = now.Add(request.Lifetime).Truncate(time.Millisecond)
	}
	if !order.Expires.IsZero() && !order.Expires.After(now) {
		return orders.Summary{}, Invalid(errors.New("the order's expiry has already passed"))
	}
	reserved, err := s.Reserve(b, Reservation{Wallet: request.Wallet, Label: request.Label, RequireScan: true})
	if err != nil {
		return orders.Summary{}, err
	}
	if order.ID == "" {
		order.ID = s.unusedOrderID()
	}
	order.Wallet = reserved.Wallet
	order.Address = reserved.Text
	order.Script = reserved.Script
	return s.orders.Add(order), nil
}

func checkSameOrder(existing orders.Order, request OrderRequest) error {
	if existing.Amount != request.Amount {
		return Invalid(fmt.Errorf("order %q exists with a price of %d sat, not %d: give another ID",
			existing.ID, existing.Amount, request.Amount))
	}
	if request.Confirmations != nil && existing.Confirmations != *request.Confirmations {
		return Invalid(fmt.Errorf("order %q exists, and its confirmations are %d, not %d: give another ID",
			existing.ID, existing.Confirmations, *request.Confirmations))
	}
	if request.Wallet != "" && existing.Wallet != request.Wallet {
		return Invalid(fmt.Errorf("order %q exists in wallet %q: give another ID", existing.ID, existing.Wallet))
	}
	return nil
}

func (s *State) unusedOrderID() string {
	for {
		id := fmt.Sprintf("%016x", s.random.Uint64())
		if _, taken := s.orders.Get(id); !taken {
			return id
		}
	}
}

// ReadOrders is [Read] for the order book. Orders whose time is up expire first, since
// a node without a run takes no steps of its own.
func ReadOrders[T any](n *Node, f func(*State, *orders.Book) (T, error)) (T, error) {
	due, err := Read(n, func(s *State) (bool, error) { return s.orders.ExpiryDue(time.Now()), nil })
	if err == nil && due {
		err = n.Update(func(*State, *store.Batch) error { return nil })
	}
	if err != nil {
		var none T
		return none, err
	}
	return Read(n, func(s *State) (T, error) { return f(s, s.orders) })
}

// OrderIDOf returns the ID of the order that has the address, or "".
func (s *State) OrderIDOf(address string) (string, error) {
	if address == "" {
		return "", nil
	}
	script, err := descriptor.Payee(address, s.Params)
	if err != nil {
		return "", err
	}
	return s.orders.IDOf(script), s.orders.Err()
}

// rebuildOrders fills the order book's index after a repair or a restore. The next step
// stores it.
func (s *State) rebuildOrders() error {
	announced := make(map[string]orders.State)
	err := s.Events.Replay(func(event events.Event) {
		if event.Order != nil {
			announced[event.Order.ID] = event.Order.State
		}
	})
	if err != nil {
		return err
	}
	s.orders.Rebuild(orderLedger{trustedScan{s}}, announced, time.Now())
	return s.orders.Err()
}

// updateOrders has the orders follow a step, and returns those to announce.
func (s *State) updateOrders(b *store.Batch, changes *ledger.Changes, recheck bool, now time.Time) []orders.Summary {
	change := orders.Change{Now: now, Tip: s.Chain.Height(), Touched: changes.Touched, Recheck: recheck}
	for _, w := range changes.Unwatched {
		if !slices.Contains(change.Unwatched, w.Wallet) {
			change.Unwatched = append(change.Unwatched, w.Wallet)
		}
	}
	s.orders.Update(orderLedger{trustedScan{s}}, change)
	items, announcements := s.orders.Changes()
	for _, item := range items {
		b.Items = append(b.Items, store.Item{Collection: orderCollections[item.Table], Key: item.Key, Value: item.Value})
	}
	return announcements
}

// orderLedger is the state as an [orders.Ledger].
type orderLedger struct{ trustedScan }

// HeardAll is false without a run: the last sync cannot show what was not paid since.
func (l orderLedger) HeardAll(script []byte) bool {
	return l.Running() && l.trust.caughtUp && l.Covers(script)
}

func (l orderLedger) Watches(script []byte) bool {
	_, watched := l.View("").Place(script)
	return watched
}

func (l orderLedger) Receipts(script []byte) []ledger.Receipt { return l.View("").Receipts(script) }

// orderStorage is the store as an [orders.Storage].
type orderStorage struct{ store *store.Store }

func (s orderStorage) Get(table orders.Table, key string) ([]byte, error) {
	return s.store.Get(orderCollections[table], key)
}

func (s orderStorage) Ascend(table orders.Table, from string) iter.Seq2[orders.Item, error] {
	return orderItems(table, s.store.Ascend(orderCollections[table], from))
}

func (s orderStorage) Descend(table orders.Table, from string) iter.Seq2[orders.Item, error] {
	return orderItems(table, s.store.Descend(orderCollections[table], from))
}

func orderItems(table orders.Table, items iter.Seq2[store.Item, error]) iter.Seq2[orders.Item, error] {
	return func(yield func(orders.Item, error) bool) {
		for item, err := range items {
			if !yield(orders.Item{Table: table, Key: item.Key, Value: item.Value}, err) {
				return
			}
		}
	}
}
