package backup_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/wallet"
)

// A spiedFile calls spy in the middle of each write, and after it.
type spiedFile struct {
	hooks.File
	spy func()
}

func (f spiedFile) Write(data []byte) (int, error) {
	half, err := f.File.Write(data[:len(data)/2])
	if err != nil {
		return half, err
	}
	f.spy()
	defer f.spy()
	rest, err := f.File.Write(data[half:])
	return half + rest, err
}

func TestRestoreIsWholeOrAbsentWhereverAKillComes(t *testing.T) {
	for name, restoreInto := range restoreWays {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			old := w.NewNode(t, spvnode.Compact, w.Wallet.Descriptor())
			world.Must(old.NewAddress(spvnode.AddressRequest{Label: "Order 1"}))
			world.Must(old.Consumer("webhook"))
			file := backupOf(old)

			n := w.NewNode(t, spvnode.Compact)
			n.Shut()
			var killed []string // copies of the data directory
			spy := func() {
				killed = append(killed, t.TempDir())
				require.NoError(t, os.CopyFS(killed[len(killed)-1], os.DirFS(n.Config.DataDir)))
			}
			hooks.Set(&n.Config, hooks.Hooks{Disk: func(f hooks.File) hooks.File { return spiedFile{File: f, spy: spy} }})
			n.Open()
			killed = nil
			restoreInto(n, file)
			n.Shut()
			require.Greater(t, len(killed), 10)

			n.SetSeed(1)
			for _, n.Config.DataDir = range killed {
				n.Open()
				if n.MustStatus().Watches == 0 {
					require.Empty(t, world.Must(n.Labels()))
					restoreInto(n, file)
				}
				require.Equal(t, world.Must(old.Labels()), world.Must(n.Labels()))
				require.Contains(t, n.MustStatus().Backlogs, "webhook")
				require.EqualValues(t, 1001, world.Must(n.Watches(""))[0].Reserved)
				n.Shut()
			}
			require.Empty(t, slices.Concat(n.Warnings("damaged"), n.Warnings("lost"), n.Warnings("kept")))
		})
	}
}

func databasePath(n *world.Node) string {
	return filepath.Join(filepath.Dir(secondCopyPath(n)), "ledger")
}

func TestRepairThatLosesTheLatestEventsGivesNoIDAgain(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		peer := w.HonestPeer(t)
		first := w.Mined(w.Payment(0))
		n := w.AddressNode(t, spvnode.Compact)
		n.SyncWith(peer)
		survives := n.MustStatus().LastEvent
		n.Shut()
		earlier := t.TempDir()
		require.NoError(t, os.CopyFS(earlier, os.DirFS(databasePath(n))))

		n.Open()
		w.MineBlocks(1, 0)
		n.SyncWith(peer)
		require.NoError(t, n.SetLabels(wallet.Label{Type: "tx", Ref: first.TxID(), Label: "rent"}))
		lost := n.MustStatus().LastEvent
		n.Shut()
		require.NoError(t, os.RemoveAll(databasePath(n)))
		require.NoError(t, os.CopyFS(databasePath(n), os.DirFS(earlier)))

		second := w.Mined(w.Payment(0))
		n.Open()
		n.SyncWith(peer)
		_, err := eventsAfter(n, lost)
		require.ErrorIs(t, err, spvnode.ErrEventsLost)
		tellsOfSecond := func(e spvnode.Event) bool { return e.TxID == second.TxID() }
		require.True(t, slices.ContainsFunc(world.Must(eventsAfter(n, survives)), tellsOfSecond))
	})
}

func TestConsumerGetsEveryPaymentDespiteADamagedEvent(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		var payments []*wire.MsgTx
		for range 60 {
			payments = append(payments, w.Mined(w.Payment(0)))
		}
		n := w.AddressNode(t, spvnode.Compact)
		world.Must(n.Consumer("webhook"))
		n.SyncWith(w.HonestPeer(t))
		n.Shut()
		for _, table := range world.Must(filepath.Glob(filepath.Join(databasePath(n), "*.ldb"))) {
			data := world.Must(os.ReadFile(table))
			if offset := bytes.Index(data, []byte(`"txid":"`+payments[30].TxID())); offset >= 0 {
				data[offset] ^= 1
				require.NoError(t, os.WriteFile(table, data, 0o600))
			}
		}

		n.Open()
		taken := consumed(n, "webhook")
		for _, payment := range payments {
			require.Contains(t, taken, "confirmed "+payment.TxID())
		}
		require.Equal(t, "confirmed "+payments[0].TxID(), taken[0])
		require.NotEmpty(t, n.Warnings("past events were damaged"))
	})
}
