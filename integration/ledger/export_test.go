package ledger

import (
	"fmt"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// exported returns the books in brief, and requires that they end with the balance.
func exported(t *testing.T, node *world.Node, request spvnode.ExportRequest) []string {
	t.Helper()
	rows := world.Must(node.Export(t.Context(), request))
	var lines []string
	for _, r := range rows {
		require.Equal(t, r.Payment-r.Fee, r.Amount)
		line := fmt.Sprintf("%s %s %q %q %d-%d=%d", r.Wallet, r.Type, r.Order, r.Label, r.Payment, r.Fee, r.Balance)
		lines = append(lines, line)
	}
	if request.Until.IsZero() {
		require.Equal(t, world.Must(node.Balance(request.Wallet)).Confirmed, rows[len(rows)-1].Balance)
	}
	return lines
}

func TestExportHasARowForEachPaymentAndAddsUp(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		savings := w.NewWallet(testnet.P2TR)
		node := w.WalletNode(t, spvnode.Bloom)
		node.MustWatch(spvnode.WatchRequest{Item: savings.Descriptor(), Wallet: "savings"})
		peer := w.HonestPeer(t)
		node.SyncWith(peer)
		for _, id := range []string{"100", "101"} {
			request := spvnode.OrderRequest{ID: id, Amount: 1000, Label: "Order " + id}
			world.Must(node.NewOrder(t.Context(), request))
		}
		both := w.Mined(w.PayMany(
			wire.NewTxOut(100_000, w.Wallet.Script(0, 0)),
			wire.NewTxOut(200_000, w.Wallet.Script(0, 1)),
		))
		w.MineBlocks(10, 0) // so that the next has a later time
		supplier := wire.NewTxOut(30_000, w.NewWallet(testnet.P2WPKH).Script(0, 0))
		spend := w.Mined(spendAllBut(w, both, 500, supplier, wire.NewTxOut(20_000, savings.Script(0, 0))))
		require.NoError(t, node.SetLabels(wallet.Label{Type: "tx", Ref: spend.TxID(), Label: "March"}))

		// Neither a pending payment nor one that lost has a row.
		lost := w.Payment(2)
		require.NoError(t, w.Broadcast(lost, w.Payment(3)))
		node.SyncWith(peer)
		w.Mine(w.DoubleSpend(lost))
		node.SyncWith(peer)

		all := []string{
			`default received "100" "Order 100" 100000-0=100000`,
			`default received "101" "Order 101" 200000-0=300000`,
			`default sent "" "March" -30000-500=269500`,
			`default transfer "" "March" -20000-0=249500`,
			`savings transfer "" "March" 20000-0=269500`,
		}
		require.Equal(t, all, exported(t, node, spvnode.ExportRequest{}))
		require.Equal(t, []string{`savings received "" "March" 20000-0=20000`},
			exported(t, node, spvnode.ExportRequest{Wallet: "savings"}))
		spent := detailOf(node, spend).Time
		require.Equal(t, all[2:], exported(t, node, spvnode.ExportRequest{Since: spent}))
		require.Equal(t, all[:2], exported(t, node, spvnode.ExportRequest{Until: spent}))

		_, err := node.Export(t.Context(), spvnode.ExportRequest{Since: spent, Until: spent})
		require.ErrorIs(t, err, spvnode.ErrInvalid)
		_, err = node.Export(t.Context(), spvnode.ExportRequest{Wallet: "typo"})
		require.ErrorIs(t, err, spvnode.ErrNotFound)
	})
}
