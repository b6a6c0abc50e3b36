package orders_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// longEnough outlasts every timeout of the scan.
const longEnough = 5 * time.Minute

// rivalChain must be made before the clock moves, to begin as the world's chain does.
func rivalChain(w *world.World, blocks int) *world.World {
	rival := w.NewChain(testnet.ChainOptions{Seed: 1})
	rival.MineBlocks(blocks, 0)
	return rival
}

func TestPendingPaymentIsPaidOnlyOnTheWordOfAPeer(t *testing.T) {
	neverPaid := func(t *testing.T, s *shop, order spvnode.Order) {
		assert.False(t, s.paidWithin(longEnough, spvnode.WaitRequest{Target: order.Address}))
		assert.NotContains(t, s.statesTold(order), " paid")
	}
	acceptPending := func(order spvnode.Order) spvnode.WaitRequest {
		return spvnode.WaitRequest{Target: order.Address, AcceptPending: true}
	}

	world.RunNamed(t, "a reorg undid it", func(t *testing.T, w *world.World) {
		rival := rivalChain(w, 3)
		s := newShop(t, w)
		order := s.order("1", 2, 0)
		w.Mine(s.payment(order, price))
		s.sync()
		s.Restart()
		s.Follow(rival.HonestPeer(t).Away(200 * time.Millisecond))
		assert.False(t, s.paidWithin(longEnough, acceptPending(order)))
		s.expect(order, "unpaid confirming unpaid", 0)
	})
	world.RunNamed(t, "every peer refuses it", func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		order := s.order("1", 0, 0)
		s.Follow(w.Peer(t, testnet.PeerOptions{RejectTxs: true}))
		s.MustBroadcast(s.payment(order, price))
		neverPaid(t, s, order)
	})
	world.RunNamed(t, "no peer is asked about it", func(t *testing.T, w *world.World) {
		rival := rivalChain(w, 0)
		s := newShop(t, w)
		order := s.order("1", 1, 0)
		s.broadcast(s.payment(order, price))
		s.sync()
		require.True(t, s.paidWithin(time.Minute, acceptPending(order)))
		s.Restart()
		s.Options.Mempool = spvnode.NoMempool
		s.Follow(rival.HonestPeer(t))
		assert.False(t, s.paidWithin(longEnough, acceptPending(order)))
	})
	world.RunNamed(t, "a peer still holds it", func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		order := s.order("1", 0, 0)
		s.broadcast(s.payment(order, price))
		s.sync()
		s.Restart()
		s.Follow(s.peer)
		assert.True(t, s.paidWithin(time.Minute, spvnode.WaitRequest{Target: order.Address}))
		assert.Equal(t, 1, strings.Count(s.statesTold(order), " paid"))
	})
}

// The honest peer is connected all along, and only further away.
func TestPaymentOnALosingBranchIsNotPaidBeforeThePeersAreHeard(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		best := rivalChain(w, 10)
		s := newShop(t, w)
		require.NoError(t, s.SetConfirmations(3))
		order := s.order("1", 3, 0)
		payment := s.payment(order, price)
		w.Mine(payment)
		w.MineBlocks(2, 0)
		s.Follow(s.peer, best.HonestPeer(t).Away(500*time.Millisecond))
		assert.False(t, s.paidWithin(longEnough, spvnode.WaitRequest{Target: order.Address}))
		assert.Zero(t, s.timesSettled(payment))
		assert.NotContains(t, s.statesTold(order), " paid")
	})
}

// It is not parallel, as it gives regtest a checkpoint that the peer's chain ends below.
func TestPaymentOnAChainBelowTheMinimumWorkIsNotPaid(t *testing.T) {
	s := newShop(t, world.Real())
	require.NoError(t, s.SetConfirmations(6))
	order := s.order("1", 6, 0)
	payment := s.payment(order, price)
	s.w.Mine(payment)
	s.w.MineBlocks(5, 0)

	params := &chaincfg.RegressionNetParams
	params.Checkpoints = []chaincfg.Checkpoint{{Height: 10_000, Hash: &chainhash.Hash{1}}}
	defer func() { params.Checkpoints = nil }()
	s.Restart()
	s.sync()
	require.Contains(t, s.MustStatus().Problem, "minimum chain work")
	assert.False(t, s.paidWithin(0, spvnode.WaitRequest{Target: order.Address}))
	assert.Zero(t, s.timesSettled(payment))
	s.expect(order, "unpaid confirming", price)

	// What was held back is not lost with the process.
	params.Checkpoints = nil
	s.Restart()
	s.sync()
	s.sync()
	assert.Equal(t, 1, s.timesSettled(payment))
	s.expect(order, "unpaid confirming paid", price)
}

// storedPayment returns a shop that has synced a payment, and a peer that never answers.
func storedPayment(t *testing.T, w *world.World) (*shop, spvnode.WaitRequest, *world.Peer) {
	s := newShop(t, w)
	order := s.order("1", 1, 0)
	w.Mine(s.payment(order, price))
	s.sync()
	s.Restart()
	silent := w.FaultyPeer(t, testnet.Faults{Pause: 24 * time.Hour})
	s.MayBlame(silent)
	return s, spvnode.WaitRequest{Target: order.Address}, silent
}

func TestWaitDoesNotSayPaidBecauseTheNodeStops(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s, request, silent := storedPayment(t, w)
		s.Follow(silent)
		underWay := make(chan bool)
		go func() { underWay <- s.paidWithin(longEnough, request) }()
		time.Sleep(time.Second)
		s.Stop()
		assert.False(t, <-underWay)
		assert.False(t, s.paidWithin(longEnough, request), "a wait that begins after the stop")

		s.sync()
		assert.True(t, s.paidWithin(0, request))
	})
}

func TestWaitDoesNotOutrunARunThatIsStarting(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s, request, silent := storedPayment(t, w)
		early := make(chan bool)
		go func() { early <- s.paidWithin(longEnough, request) }()
		synctest.Wait()
		s.Follow(silent)
		assert.False(t, <-early)
	})
}

func TestWaitWithoutARunAnswersAsOfTheLastSync(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s, request, _ := storedPayment(t, w)
		start := time.Now()
		for range 10 {
			assert.True(t, s.paidWithin(longEnough, request))
		}
		assert.Equal(t, time.Second, time.Since(start))
	})
}

func TestSettledWaitsForTheScanOfItsOwnWalletOnly(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		s := newShop(t, w)
		require.NoError(t, s.SetConfirmations(2))
		second := w.WithNewWallet(testnet.P2WPKH)
		old := w.Mined(second.Payment(0))
		w.MineBlocks(600, 0)
		s.sync()

		s.Follow(w.Peer(t, testnet.PeerOptions{MerkleBlockDelay: 200 * time.Millisecond}))
		s.MustWatch(spvnode.WatchRequest{Item: second.Wallet.Descriptor(), Wallet: "second"})
		recent := w.Mined(w.Payment(0))
		w.Mine()
		world.Eventually(t, "both payments", func() bool {
			return len(world.Must(s.History("second"))) == 1 && s.timesSettled(recent) == 1
		})
		require.False(t, world.Must(s.Balance("second")).Synced)
		assert.Zero(t, s.timesSettled(old))

		s.Restart()
		s.sync()
		assert.Equal(t, 1, s.timesSettled(old))
		assert.Equal(t, 1, s.timesSettled(recent))
	})
}
