// Package orders_test checks when the node says "paid": to a wait, in a settled event,
// and of an order.
package orders_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

const price = 5000

// A shop is a node that has synced an unpaid wallet from one honest peer.
type shop struct {
	*world.Node
	t    *testing.T
	w    *world.World
	peer *world.Peer
}

func newShop(t *testing.T, w *world.World) *shop {
	s := &shop{Node: w.WalletNode(t, spvnode.Bloom), t: t, w: w, peer: w.HonestPeer(t)}
	s.sync()
	return s
}

func (s *shop) sync() { s.SyncWith(s.peer) }

// settle gives a running node time to take in whatever has happened.
func settle() { time.Sleep(time.Minute) }

// order makes an order for the price.
func (s *shop) order(id string, confirmations int32, lifetime time.Duration) spvnode.Order {
	s.t.Helper()
	order, err := s.NewOrder(s.t.Context(), spvnode.OrderRequest{
		ID:               id,
		Amount:           price,
		Confirmations:    &confirmations,
		ExpiresInSeconds: int64(lifetime.Seconds()),
	})
	require.NoError(s.t, err)
	return order
}

// payment builds a payment, and neither mines nor broadcasts it.
func (s *shop) payment(order spvnode.Order, amount int64) *wire.MsgTx {
	return world.Must(s.w.PayAddress(order.URI, amount))
}

func (s *shop) broadcast(tx *wire.MsgTx) *wire.MsgTx {
	require.NoError(s.t, s.w.Broadcast(tx))
	return tx
}

// paidWithin reports whether a wait ends as paid in that time.
func (s *shop) paidWithin(limit time.Duration, request spvnode.WaitRequest) bool {
	ctx, cancel := context.WithTimeout(s.t.Context(), limit)
	defer cancel()
	result, err := s.Wait(ctx, request)
	if !result.Done {
		assert.ErrorIs(s.t, err, context.DeadlineExceeded)
	}
	return result.Done
}

// events returns the stored events.
func (s *shop) events() []spvnode.Event {
	last := s.MustStatus().LastEvent
	if last == 0 {
		return nil
	}
	var stored []spvnode.Event
	for event, err := range s.Events(s.t.Context(), 0) {
		require.NoError(s.t, err)
		stored = append(stored, event)
		if event.ID == last {
			break
		}
	}
	return stored
}

// timesSettled counts a transaction's settled events.
func (s *shop) timesSettled(tx *wire.MsgTx) int {
	count := 0
	for _, event := range s.events() {
		if event.Type == spvnode.EventSettled && event.TxID == tx.TxID() {
			count++
		}
	}
	return count
}

// statesTold returns the states in an order's events, separated by spaces.
func (s *shop) statesTold(order spvnode.Order) string {
	var states []string
	for _, event := range s.events() {
		if event.Type == spvnode.EventOrder && event.Order.ID == order.ID {
			states = append(states, string(event.Order.State))
		}
	}
	return strings.Join(states, " ")
}

// expect checks the states that an order's events have told, that the last is its state
// and lists it, and what it has received.
func (s *shop) expect(order spvnode.Order, states string, received int64) spvnode.Order {
	s.t.Helper()
	got := world.Must(s.Order(order.ID))
	require.Equal(s.t, states, s.statesTold(order))
	require.Equal(s.t, states[strings.LastIndex(states, " ")+1:], string(got.State))
	require.Equal(s.t, received, got.Received)
	listed, _, err := s.Orders(spvnode.OrderQuery{State: got.State})
	require.NoError(s.t, err)
	require.Contains(s.t, listed, got)
	return got
}
