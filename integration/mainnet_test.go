package integration

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/headerpeer"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

func TestKeyOfBlockNineOnBitcoinsFirstBlocks(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, base *world.World, mode spvnode.Mode) {
		w := newRealWorld(t, base)
		request, truth := w.miner(9, spvnode.Birthday{})
		require.Len(t, truth.History, 6)
		require.EqualValues(t, 18e8, truth.Balance)
		node := nodeOn(t, w.World, "mainnet", mode)
		node.MustWatch(request)
		if result := node.SyncWith(w.server); !result.Stale || len(node.Warnings("minimum chain work")) != 1 {
			t.Errorf("stale is %t, with the warnings %q", result.Stale, node.Warnings(""))
		}
		node.Restart()
		expectBelowMinimumWork(node, "", truth)
		expectProofs(node, w.Chain, truth)
		expectMention(t, node.MustStatus().Problem, "minimum chain work")
	})
}

func TestEachNetworkSyncsOnDefaultSettings(t *testing.T) {
	t.Parallel()
	// The real block 1, but for testnet4, which is served with none, and regtest.
	for network, first := range map[string]string{
		"mainnet": "010000006fe28c0ab6f1b372c1a6a246ae63f74f931e8365e15a089c68d6190000000000" +
			"982051fd1e4ba744bbbe680e1fee14677ba1a3c3540bf7b1cdb606e857233e0e61bc6649ffff001d01e36299",
		"testnet3": "0100000043497fd7f826957108f4a30fd9cec3aeba79972084e90ead01ea330900000000" +
			"bac8b0fa927c0ac8234287e33c5f74d38d354820e24756ad709d7038fc5f31f020e7494dffff001d03e4b672",
		"testnet4": "",
		"signet": "00000020f61eee3b63a380a477a063af32b2bbc97c9ff9f01f2c4225e973988108000000" +
			"f575c83235984e7dc4afc1f30944c170462e84437ab6f2d52e16878a79e4678bd1914d5fae77031eccf40700",
		"regtest": "",
	} {
		world.RunNamed(t, network, func(t *testing.T, w *world.World) {
			params := world.Must(spvnode.Config{Network: network}.Params())
			var headers []*wire.BlockHeader
			if first != "" {
				headers = append(headers, new(wire.BlockHeader))
				require.NoError(t, headers[0].Deserialize(hex.NewDecoder(strings.NewReader(first))))
			} else if network == "regtest" {
				headers = append(headers, &w.Block(1).Header)
			}
			peer := headerpeer.StartOn(world.Must(w.Network.NewHost().Listen("tcp", ":0")), params, headers)
			defer peer.Close()

			node := nodeOn(t, w, network, "")
			node.MustWatch(spvnode.WatchRequest{Item: "raw(0014" + strings.Repeat("ab", 20) + ")",
				Birthday: spvnode.Birthday{Height: 2}})
			result := node.SyncWith(peer)
			public := network != "regtest"
			if int(result.Height) != len(headers) || node.MustStatus().Synced == public || (public && !result.Stale) {
				t.Errorf("synced to %+v, and says %+v", result, node.MustStatus())
			}
			if warned := len(node.Warnings("minimum chain work")) > 0; warned != public {
				t.Errorf("warned %q", node.Warnings(""))
			}
		})
	}
}
