package node_test

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// restartWithDamage flips a bit of text in the node's table files. Opening reads neither
// events nor old headers, so it does not notice damage to those.
func restartWithDamage(t *testing.T, n *world.Node, text []byte) {
	t.Helper()
	n.Restart() // which moves the latest writes into a table
	n.Shut()
	damaged := false
	for _, path := range world.Must(filepath.Glob(filepath.Join(world.Must(n.Config.Dir()), "store", "ledger", "*.ldb"))) {
		table := world.Must(os.ReadFile(path))
		if at := bytes.Index(table, text); at >= 0 {
			table[at] ^= 1
			require.NoError(t, os.WriteFile(path, table, 0o600))
			damaged = true
		}
	}
	require.True(t, damaged, "no table holds it")
	n.Open()
	require.Empty(t, n.Warnings("damaged"))
}

func TestDamagedEventIsRepairedUnderARunAndAConsumer(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		peer := w.HonestPeer(t)
		n := w.WalletNode(t, spvnode.Bloom)
		world.Must(n.Consumer("webhook"))
		var payments []*wire.MsgTx
		for range 200 {
			payments = append(payments, w.Pay(w.Wallet.Script(0, 0), 1000))
		}
		w.Mine(payments...)
		n.SyncWith(peer)
		restartWithDamage(t, n, []byte(`"txid":"`+payments[100].TxID()))
		n.Follow(peer)

		untold := make(map[string]bool)
		for _, tx := range payments {
			untold[tx.TxID()] = true
		}
		later := w.Payment(1)
		ctx, stop := context.WithTimeout(t.Context(), time.Hour)
		defer stop()
		require.NoError(t, world.Must(n.Consumer("webhook")).Run(ctx, func(_ context.Context, event spvnode.Event) error {
			wasUntold := untold[event.TxID]
			delete(untold, event.TxID)
			if wasUntold && len(untold) == 0 {
				w.Mine(later)
			}
			if event.TxID == later.TxID() {
				stop()
			}
			return nil
		}))
		assert.Empty(t, untold)
		assert.ErrorIs(t, ctx.Err(), context.Canceled, "the run did not go on")
		assert.NotEmpty(t, n.Warnings("damaged"))
		n.Expect(w.WalletTruth())
	})
}

func TestDamagedHeadersAreFetchedAgainUnderARun(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(2000, 0)
		payment := w.Mined(w.Payment(0))
		neighbour := w.Mine().Header.MerkleRoot
		w.MineBlocks(2500, 0)
		peer := w.HonestPeer(t)
		n := w.WalletNode(t, spvnode.Bloom)
		n.SyncWith(peer)
		proof := world.Must(n.Proof(payment.TxID()))
		restartWithDamage(t, n, neighbour[:])
		n.Follow(peer)
		require.NoError(t, n.WaitSynced(t.Context(), ""))
		assert.NotEmpty(t, n.Warnings("damaged"))
		n.Expect(w.WalletTruth())
		assert.Equal(t, []string{payment.TxID()}, world.Must(n.VerifyProof(proof)).TxIDs)
	})
}

// The repair loses the headers that the reader has come to, and the peers that it began with.
func TestASearchAndChangedPeersOutlastARepair(t *testing.T) {
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		w.MineBlocks(400-int(w.Height()), 0)
		damaged := w.Mine().Header
		w.MineBlocks(700, 0) // the request for headers then names no block on the damaged page
		payment := w.Mined(w.Payment(0))
		from := w.Height()
		w.MineBlocks(3, 0)
		spend := w.Mined(w.SpendAll(payment))
		dropped := w.HonestPeer(t)
		added := w.HonestPeer(t)
		n := w.NewNode(t, mode)
		n.SyncWith(dropped)
		restartWithDamage(t, n, damaged.MerkleRoot[:])
		n.Follow(dropped)

		ctx, cancel := context.WithTimeout(t.Context(), world.Patience)
		defer cancel()
		require.NoError(t, n.AddPeer(ctx, added.Addr()))
		require.NoError(t, n.DropPeer(ctx, dropped.Addr()))
		search := world.Must(n.Search(ctx, spvnode.SearchQuery{From: from, Scripts: [][]byte{w.Wallet.Script(0, 0)}}))
		defer search.Close()
		assert.Equal(t, payment.TxHash(), world.Must(search.Next(ctx)).Txs[0].TxHash())
		require.Empty(t, n.Warnings("damaged"))

		assert.Equal(t, damaged, world.Must(n.HeaderOf(ctx, damaged.BlockHash())).BlockHeader)
		require.NotEmpty(t, n.Warnings("damaged"))
		event := world.Must(search.Next(ctx))
		require.Len(t, event.Txs, 1)
		assert.Equal(t, spend.WitnessHash(), event.Txs[0].WitnessHash())
		peers := n.MustStatus().Peers
		require.Len(t, peers, 1)
		assert.Equal(t, added.Addr(), peers[0].Addr)
	})
}

func TestBanOutlastsARepair(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(400-int(w.Height()), 0)
		damaged := w.Mine().Header
		w.MineBlocks(700, 0)
		banned := w.HonestPeer(t)
		kept := w.HonestPeer(t)
		n := w.NewNode(t, spvnode.Bloom)
		n.MayBlame(banned)
		n.SyncWith(kept)
		restartWithDamage(t, n, damaged.MerkleRoot[:])
		n.Follow(banned, kept)
		require.NoError(t, n.BanPeer(t.Context(), banned.Addr()))
		require.Empty(t, n.Warnings("damaged"))

		world.Must(n.HeaderOf(t.Context(), damaged.BlockHash()))
		require.NotEmpty(t, n.Warnings("damaged"))
		synctest.Wait()
		peers := n.MustStatus().Peers
		require.Len(t, peers, 1)
		assert.Equal(t, kept.Addr(), peers[0].Addr)
	})
}
