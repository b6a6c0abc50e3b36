package backup_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func restoreSkipping(n *world.Node, file []byte, count uint32) {
	world.Must(n.Restore(n.T.Context(), bytes.NewReader(file), spvnode.RestoreOptions{Skip: &count}))
}

func newOrder(n *world.Node, id string) spvnode.Order {
	return world.Must(n.NewOrder(n.T.Context(), spvnode.OrderRequest{ID: id, Amount: 1000}))
}

func TestRestoreSkipsInAWalletThatHasReservedHere(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		file := backupOf(w.WalletNode(t, spvnode.Compact))
		n := w.WalletNode(t, spvnode.Compact)
		reserve(n)
		restore(n, file)
		require.EqualValues(t, 1000, reserve(n).Index)
	})
}

func TestSkipCountsFromThePaymentsOnceTheyAreKnown(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		peer := w.HonestPeer(t)
		old := w.WalletNode(t, spvnode.Compact)
		reserve(old)
		w.Mined(w.Payment(9))
		old.SyncWith(peer)
		file := backupOf(old)
		for range 5 {
			reserve(old)
		}

		n := w.NewNode(t, spvnode.Compact)
		restoreSkipping(n, file, 8)
		reserve(n) // before the scan
		n.SyncWith(peer)
		require.EqualValues(t, 18, reserve(n).Index)
		w.Mined(w.Payment(18))
		n.SyncWith(peer)
		require.EqualValues(t, 19, reserve(n).Index)
	})
}

func TestAnOrderAfterASkipWaitsForItsAddressToBeSearched(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		n := w.NewNode(t, spvnode.Compact)
		restoreSkipping(n, backupOf(w.WalletNode(t, spvnode.Compact)), 250)
		w.Mined(w.Payment(400))
		w.Mined(w.Payment(651)) // where the skip ends, and past all that is derived
		n.Follow(w.HonestPeer(t))
		order := newOrder(n, "new")
		time.Sleep(time.Minute)
		require.NotEqual(t, w.Wallet.Address(0, 651), order.Address)
		require.Equal(t, spvnode.OrderUnpaid, world.Must(n.Order("new")).State)
	})
}

func TestRestoreIntoAScannedExclusiveWalletSearchesTheSkippedAddresses(t *testing.T) {
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		watch := spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Exclusive: true}
		old := w.NewNode(t, mode)
		old.MustWatch(watch)
		reserve(old)
		w.Mined(w.Payment(700))
		w.MineBlocks(400, 0)

		n := w.NewNode(t, mode)
		n.MustWatch(watch)
		peer := w.HonestPeer(t)
		n.SyncWith(peer)
		restore(n, backupOf(old))
		require.False(t, n.MustStatus().Synced)

		pruned := w.Peer(t, testnet.PeerOptions{Core: true, Pruned: true})
		n.Follow(pruned)
		time.Sleep(time.Minute)
		require.False(t, n.MustStatus().Synced)
		n.Stop()
		n.SyncWith(peer)
		n.Expect(w.WalletTruth())

		n.Follow(pruned)
		require.Equal(t, w.Wallet.Address(0, 1701), newOrder(n, "new").Address)
		time.Sleep(time.Minute)
		require.True(t, n.MustStatus().Synced)
	})
}

func TestOnePaymentNeverPaysARestoredOrderToo(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		peer := w.HonestPeer(t)
		old := w.WalletNode(t, spvnode.Compact)
		n := w.WalletNode(t, spvnode.Compact)
		old.SyncWith(peer)
		n.SyncWith(peer)
		require.Equal(t, newOrder(old, "before").Address, newOrder(n, "after").Address)
		newOrder(old, "unaffected")

		result := restore(n, backupOf(old))
		require.Equal(t, 1, result.Orders)
		require.Len(t, result.Notes, 1)
		require.Regexp(t, `"before".*"after"`, result.Notes[0])
		w.Mined(w.Payment(0))
		n.SyncWith(peer)
		require.Equal(t, spvnode.OrderPaid, world.Must(n.Order("after")).State)
		_, err := n.Order("before")
		require.ErrorIs(t, err, spvnode.ErrNotFound)
	})
}

func TestRestoreFreezesAndNeverUnfreezes(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		dust := w.Mined(w.Payment(0)).TxID() + ":0"
		savings := w.Mined(w.Payment(1)).TxID() + ":0"
		old := w.WalletNode(t, spvnode.Compact)
		require.NoError(t, old.SetLabels(
			wallet.Label{Type: "output", Ref: dust, Spendable: new(false)},
			wallet.Label{Type: "output", Ref: savings, Spendable: new(true)},
		))
		n := w.WalletNode(t, spvnode.Compact)
		n.SyncWith(w.HonestPeer(t))
		require.NoError(t, n.SetLabels(
			wallet.Label{Type: "output", Ref: dust, Label: "dust"},
			wallet.Label{Type: "addr", Ref: w.Wallet.Address(0, 1), Spendable: new(false)},
		))

		restore(n, backupOf(old))
		coins := world.Must(n.UTXOs(""))
		require.Len(t, coins, 2)
		for _, coin := range coins {
			require.True(t, coin.Frozen, coin.Address)
		}
		require.Contains(t, world.Must(n.Labels()), wallet.Label{Type: "output", Ref: dust, Label: "dust", Spendable: new(false)})
	})
}

// Version 0.2.0 stored any label.
func TestRestoreLeavesOutSecretsInLabels(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		seed := strings.Repeat("abandon ", 11) + "about"
		txid := w.Payment(0).TxID()
		old := w.WalletNode(t, spvnode.Compact)
		err := node.Of(old.Node).Update(func(s *node.State, b *store.Batch) error {
			b.Labels = s.Labels.Put(
				wallet.Label{Type: "tx", Ref: txid, Label: "rent", Origin: seed},
				wallet.Label{Type: "output", Ref: txid + ":0", Label: seed, Spendable: new(false)},
				wallet.Label{Type: "addr", Ref: w.Wallet.Address(0, 0), Label: seed},
				wallet.Label{Type: "xpub", Ref: seed, Label: "mine"},
			)
			return nil
		})
		require.NoError(t, err)

		n := w.NewNode(t, spvnode.Compact)
		result := restore(n, backupOf(old))
		require.ElementsMatch(t, []wallet.Label{
			{Type: "tx", Ref: txid, Label: "rent"},
			{Type: "output", Ref: txid + ":0", Spendable: new(false)},
		}, world.Must(n.Labels()))
		require.Len(t, result.Notes, 1)
		require.Contains(t, result.Notes[0], "4 labels")
		require.NotContains(t, string(backupOf(n)), "abandon")
	})
}

func TestRestoreDoesNotSendWhatWasAbandonedHere(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		peer := w.HonestPeer(t)
		ours := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		old := w.WalletNode(t, spvnode.Compact)
		old.SyncWith(peer)
		old.MustBroadcast(ours)
		file := backupOf(old)

		n := w.NewNode(t, spvnode.Compact)
		require.Equal(t, 1, restore(n, file).Transactions)
		require.NoError(t, n.Abandon(ours.TxID()))
		n.SyncWith(peer)
		require.Zero(t, restore(n, file).Transactions)
		require.Empty(t, readBackupTransactions(t, backupOf(n)))
	})
}

func TestRestoreDoesNotReviveAReplacedPayment(t *testing.T) {
	for name, bringBack := range restoreWays {
		t.Run(name, func(t *testing.T) {
			world.Run(t, func(t *testing.T, w *world.World) {
				peer := w.HonestPeer(t)
				coin := w.Mined(w.Payment(0))
				ours := w.SpendHalf(coin, 0)
				old := w.WalletNode(t, spvnode.Compact)
				old.SyncWith(peer)
				old.MustBroadcast(ours)
				w.Mined(w.SpendAll(coin))
				old.SyncWith(peer)

				n := w.NewNode(t, spvnode.Compact)
				bringBack(n, backupOf(old))
				require.Zero(t, world.Must(n.Balance("")).Unconfirmed)
				n.SyncWith(peer)
				n.Expect(w.WalletTruth(), ours)
			})
		})
	}
}
