package integration

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func awaitTaken(node *world.Node, tx *wire.MsgTx, by world.Server) {
	node.T.Helper()
	world.Eventually(node.T, "the peer to take the transaction", func() bool {
		return slices.Contains(world.Must(node.Delivery(tx.TxID())).Taken, by.Addr())
	})
}

func TestBroadcastSpendIsMinedByBtcd(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := world.Real()
		node := w.NewNode(t, mode)
		var wallets []*testnet.Wallet
		var spends []*wire.MsgTx
		for _, kind := range testnet.Kinds() {
			w.Wallet = w.NewWallet(kind)
			wallets = append(wallets, w.Wallet)
			spends = append(spends, w.SpendHalf(w.Mined(w.Payment(0)), 0))
			node.WatchItems(w.Wallet.Descriptor())
		}
		server := w.Btcd(t)
		node.Follow(server)
		want := w.TruthOf(wallets...)
		node.Expect(want)

		for _, spend := range spends {
			node.MustBroadcast(spend)
			want.Pending = append(want.Pending, testnet.Entry{TxID: spend.TxHash(), Net: -500_000})
		}
		if got, want := node.Ledger("").Unconfirmed, world.TrueLedger(want).Unconfirmed; !slices.Equal(got, want) {
			t.Errorf("they are not pending at once:\n got %q\nwant %q", got, want)
		}
		for _, spend := range spends {
			awaitTaken(node, spend, server)
		}
		if block := world.Must(server.MineMempool(t.Context(), w.Chain)); len(block.Transactions) != 1+len(spends) {
			t.Fatalf("btcd mined %d transactions", len(block.Transactions))
		}
		node.Expect(w.TruthOf(wallets...))
		if status := world.Must(node.Delivery(spends[0].TxID())).Status; status != wallet.Confirmed {
			t.Errorf("the delivery says %s", status)
		}
	})
}

func TestBroadcastIsSentAgainAfterARestartWithItsWitness(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		deaf := w.Peer(t, testnet.PeerOptions{RejectTxs: true})
		node := w.WalletNode(t, mode)
		node.SyncWith(deaf)
		node.MustBroadcast(spend) // with no peer
		node.Restart()
		node.Follow(deaf)
		world.Eventually(t, "the refusal", func() bool { return len(world.Must(node.Delivery(spend.TxID())).Rejected) > 0 })
		if d := world.Must(node.Delivery(spend.TxID())); len(d.Taken) > 0 || d.Status != wallet.Dropped {
			t.Errorf("after a refusal: %+v", d)
		}

		node.Restart()
		core := w.Peer(t, testnet.PeerOptions{Core: true})
		node.Follow(core)
		awaitTaken(node, spend, core)
		w.MineMempool()
		node.Expect(w.WalletTruth())

		w.Reorg(1)
		node.Expect(w.WalletTruth())
		awaitTaken(node, spend, core) // it is ours to send again once it is undone
		for _, tx := range slices.Concat(deaf.Received().Txs, core.Received().Txs) {
			if tx.WitnessHash() != spend.WitnessHash() {
				t.Errorf("a peer got %s with another witness, or none", tx.TxID())
			}
		}
	})
}

func TestTransactionHeldWithoutItsWitnessIsNeverSentOn(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		undone := w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))
		require.NoError(t, w.Broadcast(w.Payment(1)))
		node := w.WalletNode(t, spvnode.Bloom)
		node.SyncWith(w.HonestPeer(t))

		w.Reorg(1)
		peer := w.HonestPeer(t)
		node.Restart()
		node.SyncWith(peer)
		node.Expect(w.WalletTruth())
		if got := peer.Received().Messages; got["inv"]+got["tx"] > 0 {
			t.Errorf("the peer got %d inv and %d tx", got["inv"], got["tx"])
		}

		var stripped bytes.Buffer
		require.NoError(t, undone.SerializeNoWitness(&stripped))
		_, err := node.Broadcast(stripped.Bytes())
		expectError(t, err, "witness")
	})
}

// Its inputs and outputs are strangers', so no watched script leads to its block.
func TestBroadcastOfAStrangersTransactionEndsWhenItIsMined(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		tx := w.Pay(w.NewWallet(testnet.P2TR).Script(0, 0), 50_000)
		peer := w.HonestPeer(t)
		node := w.WalletNode(t, mode)
		node.Follow(peer)
		node.Expect(w.WalletTruth())
		node.MustBroadcast(tx)
		awaitTaken(node, tx, peer)
		w.MineMempool()
		node.Expect(w.WalletTruth())
		if status := world.Must(node.Delivery(tx.TxID())).Status; status != wallet.Confirmed {
			t.Errorf("the delivery says %s", status)
		}
	})
}

func TestOneSyncDeliversAStoredBroadcast(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		peer := w.HonestPeer(t)
		node := w.WalletNode(t, mode)
		node.SyncWith(peer)
		node.MustBroadcast(spend)
		node.Restart()
		node.SyncWith(peer.Away(200 * time.Millisecond))
		if got := peer.Received(); len(got.Txs) == 0 {
			t.Errorf("the sync ended without serving it; the peer got %v", got.Messages)
		}
	})
}

func TestAbandonedBroadcastIsNotSentButCountsIfMined(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		peer := w.HonestPeer(t)
		node := w.WalletNode(t, mode)
		node.SyncWith(peer)
		node.MustBroadcast(spend)
		require.NoError(t, node.Abandon(spend.TxID()))
		node.Restart()
		node.SyncWith(peer)
		node.Expect(w.WalletTruth())
		if n := peer.Received().Messages["inv"]; n > 0 {
			t.Errorf("it was announced %d times", n)
		}
		w.Mined(spend)
		node.SyncWith(peer)
		node.Expect(w.WalletTruth())
	})
}
