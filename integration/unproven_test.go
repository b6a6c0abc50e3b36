package integration

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// awaitFetched waits until the node has asked peer for a pending transaction
// that it offers, and has had the answer.
func awaitFetched(node *world.Node, peer *world.Peer, tx *wire.MsgTx) {
	node.T.Helper()
	received := func() int64 { return node.MustStatus().Messages[wire.CmdTx].Received }
	before := received()
	peer.SetFaults(testnet.Faults{Invented: []*wire.MsgTx{tx}})
	world.Eventually(node.T, "the node to fetch "+tx.TxID(), func() bool { return received() > before })
}

func TestInventedRivalStopsNoBroadcast(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		rival := wire.NewMsgTx(2)
		rival.AddTxIn(wire.NewTxIn(&spend.TxIn[0].PreviousOutPoint, nil, nil))
		rival.AddTxOut(wire.NewTxOut(1, []byte{txscript.OP_TRUE}))
		liar := w.Peer(t, testnet.PeerOptions{RejectTxs: true})
		node := w.WalletNode(t, spvnode.Auto)
		node.Follow(liar)
		node.Expect(w.WalletTruth())
		node.MustBroadcast(spend)
		world.Eventually(t, "the liar to fetch it", func() bool { return len(liar.Received().Txs) > 0 })
		liar.SetFaults(testnet.Faults{Invented: []*wire.MsgTx{rival}})
		world.Eventually(t, "the rival", func() bool {
			return slices.ContainsFunc(world.Must(node.History("")),
				func(tx spvnode.Transaction) bool { return tx.TxID == rival.TxID() })
		})

		node.Restart()
		honest := w.HonestPeer(t)
		node.Follow(honest)
		awaitTaken(node, spend, honest)
		w.MineMempool()
		node.Expect(w.WalletTruth(), rival)
	})
}

// A rescan that began again with each payment would never get far.
func TestRescanEndsThoughPaymentsKeepEnteringTheMempool(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		const blocks = 1500
		w.Mined(w.Payment(0))
		w.MineBlocks(blocks, 0)
		a := w.HonestPeer(t)
		b := w.HonestPeer(t)
		node := w.AddressNode(t, spvnode.Bloom)
		node.Follow(a, b)
		node.Expect(w.WalletTruth())
		for _, peer := range []*world.Peer{a, b} {
			peer.SetFaults(testnet.Faults{Trickle: 4 * time.Millisecond})
		}
		before := node.MustStatus().Work.MerkleBlocks
		require.NoError(t, node.Rescan(nil))
		var paid time.Time
		world.Eventually(t, "the rescan to end", func() bool {
			if time.Since(paid) > 2*time.Second {
				require.NoError(t, w.Broadcast(w.Payment(0)))
				paid = time.Now()
			}
			return node.MustStatus().Synced
		})
		node.Expect(w.WalletTruth())
		if fetched := node.MustStatus().Work.MerkleBlocks - before; fetched < 2*blocks || fetched > 3*blocks {
			t.Errorf("two peers sent %d merkle blocks for %d blocks", fetched, w.Height())
		}
	})
}

func TestReplayFromBeforeTheBirthdayChangesNoConfirmedEntry(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		old := w.Mined(w.Payment(0))
		w.MineBlocks(8, 1)
		node := w.NewNode(t, spvnode.Auto)
		node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Birthday: spvnode.Birthday{Height: w.Height()}})
		w.Mined(w.SpendHalf(old, 0))
		liar := w.HonestPeer(t)
		node.Follow(liar)
		world.Eventually(t, "the sync", func() bool { return node.MustStatus().Synced })
		before := node.Ledger("")

		awaitFetched(node, liar, old)
		w.MineBlocks(1, 0) // comes after it on the connection
		world.Eventually(t, "the next block", func() bool { return node.MustStatus().Scanned == w.Height() })
		require.Empty(t, node.Ledger("").DiffMoney(before), "the ledger changed")
		require.EqualValues(t, 500_000, world.Must(node.Balance("")).Confirmed)
	})
}
