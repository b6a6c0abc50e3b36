package spvnode_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/wallet"
)

func TestEveryWayInChecksLabels(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		const seed = "abandon abandon abandon abandon abandon abandon abandon abandon abandon abandon abandon about"
		payment := w.Mined(w.Payment(0))
		n := w.WalletNode(t, spvnode.Compact)
		n.SyncWith(w.HonestPeer(t))
		good := wallet.Label{Type: "tx", Ref: strings.ToUpper(payment.TxID()), Label: "rent"}

		_, reservationErr := n.NewAddress(spvnode.AddressRequest{Label: seed})
		_, orderErr := n.NewOrder(t.Context(), spvnode.OrderRequest{Amount: 1000, Label: seed})
		for _, err := range []error{
			reservationErr,
			orderErr,
			n.SetLabels(good, wallet.Label{Type: "tx", Ref: payment.TxID(), Label: seed}),
			n.SetLabels(good, wallet.Label{Type: "tx", Ref: payment.TxID()[1:], Label: "mistyped"}),
			n.SetLabels(wallet.Label{Type: "tx", Ref: payment.TxID(), Label: strings.Repeat("x", 1<<20)}),
		} {
			require.ErrorIs(t, err, spvnode.ErrInvalid)
		}
		require.Empty(t, world.Must(n.Labels()))

		require.NoError(t, n.SetLabels(good))
		require.Equal(t, "rent", world.Must(n.History(""))[0].Label)
	})
}
