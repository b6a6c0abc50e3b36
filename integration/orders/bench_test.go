package orders_test

import (
	"flag"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

var orderCounts = flag.String("orders", "1000,100000", "the two numbers of orders that BenchmarkOrders compares")

// BenchmarkOrders reports what each job costs among many orders, as a multiple of what
// it costs among few. The two shops take turns, so that other load slows both alike.
func BenchmarkOrders(b *testing.B) {
	var few, many int
	_, err := fmt.Sscanf(*orderCounts, "%d,%d", &few, &many)
	require.NoError(b, err)
	small := newBusyShop(b, few)
	large := newBusyShop(b, many)
	for _, job := range []struct {
		name string
		do   func(*busyShop)
	}{
		{name: "show-100", do: (*busyShop).showOrders},
		{name: "page", do: (*busyShop).listPage},
		{name: "block", do: (*busyShop).takeBlock},
		{name: "new", do: (*busyShop).makeOrder},
	} {
		b.Run(job.name, func(b *testing.B) {
			var amongFew, amongMany time.Duration
			for b.Loop() {
				amongFew += timeOf(job.do, small)
				amongMany += timeOf(job.do, large)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(amongFew.Microseconds())/float64(b.N), "µs/few")
			b.ReportMetric(float64(amongMany.Microseconds())/float64(b.N), "µs/many")
			b.ReportMetric(amongMany.Seconds()/amongFew.Seconds(), "ratio")
		})
	}
}

func timeOf(do func(*busyShop), s *busyShop) time.Duration {
	start := time.Now()
	do(s)
	return time.Since(start)
}

// A busyShop is a running node with many open orders, which expire one after another
// from tomorrow on.
type busyShop struct {
	*world.Node
	b      *testing.B
	w      *world.World
	orders int // their IDs count from 0
	turn   int
}

func newBusyShop(b *testing.B, orders int) *busyShop {
	w := world.Real()
	s := &busyShop{Node: w.NewNode(b, spvnode.Auto), b: b, w: w, orders: orders}
	// The range keeps the derivation of more addresses out of the figures.
	s.MustWatch(spvnode.WatchRequest{Item: w.Wallet.BranchDescriptor(0), Range: uint32(orders + 2000)})
	peer := w.HonestPeer(b)
	s.SyncWith(peer)

	const ordersPerWrite = 1000
	for first := 0; first < orders; first += ordersPerWrite {
		err := node.Of(s.Node.Node).Update(func(state *node.State, batch *store.Batch) error {
			for i := first; i < min(first+ordersPerWrite, orders); i++ {
				lifetime := 24*time.Hour + time.Duration(i)*time.Second
				request := node.OrderRequest{ID: strconv.Itoa(i), Amount: price, Lifetime: lifetime}
				if _, err := state.AddOrder(batch, request); err != nil {
					return err
				}
			}
			return nil
		})
		require.NoError(b, err)
	}
	s.Follow(peer)
	require.NoError(b, s.WaitSynced(b.Context(), ""))
	return s
}

// nextNumber steps through the orders by a prime, to visit all parts of the store.
func (s *busyShop) nextNumber() int {
	s.turn++
	return s.turn * 7919 % s.orders
}

// showOrders shows many, as one takes too little time to measure alone.
func (s *busyShop) showOrders() {
	for range 100 {
		world.Must(s.Order(strconv.Itoa(s.nextNumber())))
	}
}

func (s *busyShop) listPage() {
	page, _, err := s.Orders(spvnode.OrderQuery{Skip: s.nextNumber() / 2, Limit: 20})
	require.NoError(s.b, err)
	require.Len(s.b, page, 20)
}

func (s *busyShop) makeOrder() {
	world.Must(s.NewOrder(s.b.Context(), spvnode.OrderRequest{Amount: price, ExpiresInSeconds: 86_400}))
}

// takeBlock mines a payment to an order, and returns once the node has announced the tip.
func (s *busyShop) takeBlock() {
	order := world.Must(s.Order(strconv.Itoa(s.nextNumber())))
	before := s.MustStatus().LastEvent
	s.w.Mine(world.Must(s.w.PayAddress(order.Address, price)))
	for event, err := range s.Events(s.b.Context(), before) {
		if world.Must(event, err).Type == spvnode.EventTip {
			break
		}
	}
	require.Equal(s.b, spvnode.OrderPaid, world.Must(s.Order(order.ID)).State)
}
