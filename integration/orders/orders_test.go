package orders_test

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestOrderIsPaidInTwoPartsAndThenOverpaid(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		s.Follow(s.peer)
		order := s.order("1", 2, 10*time.Minute)
		s.expect(order, "unpaid", 0)

		first := s.broadcast(s.payment(order, 3000))
		settle()
		s.expect(order, "unpaid partial", 3000)
		w.MineMempool()
		second := s.broadcast(s.payment(order, 2000))
		settle()
		s.expect(order, "unpaid partial confirming", price)
		w.MineMempool()
		assert.False(t, s.paidWithin(time.Minute, spvnode.WaitRequest{Target: order.Address}))
		assert.True(t, s.paidWithin(0, spvnode.WaitRequest{Target: order.Address, Confirmations: 1}))
		w.Mine()
		result := world.Must(s.Wait(t.Context(), spvnode.WaitRequest{Target: order.URI}))
		got := s.expect(order, "unpaid partial confirming paid", price)
		assert.Equal(t, &got, result.Order)
		assert.Equal(t, []string{first.TxID(), second.TxID()}, got.TxIDs)

		// Neither more money, the expiry, new blocks nor lost peers change the state.
		time.Sleep(10 * time.Minute)
		w.Mine(s.payment(order, 1000))
		settle()
		s.peer.SetDown(true)
		settle()
		s.Restart()
		got = s.expect(order, "unpaid partial confirming paid", price+1000)
		assert.False(t, got.Late)
	})
}

func TestOrderExpiresAndIsPaidLate(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		s.Follow(s.peer)
		order := s.order("1", 1, 10*time.Minute)
		other := s.order("2", 1, 20*time.Minute)
		w.Mine(s.payment(order, 1000))
		time.Sleep(10*time.Minute - time.Second)
		require.Equal(t, "unpaid partial", s.statesTold(order))
		time.Sleep(2 * time.Second)
		require.Equal(t, "unpaid partial expired", s.statesTold(order))
		s.expect(other, "unpaid", 0)

		s.broadcast(s.payment(order, 4000))
		settle()
		w.MineMempool()
		settle()
		assert.True(t, s.expect(order, "unpaid partial expired confirming paid", price).Late)

		s.Restart()
		time.Sleep(time.Hour)
		assert.Equal(t, spvnode.OrderExpired, world.Must(s.Order(other.ID)).State)
	})
}

func TestOrderPaidDuringAnOutageIsNotAnnouncedAsExpired(t *testing.T) {
	for name, resume := range map[string]func(*shop){
		"the daemon starts": func(s *shop) {
			s.Follow(s.peer.Away(time.Second))
			settle()
		},
		"the orders are listed before a sync": func(s *shop) {
			_, _, err := s.Orders(spvnode.OrderQuery{})
			require.NoError(s.t, err)
			s.sync()
		},
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			s := newShop(t, w)
			mined := s.order("mined", 1, time.Hour)
			pending := s.order("pending", 1, time.Hour)
			unpaid := s.order("unpaid", 1, time.Hour)
			w.Mine(s.payment(mined, price))
			s.broadcast(s.payment(pending, price))
			s.Shut()
			time.Sleep(2 * time.Hour)
			s.Open()
			resume(s)
			assert.NotContains(t, s.statesTold(mined), "expired")
			assert.Equal(t, spvnode.OrderPaid, world.Must(s.Order(mined.ID)).State)
			s.expect(pending, "unpaid confirming", price)
			s.expect(unpaid, "unpaid expired", 0)
		})
	}
}

func TestPaymentThatAReorgReturnsToTheMempoolIsNeitherExpiredNorLate(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		s.Follow(s.peer.Away(time.Second))
		order := s.order("1", 3, 30*time.Second)
		w.Mine(s.payment(order, price))
		settle()
		w.Reorg(1)
		settle()
		assert.False(t, s.expect(order, "unpaid confirming", price).Late)
	})
}

func TestReorgOfAPaidOrderSaysExpiredOnlyIfThePaymentIsGone(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		s.Follow(s.peer.Away(time.Second))
		returned := s.order("returned", 1, 30*time.Second)
		gone := s.order("gone", 1, 30*time.Second)
		takenBack := s.payment(gone, price)
		kept := s.payment(returned, price)
		w.Mine(takenBack, kept)
		settle()
		w.Reorg(1, w.DoubleSpend(takenBack))
		settle()
		assert.False(t, s.expect(returned, "unpaid paid unpaid confirming", price).Late)
		s.expect(gone, "unpaid paid unpaid expired", 0)
	})
}

func TestOnlyANewPaymentAfterTheExpiryIsLate(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		s.Follow(s.peer)
		takenBack := s.order("taken back", 1, 30*time.Second)
		bumped := s.order("bumped", 1, 30*time.Second)
		first := s.broadcast(s.payment(takenBack, price))
		slow := s.broadcast(s.payment(bumped, price))
		settle()

		w.Mine(w.DoubleSpend(first), w.DoubleSpend(slow, slow.TxOut[0]))
		settle()
		w.Mine(s.payment(takenBack, price))
		settle()
		assert.True(t, world.Must(s.Order(takenBack.ID)).Late)
		got := world.Must(s.Order(bumped.ID))
		assert.Equal(t, spvnode.OrderPaid, got.State)
		assert.False(t, got.Late)
	})
}

func TestReplacementAndReorgMoveAnOrderBack(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		s.Follow(s.peer)
		order := s.order("1", 1, 0)
		pending := s.broadcast(s.payment(order, price))
		settle()
		rival := w.DoubleSpend(pending)
		w.Mine(rival)
		settle()
		events := s.events()
		lost := events[slices.IndexFunc(events, func(e spvnode.Event) bool { return e.Type == spvnode.EventConflicted })]
		assert.Equal(t, spvnode.TxConflicted, lost.State)
		assert.Equal(t, rival.TxID(), lost.LostTo)
		s.expect(order, "unpaid confirming unpaid", 0)

		mined := s.broadcast(s.payment(order, price))
		settle()
		w.MineMempool()
		settle()
		s.expect(order, "unpaid confirming unpaid confirming paid", price)
		w.Reorg(1, w.DoubleSpend(mined))
		settle()
		s.expect(order, "unpaid confirming unpaid confirming paid unpaid", 0)
	})
}

func TestSameIDGivesTheSameOrder(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		request := spvnode.OrderRequest{ID: "Ünï/42?", Amount: price, Label: "Order 42", Expires: time.Now().Add(time.Hour)}
		order := world.Must(s.NewOrder(t.Context(), request))
		assert.Equal(t, "bitcoin:"+w.Wallet.Address(0, 0)+"?amount=0.00005&label=Order%2042", order.URI)
		s.Restart()
		assert.Equal(t, order, world.Must(s.NewOrder(t.Context(), request)))
		s.expect(order, "unpaid", 0)

		time.Sleep(2 * time.Hour)
		assert.Equal(t, spvnode.OrderExpired, world.Must(s.NewOrder(t.Context(), request)).State)
		request.Amount++
		_, err := s.NewOrder(t.Context(), request)
		assert.ErrorIs(t, err, spvnode.ErrInvalid)
	})
}

func TestOrderTakesTheDepthOfSettledEvents(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		first := world.Must(s.NewOrder(t.Context(), spvnode.OrderRequest{Amount: price}))
		require.NoError(t, s.SetConfirmations(3))
		second := world.Must(s.NewOrder(t.Context(), spvnode.OrderRequest{Amount: price}))
		assert.EqualValues(t, 1, first.Confirmations)
		assert.EqualValues(t, 3, second.Confirmations)
		assert.NotEqual(t, first.ID, second.ID)
	})
}

func TestBadOrderIsRefusedAndTakesNoAddress(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		now := time.Now()
		for name, request := range map[string]spvnode.OrderRequest{
			"no price":          {},
			"too much":          {Amount: math.MaxInt64},
			"negative depth":    {Amount: 1, Confirmations: new(int32(-1))},
			"past":              {Amount: 1, Expires: now},
			"year 10000":        {Amount: 1, Expires: now.AddDate(9000, 0, 0)},
			"endless":           {Amount: 1, ExpiresInSeconds: math.MaxInt64},
			"negative lifetime": {Amount: 1, ExpiresInSeconds: -1},
			"two expiries":      {Amount: 1, ExpiresInSeconds: 1, Expires: now.Add(time.Hour)},
			"long ID":           {Amount: 1, ID: strings.Repeat("x", 256)},
			"ID of bytes":       {Amount: 1, ID: "\xff"},
			"ID of two lines":   {Amount: 1, ID: "a\nb"},
			"seed as label":     {Amount: 1, Label: strings.Repeat("abandon ", 11) + "about"},
		} {
			_, err := s.NewOrder(t.Context(), request)
			assert.ErrorIs(t, err, spvnode.ErrInvalid, name)
		}
		_, err := s.NewOrder(t.Context(), spvnode.OrderRequest{Amount: 1, ID: strings.Repeat("x", 256)})
		assert.EqualError(t, err, "an order's ID is UTF-8 text of at most 255 characters")
		_, err = s.NewOrder(t.Context(), spvnode.OrderRequest{Amount: 1, Wallet: "mistyped"})
		assert.ErrorIs(t, err, spvnode.ErrNotFound)
		assert.Equal(t, w.Wallet.Address(0, 0), s.order("1", 1, 0).Address)
	})
}

func TestOrderWaitsForTheFirstScan(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(300, 0)
		w.Mined(w.Payment(0))
		node := w.WalletNode(t, spvnode.Bloom)
		request := spvnode.OrderRequest{Amount: price}
		_, err := node.NewOrder(t.Context(), request)
		require.ErrorIs(t, err, spvnode.ErrNotScanned)

		slow := w.Peer(t, testnet.PeerOptions{MerkleBlockDelay: 100 * time.Millisecond})
		node.Follow(slow)
		_, err = node.NewAddress(spvnode.AddressRequest{RequireScan: true})
		require.ErrorIs(t, err, spvnode.ErrNotScanned)
		assert.Equal(t, w.Wallet.Address(0, 1), world.Must(node.NewOrder(t.Context(), request)).Address)

		// An outage is no reason to turn customers away.
		slow.SetDown(true)
		settle()
		assert.Equal(t, w.Wallet.Address(0, 2), world.Must(node.NewOrder(t.Context(), request)).Address)
	})
}

func TestWatchingAgainGivesNoAddressTwice(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		paid := s.order("paid", 0, 0)
		s.order("open", 1, 0)
		world.Must(s.NewAddress(spvnode.AddressRequest{Label: "rent"}))
		w.Mine(s.payment(paid, price))
		s.sync()
		told := s.statesTold(paid)

		world.Must(s.Unwatch(spvnode.DefaultWallet))
		s.WatchItems(w.Wallet.Descriptor())
		s.sync()
		s.expect(paid, told, price)
		assert.EqualValues(t, 3, world.Must(s.NewAddress(spvnode.AddressRequest{Label: "new"})).Index)
	})
}

func TestOrdersOutliveTheLossOfTheDatabase(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		paid := s.order("paid", 1, time.Hour)
		open := s.order("open", 1, 0)
		w.Mine(s.payment(paid, price))
		s.sync()
		before, _, err := s.Orders(spvnode.OrderQuery{})
		require.NoError(t, err)

		s.Shut()
		time.Sleep(2 * time.Hour)
		require.NoError(t, os.RemoveAll(filepath.Join(world.Must(s.Config.Dir()), "store", "ledger")))
		s.Open()
		_, err = s.NewOrder(t.Context(), spvnode.OrderRequest{Amount: price})
		require.ErrorIs(t, err, spvnode.ErrNotScanned)
		from := s.MustStatus().LastEvent
		s.sync()
		after, _, err := s.Orders(spvnode.OrderQuery{})
		require.NoError(t, err)
		assert.ElementsMatch(t, before, after)

		told := make(map[string]string)
		for event, err := range s.Events(t.Context(), from) {
			require.NoError(t, err)
			if event.Order != nil {
				told[event.Order.ID] += string(event.Order.State)
			}
			if event.ID == s.MustStatus().LastEvent {
				break
			}
		}
		assert.Equal(t, map[string]string{paid.ID: "paid", open.ID: "unpaid"}, told)
	})
}
