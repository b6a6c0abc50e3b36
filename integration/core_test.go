package integration

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// These tests run against a real Bitcoin Core, and skip where none is on PATH.

// bothFilters is a Core that serves BIP37 and BIP157.
func bothFilters(args ...string) testnet.BitcoindOptions {
	return testnet.BitcoindOptions{Bloom: true, CFilters: true, Args: args}
}

// skipWaits leaves out a test that mostly waits on Core's random timer.
func skipWaits(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("waits for Bitcoin Core's mempool timer")
	}
}

func TestCoreInEachSetting(t *testing.T) {
	t.Parallel()
	skipWaits(t)
	// unserved gives the modes that a setting rules out, with what the error must name.
	type unserved map[spvnode.Mode]string
	const bloomOn = "-peerbloomfilters=1"
	const compactOn = "-peerblockfilters=1"
	for name, setting := range map[string]struct {
		options  testnet.BitcoindOptions
		unserved unserved
		unborn   int  // blocks before the wallet's birthday
		mempool  bool // reaches a client in auto mode
	}{
		"default settings": {
			unserved: unserved{spvnode.Auto: bloomOn, spvnode.Bloom: bloomOn, spvnode.Compact: compactOn},
		},
		"BIP37 on": {
			options:  testnet.BitcoindOptions{Bloom: true},
			unserved: unserved{spvnode.Compact: compactOn},
			mempool:  true,
		},
		"compact filters on": {
			options:  testnet.BitcoindOptions{CFilters: true},
			unserved: unserved{spvnode.Bloom: bloomOn},
		},
		"blocks only": {options: bothFilters("-blocksonly")},
		"pruned":      {options: bothFilters("-prune=1"), unborn: 200, mempool: true},
		"an upload target": {
			options:  bothFilters("-maxuploadtarget=50M"),
			unserved: unserved{spvnode.Bloom: "-maxuploadtarget"},
		},
	} {
		parallel(t, name, func(t *testing.T) {
			w := world.Real()
			w.MineBlocks(setting.unborn, 0)
			watch := spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Birthday: spvnode.Birthday{Height: w.Height()}}
			w.Mined(w.SpendAll(w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))))
			coin := w.Mined(w.Payment(1))
			w.MineBlocks(10, 2)
			server := w.Bitcoind(t, setting.options)

			var served world.Nodes
			for _, mode := range []spvnode.Mode{spvnode.Auto, spvnode.Bloom, spvnode.Compact, spvnode.Full} {
				node := w.NewNode(t, mode)
				node.MustWatch(watch)
				if setting.unserved[spvnode.Bloom] == "-maxuploadtarget" {
					node.MayBlame(server) // it hangs up on a request for a merkle block
				}
				if hint, ruledOut := setting.unserved[mode]; !ruledOut {
					served = append(served, node)
				} else {
					_, err := node.TrySync(server)
					expectError(t, err, hint)
					node.ExpectUnsynced()
				}
			}
			served.Follow(server)
			served.Expect(w.WalletTruth())

			w.Mined(w.SpendHalf(coin, 1))
			server.CatchUp(t)
			served.Expect(w.WalletTruth())
			w.Reorg(2)
			w.MineMempool()
			server.CatchUp(t)
			served.Expect(w.WalletTruth())
			if setting.mempool {
				require.NoError(t, w.Broadcast(w.Payment(2)))
				server.CatchUp(t)
				served[0].Expect(w.WalletTruth())
			}
			for _, node := range served {
				if peers := node.MustStatus().Peers; len(peers) != 1 || !peers[0].Encrypted {
					t.Errorf("%s: the peers are %+v", node.Options.Mode, peers)
				}
				if evidence := node.Evidence(server); evidence != "" {
					t.Errorf("%s: Core did no wrong: %s", node.Options.Mode, evidence)
				}
			}
		})
	}
}

func TestPrunedCoreIsNotAskedForWhatItWouldHangUpOn(t *testing.T) {
	t.Parallel()
	w := world.Real()
	w.Mined(w.Payment(0))
	w.MineBlocks(300, 0)
	server := w.Bitcoind(t, bothFilters("-prune=1", "-debug=net"))
	for _, node := range w.NewNodes(t, w.Wallet.Address(0, 0)) {
		_, err := node.TrySync(server)
		expectError(t, err, "pruned")
		node.ExpectUnsynced()
	}
	expectNoMention(t, server.Log(), "NODE_NETWORK_LIMITED threshold")
}
