// Package ledger tests what a node says of its transactions, books and watches.
package ledger

import (
	"bytes"
	"context"
	"encoding/hex"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

func detailOf(node *world.Node, tx *wire.MsgTx) spvnode.TxDetail {
	return world.Must(node.Tx("", tx.TxID()))
}

func unconfirmedOf(node *world.Node) int64 { return world.Must(node.Balance("")).Unconfirmed }

func TestBroadcastIsSendingThenRefusedThenHeldThenConfirmed(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		node := w.WalletNode(t, spvnode.Bloom)
		node.SyncWith(w.HonestPeer(t))
		spend := w.SpendHalf(payment, 0)
		node.MustBroadcast(spend)
		require.Equal(t, spvnode.TxSending, detailOf(node, spend).State)
		require.Negative(t, unconfirmedOf(node))

		node.SyncWith(w.Peer(t, testnet.PeerOptions{MinFeeRate: 500_000}))
		node.Restart()
		refused := detailOf(node, spend)
		require.Equal(t, spvnode.TxRefused, refused.State)
		require.Equal(t, wallet.Dropped, refused.Status)
		require.Contains(t, refused.Reason, "fee")
		require.Zero(t, unconfirmedOf(node))
		require.Empty(t, world.Must(node.UTXOs(""))[0].PendingSpend)

		node.Follow(w.HonestPeer(t))
		time.Sleep(time.Minute)
		require.Equal(t, spvnode.TxInMempool, detailOf(node, spend).State)
		require.Empty(t, detailOf(node, spend).Reason)
		w.MineMempool()
		time.Sleep(time.Minute)
		require.Equal(t, spvnode.TxConfirmed, detailOf(node, spend).State)
		node.Expect(w.WalletTruth())
	})
}

func TestAbandoningAParentInventsNoMoney(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		node := w.WalletNode(t, spvnode.Bloom)
		node.SyncWith(w.HonestPeer(t))
		parent := w.SpendHalf(payment, 0)
		child := w.SpendHalf(parent, 1)
		node.MustBroadcast(parent)
		node.MustBroadcast(child)
		require.Equal(t, []string{child.TxID()}, detailOf(node, parent).Descendants)
		require.NoError(t, node.Abandon(parent.TxID()))
		node.Expect(w.WalletTruth())
		_, err := node.Tx("", child.TxID())
		require.ErrorIs(t, err, spvnode.ErrNotFound)
	})
}

func TestDoubleSpentPaymentNamesTheWinnerAndEndsAWait(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Payment(0)
		require.NoError(t, w.Broadcast(payment))
		node := w.WalletNode(t, spvnode.Bloom)
		peer := w.HonestPeer(t)
		node.SyncWith(peer)
		rival := w.Mined(w.DoubleSpend(payment))
		node.SyncWith(peer)
		lost := world.Must(node.History(""))[0]
		require.Equal(t, spvnode.TxConflicted, lost.State)
		require.Equal(t, rival.TxID(), lost.LostTo)
		require.Equal(t, spvnode.TxConfirmed, detailOf(node, rival).State)
		requireWaitEnds(t, node, payment, rival)
	})
}

func requireWaitEnds(t *testing.T, node *world.Node, loser, winner *wire.MsgTx) {
	t.Helper()
	result, err := waitAnHour(t, node, loser)
	require.ErrorIs(t, err, spvnode.ErrNotFound)
	require.ErrorContains(t, err, winner.TxID())
	require.False(t, result.Done)
}

func waitAnHour(t *testing.T, node *world.Node, tx *wire.MsgTx) (spvnode.WaitResult, error) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	return node.Wait(ctx, spvnode.WaitRequest{Target: tx.TxID(), Confirmations: 1})
}

func TestOnlyOurOwnPendingReplacementEndsAWait(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		require.NoError(t, w.Broadcast(spend))
		node := w.WalletNode(t, spvnode.Bloom)
		peer := w.HonestPeer(t)
		node.SyncWith(peer)
		rival := w.DoubleSpend(spend)
		require.NoError(t, w.Broadcast(rival))
		node.SyncWith(peer)
		require.Equal(t, spvnode.TxReplaced, detailOf(node, spend).State)
		_, err := waitAnHour(t, node, spend)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		ours := w.DoubleSpend(rival)
		node.MustBroadcast(ours)
		node.SyncWith(peer)
		requireWaitEnds(t, node, spend, ours)
	})
}

func TestTxAndHistorySayWhomWePaid(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Pay(w.Wallet.Script(0, 0), 100_000))
		landlord := w.NewWallet(testnet.P2TR)
		rent := w.Mined(spendAllBut(w, payment, 450, wire.NewTxOut(30_000, landlord.Script(0, 0))))
		node := w.WalletNode(t, spvnode.Bloom)
		node.SyncWith(w.HonestPeer(t))
		require.NoError(t, node.SetLabels(wallet.Label{Type: "addr", Ref: landlord.Address(0, 0), Label: "Landlord"}))
		node.Restart() // the history then comes from the summary

		want := []spvnode.Receipt{{Address: landlord.Address(0, 0), Amount: 30_000, Label: "Landlord"}}
		history := world.Must(node.History(""))
		require.Empty(t, history[0].Recipients.Items())
		require.Equal(t, want, history[1].Recipients.Items()[:1])
		require.Len(t, history[1].Recipients.Items(), 2)

		tx := detailOf(node, rent)
		require.Equal(t, history[1], tx.Transaction)
		require.EqualValues(t, 450, *tx.Fee)
		require.EqualValues(t, 100_000, *tx.Inputs[0].Value)
		require.Equal(t, w.Wallet.Address(0, 0), tx.Inputs[0].Address)
		require.False(t, tx.Outputs[0].Mine)
		require.True(t, tx.Outputs[1].Mine && tx.Outputs[1].Change)
		var decoded wire.MsgTx
		require.NoError(t, decoded.Deserialize(bytes.NewReader(world.Must(hex.DecodeString(tx.Hex)))))
		require.Equal(t, rent.TxID(), decoded.TxID())
		require.Nil(t, detailOf(node, payment).Inputs[0].Value)
		require.Equal(t, rent.TxID(), detailOf(node, payment).Outputs[0].SpentBy)

		for text, want := range map[string]int{
			"LANDL": 1, landlord.Address(0, 0)[20:]: 1, rent.TxID()[:12]: 1, "30,000": 1, "0.001": 1,
			"-0.0003045 BTC": 1, "bcrt1": 2, "nobody": 0, " ": 2,
		} {
			page, total, err := node.SearchHistory(t.Context(), "", text, 0, 1)
			require.NoError(t, err)
			require.Equal(t, want, total, text)
			require.Len(t, page, min(want, 1), text)
		}
	})
}

// spendAllBut spends the first output of from to outs, and the rest but for the fee
// to the wallet's first change address. With the fee that the chain sets aside for so
// many outputs, the last one, which it adds for a stranger, is empty.
func spendAllBut(w *world.World, from *wire.MsgTx, fee int64, outs ...*wire.TxOut) *wire.MsgTx {
	change := from.TxOut[0].Value - fee
	for _, out := range outs {
		change -= out.Value
	}
	outs = append(outs, wire.NewTxOut(change, w.Wallet.Script(1, 0)))
	return w.Spend([]testnet.Coin{testnet.CoinOf(from, 0)}, outs...)
}
