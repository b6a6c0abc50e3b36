package orders_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestShopBesideAPrunedPeerIsWarnedInTime(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		pruned := w.Peer(t, testnet.PeerOptions{Core: true, Pruned: true})
		s.Follow(pruned)
		for range 3 {
			w.MineBlocks(150, 0)
			settle()
		}
		makeOrders := func(count int) {
			for range count {
				s.order("", 1, 0)
			}
			settle()
		}
		makeOrders(70)
		require.Empty(t, s.MustStatus().Warnings)
		makeOrders(20)
		require.Len(t, s.MustStatus().Warnings, 1)
		assert.Contains(t, s.MustStatus().Warnings[0], "can use 90 more addresses")
		makeOrders(20)
		assert.Len(t, s.Warnings("--exclusive"), 1, "the log has it once")

		s.Stop()
		s.Follow(pruned, s.peer)
		settle()
		assert.Empty(t, s.MustStatus().Warnings, "beside a peer that has every block")
		s.Stop()
		s.Follow(pruned)
		settle()
		require.NotEmpty(t, s.MustStatus().Warnings)

		s.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Exclusive: true})
		settle()
		assert.Empty(t, s.MustStatus().Warnings)

		makeOrders(200)
		last := s.order("last", 1, 0)
		w.Mine(s.payment(last, price))
		assert.True(t, s.paidWithin(time.Minute, spvnode.WaitRequest{Target: last.Address}))
		settle()
		assert.True(t, s.MustStatus().Synced)
	})
}
