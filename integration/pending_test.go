package integration

import (
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// withEachRelay runs a test against btcd and against Core's manners. The test
// calls publish after it changes the chain or its mempool.
func withEachRelay(t *testing.T, test func(t *testing.T, w world, peer server, publish func())) {
	parallel(t, "btcd", func(t *testing.T) {
		w := newWorld()
		server := w.btcd(t)
		test(t, w, server, func() { server.catchUp(t) })
	})
	parallel(t, "Core", func(t *testing.T) {
		w := newWorld()
		test(t, w, w.peer(t, testnet.PeerOptions{Core: true}), func() {})
	})
}

func TestChainOfPendingTransactions(t *testing.T) {
	t.Parallel()
	withEachRelay(t, func(t *testing.T, w world, peer server, publish func()) {
		confirmed := w.mined(w.pay(0))
		publish()
		live := w.client(t, spvnode.Auto)
		live.run(peer)
		live.expect(w.truth())

		payment := w.pay(1)
		child := w.spend(payment, 0)
		grandchild := w.spend(child, 1)
		check(t, w.Broadcast(payment, child, grandchild, w.sweep(grandchild), w.sweep(confirmed)))
		publish()
		live.expect(w.truth())

		late := w.client(t, spvnode.Auto) // takes them from the mempool
		late.sync(peer)
		late.expect(w.truth())
		late.restart()
		late.expect(w.truth())
		if coins := must(late.UTXOs("")); len(coins) != 1 || coins[0].PendingSpend == "" {
			t.Errorf("want only the confirmed coin, under its pending spend; got %+v", coins)
		}

		w.Mine(payment, child)
		publish()
		live.expect(w.truth())
		w.MineMempool()
		publish()
		live.expect(w.truth())
	})
}

func TestPendingPaymentIsReplaced(t *testing.T) {
	t.Parallel()
	withEachRelay(t, func(t *testing.T, w world, peer server, publish func()) {
		c := w.client(t, spvnode.Auto)
		c.run(peer)
		payment := w.pay(0)
		child := w.spend(payment, 0)
		check(t, w.Broadcast(payment, child))
		publish()
		c.expect(w.truth())

		bumped := w.DoubleSpend(payment, wire.NewTxOut(900_000, w.wallet.Script(0, 0)))
		check(t, w.Broadcast(bumped))
		publish()
		c.expect(w.truth(), payment, child)

		w.Mine(payment, child) // a miner may still take the original
		publish()
		c.expect(w.truth(), bumped)
	})
}

// withPending returns nodes of every mode that have seen the mempool, which
// only bloom mode shows.
func (w world) withPending(t *testing.T, peer server) fleet {
	nodes := w.fleet(t)
	for i, c := range nodes {
		c.options.Mode = spvnode.Bloom
		c.run(peer) // one sync in 150 ends before Bitcoin Core has answered
		c.expect(w.truth())
		c.stop()
		c.options.Mode = modes[i]
	}
	return nodes
}

// Scenario 10.
func TestTwoPendingSpendsLoseToOneMinedTransaction(t *testing.T) {
	t.Parallel()
	w := newWorld()
	a, b := w.mined(w.pay(0)), w.mined(w.pay(1))
	first, second := w.spend(a, 0), w.sweep(b)
	check(t, w.Broadcast(first, second))
	server := w.btcd(t)
	nodes := w.withPending(t, server)
	nodes.run(server)

	w.mined(w.sweep(a, b))
	server.catchUp(t)
	nodes.expect(w.truth(), first, second)
	for _, c := range nodes {
		if coins := must(c.UTXOs("")); len(coins) > 0 {
			t.Errorf("%s: coins are left: %+v", c.options.Mode, coins)
		}
	}
}

// Scenario 11.
func TestPendingPaymentIsDoubleSpentBackToItsSender(t *testing.T) {
	t.Parallel()
	for name, step := range map[string]func(w world, rival *wire.MsgTx){
		"in the next block":      func(w world, rival *wire.MsgTx) { w.mined(rival) },
		"a hundred blocks later": func(w world, rival *wire.MsgTx) { w.MineBlocks(100, 0); w.mined(rival) },
		"in a reorg":             func(w world, rival *wire.MsgTx) { w.Reorg(2, rival) },
	} {
		parallel(t, name, func(t *testing.T) {
			w := newWorld()
			w.MineBlocks(2, 1)
			payment := w.pay(0)
			check(t, w.Broadcast(payment))
			server := w.btcd(t)
			nodes := w.withPending(t, server)

			step(w, w.DoubleSpend(payment))
			server.catchUp(t)
			nodes.restart()
			nodes.sync(server)
			nodes.expect(w.truth(), payment)
		})
	}
	withEachRelay(t, func(t *testing.T, w world, peer server, publish func()) {
		payment := w.pay(0)
		check(t, w.Broadcast(payment))
		publish()
		live, off := w.client(t, spvnode.Auto), w.client(t, spvnode.Auto)
		live.run(peer)
		live.expect(w.truth())
		off.sync(peer)

		check(t, w.Broadcast(w.DoubleSpend(payment)))
		publish()
		off.restart()
		off.sync(peer)
		off.expect(w.truth(), payment)
		live.expect(w.truth(), payment)
	})
}

func TestConflictedPaymentIsMinedAfterAll(t *testing.T) {
	t.Parallel()
	w := newWorld()
	payment := w.pay(0)
	check(t, w.Broadcast(payment))
	peer := w.honestPeer(t)
	nodes := w.withPending(t, peer)
	nodes.run(peer)
	w.mined(w.DoubleSpend(payment))
	nodes.expect(w.truth(), payment)
	w.Reorg(1, payment)
	nodes.expect(w.truth())
}

func TestPendingPaymentToAWatchAddedWhileRunning(t *testing.T) {
	t.Parallel()
	w := newWorld()
	check(t, w.Broadcast(w.pay(0)))
	c := newClient(t, spvnode.Auto, w.NewWallet(testnet.P2TR).Descriptor())
	c.run(w.btcd(t))
	c.expect(w.Truth())
	c.watch(w.wallet.Descriptor())
	c.expect(w.truth())
}
