package integration

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// awaitFetched waits until the node has asked peer for a pending transaction
// that it offers, and has had the answer.
func (c *client) awaitFetched(peer *testnet.Peer, tx *wire.MsgTx) {
	c.t.Helper()
	received := func() int64 { return c.status().Messages[wire.CmdTx].Received }
	before := received()
	peer.SetFaults(testnet.Faults{Invented: []*wire.MsgTx{tx}})
	eventually(c.t, "the node to fetch "+tx.TxID(), func() bool { return received() > before })
}

// Scenario 28.
func TestInventedRivalStopsNoBroadcast(t *testing.T) {
	t.Parallel()
	w := newWorld()
	spend := w.spend(w.mined(w.pay(0)), 0)
	rival := wire.NewMsgTx(2)
	rival.AddTxIn(wire.NewTxIn(&spend.TxIn[0].PreviousOutPoint, nil, nil))
	rival.AddTxOut(wire.NewTxOut(1, []byte{txscript.OP_TRUE}))
	liar := w.peer(t, testnet.PeerOptions{RejectTxs: true})
	c := w.client(t, spvnode.Auto)
	c.run(liar)
	c.expect(w.truth())
	c.broadcast(spend)
	eventually(t, "the liar to fetch it", func() bool { return len(liar.Received().Txs) > 0 })
	liar.SetFaults(testnet.Faults{Invented: []*wire.MsgTx{rival}})
	eventually(t, "the rival", func() bool {
		return slices.ContainsFunc(must(c.History("")), func(tx spvnode.Transaction) bool { return tx.TxID == rival.TxID() })
	})

	c.restart()
	honest := w.btcd(t)
	c.run(honest)
	c.awaitTaken(spend, honest)
	must(honest.MineMempool(t.Context(), w.Chain))
	c.expect(w.truth(), rival)
}

// Scenario 29. A rescan that began again with each payment would never get far.
func TestRescanEndsThoughPaymentsKeepEnteringTheMempool(t *testing.T) {
	t.Parallel()
	const blocks = 1500
	w := newWorld()
	w.mined(w.pay(0))
	w.MineBlocks(blocks, 0)
	a, b := w.honestPeer(t), w.honestPeer(t)
	c := w.listClient(t, spvnode.Bloom)
	c.run(a, b)
	c.expect(w.truth())
	for _, peer := range []*testnet.Peer{a, b} {
		peer.SetFaults(testnet.Faults{Trickle: 4 * time.Millisecond})
	}
	before := c.status().Work.MerkleBlocks
	check(t, c.Rescan(nil))
	var paid time.Time
	eventually(t, "the rescan to end", func() bool {
		if time.Since(paid) > 2*time.Second {
			check(t, w.Broadcast(w.pay(0)))
			paid = time.Now()
		}
		return c.status().Synced
	})
	c.expect(w.truth())
	if fetched := c.status().Work.MerkleBlocks - before; fetched < 2*blocks || fetched > 3*blocks {
		t.Errorf("two peers sent %d merkle blocks for %d blocks", fetched, w.height())
	}
}

// Scenario 30.
func TestReplayFromBeforeTheBirthdayChangesNoConfirmedEntry(t *testing.T) {
	t.Parallel()
	w := newWorld()
	old := w.mined(w.pay(0))
	w.MineBlocks(8, 1)
	c := newClient(t, spvnode.Auto)
	c.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Height: w.height()}})
	w.mined(w.spend(old, 0))
	liar := w.honestPeer(t)
	c.run(liar)
	eventually(t, "the sync", func() bool { return c.status().Synced })
	before := c.ledger("")

	c.awaitFetched(liar, old)
	w.MineBlocks(1, 0) // comes after it on the connection
	eventually(t, "the next block", func() bool { return c.status().Scanned == w.height() })
	after := c.ledger("")
	if after.tip = before.tip; after.diff(before) != "" || must(c.Balance("")).Confirmed != 500_000 {
		t.Errorf("the ledger changed:\n%s", after.diff(before))
	}
}
