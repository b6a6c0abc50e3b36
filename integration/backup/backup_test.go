// Package backup_test restores backups into whole nodes.
package backup_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func backupOf(n *world.Node) []byte {
	var file bytes.Buffer
	require.NoError(n.T, n.Backup(&file))
	return file.Bytes()
}

func restore(n *world.Node, file []byte) spvnode.RestoreResult {
	result, err := n.Restore(n.T.Context(), bytes.NewReader(file), spvnode.RestoreOptions{})
	require.NoError(n.T, err)
	return result
}

func secondCopyPath(n *world.Node) string {
	return filepath.Join(n.Config.DataDir, "regtest", "store", "watches.backup")
}

// restoreWays bring a file into a node that watches nothing.
var restoreWays = map[string]func(*world.Node, []byte){
	"restore": func(n *world.Node, file []byte) { restore(n, file) },
	"copy": func(n *world.Node, file []byte) {
		n.Shut()
		require.NoError(n.T, os.WriteFile(secondCopyPath(n), file, 0o600))
		n.Open()
	},
}

func reserve(n *world.Node) spvnode.Reservation {
	return world.Must(n.NewAddress(spvnode.AddressRequest{}))
}

// eventsAfter returns the stored events after one, or why they are refused.
func eventsAfter(n *world.Node, after uint64) ([]spvnode.Event, error) {
	ctx, cancel := context.WithTimeout(n.T.Context(), time.Second)
	defer cancel()
	var events []spvnode.Event
	for event, err := range n.Events(ctx, after) {
		if err != nil {
			return events, err
		}
		events = append(events, event)
	}
	return events, nil
}

// consumed returns the events that a consumer has waiting, as their types and txids.
func consumed(n *world.Node, name string) []string {
	ctx, cancel := context.WithTimeout(n.T.Context(), time.Second)
	defer cancel()
	var taken []string
	require.NoError(n.T, world.Must(n.Consumer(name)).Run(ctx, func(_ context.Context, e spvnode.Event) error {
		taken = append(taken, fmt.Sprint(e.Type, " ", e.TxID))
		return nil
	}))
	return taken
}

func TestRestoreBringsBackAShop(t *testing.T) {
	for name, restoreInto := range restoreWays {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			peer := w.HonestPeer(t)
			funding := w.Mined(w.Payment(0))
			old := w.WalletNode(t, spvnode.Compact)
			old.SyncWith(peer)
			world.Must(old.Consumer("webhook"))
			require.NoError(t, old.SetConfirmations(2))
			order := world.Must(old.NewOrder(t.Context(), spvnode.OrderRequest{ID: "A-1", Amount: 1000, Label: "Order 1"}))
			frozen := wallet.Label{Type: "output", Ref: funding.TxID() + ":0", Spendable: new(false)}
			require.NoError(t, old.SetLabels(frozen))
			ours := w.SpendHalf(funding, 0)
			old.MustBroadcast(ours)
			file := backupOf(old)

			// After the backup, the shop goes on until its disk dies.
			var latest spvnode.Reservation
			for range 50 {
				latest = reserve(old)
			}
			w.MineBlocks(1, 0)
			old.SyncWith(peer)
			savedPlace := old.MustStatus().LastEvent
			labels := world.Must(old.Labels())
			old.Shut()
			orderPayment := w.Mined(w.Payment(1))
			w.Mined(w.Payment(latest.Index))
			w.MineBlocks(2, 0)

			n := w.NewNode(t, spvnode.Compact)
			n.SyncWith(peer) // its own first event has the ID 1
			restoreInto(n, file)
			require.Equal(t, labels, world.Must(n.Labels()))
			require.Empty(t, append(n.Warnings("damaged"), n.Warnings("lost")...))
			n.Restart()
			n.SyncWith(peer)

			n.Expect(w.WalletTruth())
			require.Contains(t, fmt.Sprint(world.Must(n.History(""))), ours.TxID())
			restored := world.Must(n.Order("A-1"))
			require.Equal(t, order.Address, restored.Address)
			require.Equal(t, spvnode.OrderPaid, restored.State)
			require.EqualValues(t, latest.Index+1001, reserve(n).Index)

			for place := uint64(1); place <= savedPlace; place++ {
				_, err := eventsAfter(n, place)
				require.ErrorIs(t, err, spvnode.ErrEventsLost)
			}
			all := world.Must(eventsAfter(n, 0))
			require.Equal(t, n.MustStatus().LastEvent, all[len(all)-1].ID)
			require.Equal(t, all[1:], world.Must(eventsAfter(n, all[0].ID)))
			missed := []string{"confirmed " + orderPayment.TxID(), "settled " + orderPayment.TxID()}
			require.Subset(t, consumed(n, "webhook"), missed)
			require.Empty(t, consumed(n, "webhook"))
			require.Empty(t, consumed(n, "another"))
		})
	}
}

func TestRestoreOfAWalletWithoutReservationsSkipsOnlyForThem(t *testing.T) {
	for name, restoreInto := range restoreWays {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			old := w.WalletNode(t, spvnode.Compact)
			n := w.NewNode(t, spvnode.Compact)
			restoreInto(n, backupOf(old))
			require.Equal(t, world.Must(old.NextAddress("")), world.Must(n.NextAddress("")))

			w.Mined(w.Payment(300)) // reserved after the backup, and far past the gap
			n.SyncWith(w.HonestPeer(t))
			n.Expect(w.WalletTruth())
			require.EqualValues(t, 1301, reserve(n).Index)
			require.EqualValues(t, 1302, reserve(n).Index)
		})
	}
}

func TestRestoreIntoARunningNodeReplacesNothing(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		n := w.WalletNode(t, spvnode.Compact)
		n.MustWatch(spvnode.WatchRequest{Item: w.NewWallet(testnet.P2TR).Address(0, 0), Wallet: "other"})
		n.Follow(w.HonestPeer(t))
		n.Expect(w.WalletTruth())
		label := wallet.Label{Type: "tx", Ref: payment.TxID(), Label: "yesterday"}
		require.NoError(t, n.SetLabels(label))
		first := reserve(n)
		yesterday := backupOf(n)
		label.Label = "today"
		require.NoError(t, n.SetLabels(label))

		nothingAdded := spvnode.RestoreResult{Kept: 1, Skipped: map[string]uint32{}, Notes: []string{}}
		require.Equal(t, nothingAdded, restore(n, yesterday))
		require.Equal(t, first.Index+1, reserve(n).Index)

		world.Must(n.Unwatch("default"))
		place := n.MustStatus().LastEvent
		require.Equal(t, 2, restore(n, yesterday).Watches)
		n.Expect(w.WalletTruth())
		require.Equal(t, []wallet.Label{label}, world.Must(n.Labels()))
		require.Equal(t, first.Index+1001, reserve(n).Index)
		require.Equal(t, place+1, world.Must(eventsAfter(n, place))[0].ID)
	})
}

func TestRestoreKeepsAnOpenStreamOfEvents(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		n := w.NewNode(t, spvnode.Compact)
		n.Follow(w.HonestPeer(t))
		world.Eventually(t, "the first event", func() bool { return n.MustStatus().LastEvent > 0 })
		told := make(chan error, 1)
		go func() {
			for event, err := range n.Events(t.Context(), 1) {
				if err != nil || event.TxID == payment.TxID() {
					told <- err
					return
				}
			}
		}()
		synctest.Wait()
		restore(n, backupOf(w.WalletNode(t, spvnode.Compact)))
		require.NoError(t, <-told)
	})
}

func TestRestoreRefusesAnotherWalletOfTheSameName(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		n := w.NewNode(t, spvnode.Compact, w.NewWallet(testnet.P2TR).Address(0, 0))
		before := backupOf(n)
		other := backupOf(w.WalletNode(t, spvnode.Compact))
		_, err := n.Restore(t.Context(), bytes.NewReader(other), spvnode.RestoreOptions{})
		require.ErrorIs(t, err, spvnode.ErrInvalid)
		require.Equal(t, before, backupOf(n))
	})
}

func TestRestoreKeepsABirthdayThatARescanMovedBack(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		peer := w.HonestPeer(t)
		w.Mined(w.Payment(0))
		w.MineBlocks(100, 0)
		old := w.NewNode(t, spvnode.Compact)
		old.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Address(0, 0), Birthday: spvnode.Birthday{Date: time.Now()}})
		old.SyncWith(peer)
		require.NoError(t, old.Rescan(&spvnode.Birthday{Height: 1}))

		n := w.NewNode(t, spvnode.Compact)
		restore(n, backupOf(old))
		n.SyncWith(peer)
		require.Equal(t, world.Must(old.Watches("")), world.Must(n.Watches("")))
		n.Expect(w.WalletTruth())
	})
}

func TestReleasedBackupsAreRestored(t *testing.T) {
	for _, release := range []string{"v0.1.0", "v0.2.0"} {
		for name, restoreInto := range restoreWays {
			world.RunNamed(t, release+" "+name, func(t *testing.T, w *world.World) {
				whole := w.NewNode(t, spvnode.Compact)
				whole.Shut()
				whole.Config.DataDir = t.TempDir()
				require.NoError(t, os.CopyFS(whole.Config.DataDir, os.DirFS(filepath.Join("../../testdata", release))))
				file := world.Must(os.ReadFile(secondCopyPath(whole)))
				whole.Open()

				n := w.NewNode(t, spvnode.Compact)
				restoreInto(n, file)
				require.Equal(t, world.Must(whole.Labels()), world.Must(n.Labels()))
				want := world.Must(whole.Watches(""))
				got := world.Must(n.Watches(""))
				require.Len(t, got, len(want))
				for i := range want {
					require.Equal(t, want[i].Descriptor, got[i].Descriptor)
					require.Equal(t, want[i].Birthday, got[i].Birthday)
				}
				require.Len(t, readBackupTransactions(t, backupOf(n)), 1)
				require.Greater(t, reserve(n).Index, uint32(999))

				// Such a backup does not say whether there was a webhook.
				n.SyncWith(w.HonestPeer(t))
				require.NotEmpty(t, consumed(n, "webhook"))
			})
		}
	}
}

func readBackupTransactions(t *testing.T, file []byte) []*wallet.Record {
	backup, err := store.ReadBackup(bytes.NewReader(file), "regtest")
	require.NoError(t, err)
	return backup.Transactions
}
