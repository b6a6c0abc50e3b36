package integration

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func (c *client) broadcast(tx *wire.MsgTx) {
	c.t.Helper()
	var raw bytes.Buffer
	check(c.t, tx.Serialize(&raw))
	_, err := c.Broadcast(raw.Bytes())
	check(c.t, err)
}

func (c *client) awaitTaken(tx *wire.MsgTx, by server) {
	c.t.Helper()
	eventually(c.t, "the peer to take the transaction", func() bool {
		return slices.Contains(must(c.Delivery(tx.TxID())).Taken, by.Addr())
	})
}

func TestBroadcastSpendIsMinedByBtcd(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		c := newClient(t, mode)
		var wallets []*testnet.Wallet
		var spends []*wire.MsgTx
		for _, kind := range testnet.Kinds() {
			w.wallet = w.NewWallet(kind)
			wallets, spends = append(wallets, w.wallet), append(spends, w.spend(w.mined(w.pay(0)), 0))
			c.watch(w.wallet.Descriptor())
		}
		server := w.btcd(t)
		c.run(server)
		want := truthOf(w.Chain, wallets...)
		c.expect(want)

		for _, spend := range spends {
			c.broadcast(spend)
			want.Pending = append(want.Pending, testnet.Entry{TxID: spend.TxHash(), Net: -500_000})
		}
		if got, want := c.ledger("").unconfirmed, trueLedger(want, nil).unconfirmed; !slices.Equal(got, want) {
			t.Errorf("they are not pending at once:\n got %q\nwant %q", got, want)
		}
		for _, spend := range spends {
			c.awaitTaken(spend, server)
		}
		if block := must(server.MineMempool(t.Context(), w.Chain)); len(block.Transactions) != 1+len(spends) {
			t.Fatalf("btcd mined %d transactions", len(block.Transactions))
		}
		c.expect(truthOf(w.Chain, wallets...))
		if status := must(c.Delivery(spends[0].TxID())).Status; status != wallet.Confirmed {
			t.Errorf("the delivery says %s", status)
		}
	})
}

func TestBroadcastIsSentAgainAfterARestartWithItsWitness(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		spend := w.spend(w.mined(w.pay(0)), 0)
		deaf := w.peer(t, testnet.PeerOptions{RejectTxs: true})
		c := w.client(t, mode)
		c.sync(deaf)
		c.broadcast(spend) // with no peer
		c.restart()
		c.run(deaf)
		eventually(t, "the refusal", func() bool { return len(must(c.Delivery(spend.TxID())).Rejected) > 0 })
		if d := must(c.Delivery(spend.TxID())); len(d.Taken) > 0 || d.Status != wallet.Pending {
			t.Errorf("after a refusal: %+v", d)
		}

		c.restart()
		core := w.peer(t, testnet.PeerOptions{Core: true})
		c.run(core)
		c.awaitTaken(spend, core)
		w.MineMempool()
		c.expect(w.truth())

		w.Reorg(1)
		c.expect(w.truth())
		c.awaitTaken(spend, core) // it is ours to send again once it is undone
		for _, tx := range slices.Concat(deaf.Received().Txs, core.Received().Txs) {
			if tx.WitnessHash() != spend.WitnessHash() {
				t.Errorf("a peer got %s with another witness, or none", tx.TxID())
			}
		}
	})
}

func TestTransactionHeldWithoutItsWitnessIsNeverSentOn(t *testing.T) {
	t.Parallel()
	w := newWorld()
	undone := w.mined(w.spend(w.mined(w.pay(0)), 0))
	check(t, w.Broadcast(w.pay(1)))
	c := w.client(t, spvnode.Bloom)
	c.sync(w.honestPeer(t))

	w.Reorg(1)
	peer := w.honestPeer(t)
	c.restart()
	c.sync(peer)
	c.expect(w.truth())
	if got := peer.Received().Messages; got["inv"]+got["tx"] > 0 {
		t.Errorf("the peer got %d inv and %d tx", got["inv"], got["tx"])
	}

	var stripped bytes.Buffer
	check(t, undone.SerializeNoWitness(&stripped))
	_, err := c.Broadcast(stripped.Bytes())
	expectError(t, err, "witness")
}

// Its inputs and outputs are strangers', so no watched script leads to its block.
func TestBroadcastOfAStrangersTransactionEndsWhenItIsMined(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		tx := w.Pay(w.NewWallet(testnet.P2TR).Script(0, 0), 50_000)
		peer := w.honestPeer(t)
		c := w.client(t, mode)
		c.run(peer)
		c.expect(w.truth())
		c.broadcast(tx)
		c.awaitTaken(tx, peer)
		w.MineMempool()
		c.expect(w.truth())
		if status := must(c.Delivery(tx.TxID())).Status; status != wallet.Confirmed {
			t.Errorf("the delivery says %s", status)
		}
	})
}

func TestOneSyncDeliversAStoredBroadcast(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		spend := w.spend(w.mined(w.pay(0)), 0)
		peer := w.honestPeer(t)
		c := w.client(t, mode)
		c.sync(peer)
		c.broadcast(spend)
		c.restart()
		c.sync(startProxy(t, peer, 200*time.Millisecond))
		if got := peer.Received(); len(got.Txs) == 0 {
			t.Errorf("the sync ended without serving it; the peer got %v", got.Messages)
		}
	})
}

func TestAbandonedBroadcastIsNotSentButCountsIfMined(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		spend := w.spend(w.mined(w.pay(0)), 0)
		peer := w.honestPeer(t)
		c := w.client(t, mode)
		c.sync(peer)
		c.broadcast(spend)
		check(t, c.Abandon(spend.TxID()))
		c.restart()
		c.sync(peer)
		c.expect(w.truth())
		if n := peer.Received().Messages["inv"]; n > 0 {
			t.Errorf("it was announced %d times", n)
		}
		w.mined(spend)
		c.sync(peer)
		c.expect(w.truth())
	})
}
