package node_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestRefreshTimesOutOnAPeerThatRepeatsItself(t *testing.T) {
	for name, faults := range map[string]testnet.Faults{
		"it withholds transactions": {WithholdBodies: true},
		"it also hangs up":          {WithholdBodies: true, Disconnect: true, After: 5},
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			for i := range uint32(11) {
				w.Mined(w.Payment(i))
			}
			peer := w.BIP37Liar(t, faults)
			n := w.WalletNode(t, spvnode.Bloom)
			n.MayDropAny()
			n.MayBlame(peer)
			n.Follow(peer)

			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			defer cancel()
			err := node.Of(n.Node).RefreshAndWait(ctx, 2*time.Minute)
			require.ErrorContains(t, err, "no progress for 2m0s")
		})
	}
}
