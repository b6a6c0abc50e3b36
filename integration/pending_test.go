package integration

import (
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// withEachRelay runs a test against btcd and against Core's behaviour. The test
// calls publish after it changes the chain or its mempool.
func withEachRelay(t *testing.T, test func(t *testing.T, w *world.World, peer world.Server, publish func())) {
	parallel(t, "btcd", func(t *testing.T) {
		w := world.Real()
		server := w.Btcd(t)
		test(t, w, server, func() { server.CatchUp(t) })
	})
	world.RunNamed(t, "Core", func(t *testing.T, w *world.World) {
		test(t, w, w.Peer(t, testnet.PeerOptions{Core: true}), func() {})
	})
}

func TestChainOfPendingTransactions(t *testing.T) {
	t.Parallel()
	withEachRelay(t, func(t *testing.T, w *world.World, peer world.Server, publish func()) {
		confirmed := w.Mined(w.Payment(0))
		publish()
		live := w.WalletNode(t, spvnode.Auto)
		live.Follow(peer)
		live.Expect(w.WalletTruth())

		payment := w.Payment(1)
		child := w.SpendHalf(payment, 0)
		grandchild := w.SpendHalf(child, 1)
		require.NoError(t, w.Broadcast(payment, child, grandchild, w.SpendAll(grandchild), w.SpendAll(confirmed)))
		publish()
		live.Expect(w.WalletTruth())

		late := w.WalletNode(t, spvnode.Auto) // takes them from the mempool
		late.SyncWith(peer)
		late.Expect(w.WalletTruth())
		late.Restart()
		late.Expect(w.WalletTruth())
		if coins := world.Must(late.UTXOs("")); len(coins) != 1 || coins[0].PendingSpend == "" {
			t.Errorf("want only the confirmed coin, under its pending spend; got %+v", coins)
		}

		w.Mine(payment, child)
		publish()
		live.Expect(w.WalletTruth())
		w.MineMempool()
		publish()
		live.Expect(w.WalletTruth())
	})
}

func TestPendingPaymentIsReplaced(t *testing.T) {
	t.Parallel()
	withEachRelay(t, func(t *testing.T, w *world.World, peer world.Server, publish func()) {
		node := w.WalletNode(t, spvnode.Auto)
		node.Follow(peer)
		payment := w.Payment(0)
		child := w.SpendHalf(payment, 0)
		require.NoError(t, w.Broadcast(payment, child))
		publish()
		node.Expect(w.WalletTruth())

		bumped := w.DoubleSpend(payment, wire.NewTxOut(900_000, w.Wallet.Script(0, 0)))
		require.NoError(t, w.Broadcast(bumped))
		publish()
		node.Expect(w.WalletTruth(), payment, child)

		w.Mine(payment, child) // a miner may still take the original
		publish()
		node.Expect(w.WalletTruth(), bumped)
	})
}

// withPending returns nodes of every mode that have seen the mempool, which
// only bloom mode shows.
func nodesWithPending(t *testing.T, w *world.World, peer world.Server) world.Nodes {
	nodes := w.WalletNodes(t)
	for i, node := range nodes {
		node.Options.Mode = spvnode.Bloom
		node.Follow(peer) // one sync in 150 ends before Bitcoin Core has answered
		node.Expect(w.WalletTruth())
		node.Stop()
		node.Options.Mode = world.Modes[i]
	}
	return nodes
}

func TestTwoPendingSpendsLoseToOneMinedTransaction(t *testing.T) {
	t.Parallel()
	w := world.Real()
	a := w.Mined(w.Payment(0))
	b := w.Mined(w.Payment(1))
	first := w.SpendHalf(a, 0)
	second := w.SpendAll(b)
	require.NoError(t, w.Broadcast(first, second))
	server := w.Btcd(t)
	nodes := nodesWithPending(t, w, server)
	nodes.Follow(server)

	w.Mined(w.SpendAll(a, b))
	server.CatchUp(t)
	nodes.Expect(w.WalletTruth(), first, second)
	for _, node := range nodes {
		if coins := world.Must(node.UTXOs("")); len(coins) > 0 {
			t.Errorf("%s: coins are left: %+v", node.Options.Mode, coins)
		}
	}
}

func TestPendingPaymentIsDoubleSpentBackToItsSender(t *testing.T) {
	t.Parallel()
	for name, step := range map[string]func(w *world.World, rival *wire.MsgTx){
		"in the next block": func(w *world.World, rival *wire.MsgTx) { w.Mined(rival) },
		"a hundred blocks later": func(w *world.World, rival *wire.MsgTx) {
			w.MineBlocks(100, 0)
			w.Mined(rival)
		},
		"in a reorg": func(w *world.World, rival *wire.MsgTx) { w.Reorg(2, rival) },
	} {
		parallel(t, name, func(t *testing.T) {
			w := world.Real()
			w.MineBlocks(2, 1)
			payment := w.Payment(0)
			require.NoError(t, w.Broadcast(payment))
			server := w.Btcd(t)
			nodes := nodesWithPending(t, w, server)

			step(w, w.DoubleSpend(payment))
			server.CatchUp(t)
			nodes.Restart()
			nodes.SyncWith(server)
			nodes.Expect(w.WalletTruth(), payment)
		})
	}
	withEachRelay(t, func(t *testing.T, w *world.World, peer world.Server, publish func()) {
		payment := w.Payment(0)
		require.NoError(t, w.Broadcast(payment))
		publish()
		live := w.WalletNode(t, spvnode.Auto)
		off := w.WalletNode(t, spvnode.Auto)
		live.Follow(peer)
		live.Expect(w.WalletTruth())
		off.SyncWith(peer)

		require.NoError(t, w.Broadcast(w.DoubleSpend(payment)))
		publish()
		off.Restart()
		off.SyncWith(peer)
		off.Expect(w.WalletTruth(), payment)
		live.Expect(w.WalletTruth(), payment)
	})
}

func TestConflictedPaymentIsMinedAfterAll(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Payment(0)
		require.NoError(t, w.Broadcast(payment))
		peer := w.HonestPeer(t)
		nodes := nodesWithPending(t, w, peer)
		nodes.Follow(peer)
		w.Mined(w.DoubleSpend(payment))
		nodes.Expect(w.WalletTruth(), payment)
		w.Reorg(1, payment)
		nodes.Expect(w.WalletTruth())
	})
}

func TestPendingPaymentToAWatchAddedWhileRunning(t *testing.T) {
	t.Parallel()
	w := world.Real()
	require.NoError(t, w.Broadcast(w.Payment(0)))
	node := w.NewNode(t, spvnode.Auto, w.NewWallet(testnet.P2TR).Descriptor())
	node.Follow(w.Btcd(t))
	node.Expect(w.Truth())
	node.WatchItems(w.Wallet.Descriptor())
	node.Expect(w.WalletTruth())
}
