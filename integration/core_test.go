package integration

import (
	"testing"

	"github.com/spvnode/spvnode"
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
	const bloomOn, compactOn = "-peerbloomfilters=1", "-peerblockfilters=1"
	for name, setting := range map[string]struct {
		options  testnet.BitcoindOptions
		unserved unserved
		unborn   int  // blocks before the wallet's birthday
		mempool  bool // reaches a client in auto mode
	}{
		"default settings":   {unserved: unserved{spvnode.Auto: bloomOn, spvnode.Bloom: bloomOn, spvnode.Compact: compactOn}},
		"BIP37 on":           {options: testnet.BitcoindOptions{Bloom: true}, unserved: unserved{spvnode.Compact: compactOn}, mempool: true},
		"compact filters on": {options: testnet.BitcoindOptions{CFilters: true}, unserved: unserved{spvnode.Bloom: bloomOn}},
		"blocks only":        {options: bothFilters("-blocksonly")},
		"pruned":             {options: bothFilters("-prune=1"), unborn: 200, mempool: true},
		"an upload target":   {options: bothFilters("-maxuploadtarget=50M"), unserved: unserved{spvnode.Bloom: "-maxuploadtarget"}},
	} {
		parallel(t, name, func(t *testing.T) {
			w := newWorld()
			w.MineBlocks(setting.unborn, 0)
			watch := spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Height: w.height()}}
			w.mined(w.sweep(w.mined(w.spend(w.mined(w.pay(0)), 0))))
			coin := w.mined(w.pay(1))
			w.MineBlocks(10, 2)
			server := w.bitcoind(t, setting.options)

			var served fleet
			for _, mode := range []spvnode.Mode{spvnode.Auto, spvnode.Bloom, spvnode.Compact, spvnode.Full} {
				c := newClient(t, mode)
				c.request(watch)
				if setting.unserved[spvnode.Bloom] == "-maxuploadtarget" {
					c.mayBlame(server) // it hangs up on a request for a merkle block
				}
				if hint, ruledOut := setting.unserved[mode]; !ruledOut {
					served = append(served, c)
				} else {
					_, err := c.trySync(server)
					expectError(t, err, hint)
					c.expectUnsynced()
				}
			}
			served.run(server)
			served.expect(w.truth())

			w.mined(w.spend(coin, 1))
			server.catchUp(t)
			served.expect(w.truth())
			w.Reorg(2)
			w.MineMempool()
			server.catchUp(t)
			served.expect(w.truth())
			if setting.mempool {
				check(t, w.Broadcast(w.pay(2)))
				server.catchUp(t)
				served[0].expect(w.truth())
			}
			for _, c := range served {
				if peers := c.status().Peers; len(peers) != 1 || !peers[0].Encrypted {
					t.Errorf("%s: the peers are %+v", c.options.Mode, peers)
				}
				if evidence := c.evidence(server); evidence != "" {
					t.Errorf("%s: Core did no wrong: %s", c.options.Mode, evidence)
				}
			}
		})
	}
}

func TestPrunedCoreIsNotAskedForWhatItWouldHangUpOn(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	w.MineBlocks(300, 0)
	server := w.bitcoind(t, bothFilters("-prune=1", "-debug=net"))
	for _, c := range newFleet(t, w.wallet.Address(0, 0)) {
		_, err := c.trySync(server)
		expectError(t, err, "pruned")
		c.expectUnsynced()
	}
	expectNoMention(t, server.Log(), "NODE_NETWORK_LIMITED threshold")
}
