package integration

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// fetched counts, at the socket, the answers about blocks.
func fetched(result spvnode.SyncResult) (merkle, filters, whole int64) {
	m := result.Messages
	return m[wire.CmdMerkleBlock].Received, m[wire.CmdCFilter].Received, m[wire.CmdBlock].Received
}

func TestOnlyAReplacedBlockIsScannedAgainAfterChangesOfMode(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.Payment(0))
		peer := w.HonestPeer(t)
		node := w.AddressNode(t, spvnode.Compact)
		node.Options.KeepFilters = -1
		node.SyncWith(peer)
		expect := func(mode spvnode.Mode, blocks int64) {
			t.Helper()
			node.Restart()
			node.Options.Mode = mode
			if merkle, filters, whole := fetched(node.SyncWith(peer)); merkle+filters+whole != blocks {
				t.Errorf("%s: %d merkle blocks, %d filters and %d whole blocks for %d new blocks", mode, merkle,
					filters, whole, blocks)
			}
			node.Expect(w.WalletTruth())
		}
		w.MineBlocks(3000, 0)
		expect(spvnode.Bloom, 3000)
		w.MineBlocks(1, 0)
		expect(spvnode.Compact, 1)
		w.Fork(1)
		w.MineBlocks(2, 0)
		expect(spvnode.Compact, 2)
		expect(spvnode.Bloom, 0)
	})
}

func TestWatchGivenAHeightAndADateTakesTheEarlier(t *testing.T) {
	t.Parallel()
	const dated = 700
	for name, test := range map[string]struct{ height, from, to int32 }{
		"the height is earlier": {400, 400, 400},
		"the date is earlier":   {800_000, dated - 30, dated}, // a date allows for clocks that are two hours off
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			w = w.NewChain(testnet.ChainOptions{Seed: 1, History: 1000})
			w.MineBlocks(800, 0)
			w.Mined(w.Payment(0))
			date := w.Block(dated).Header.Timestamp.Add(time.Second)
			node := w.NewNode(t, spvnode.Bloom)
			for _, birthday := range []spvnode.Birthday{{Height: test.height}, {Date: date}} {
				node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Address(0, 0), Birthday: birthday})
			}
			node.Restart()
			merkle, _, _ := fetched(node.SyncWith(w.HonestPeer(t)))
			node.Expect(w.WalletTruth())
			if from := node.MustStatus().ScanFrom; from < test.from || from > test.to ||
				merkle != int64(w.Height()-from+1) {
				t.Errorf("scanned %d blocks from %d, want it to begin at %d to %d", merkle, from, test.from, test.to)
			}
		})
	}
}

func TestFirstWalletFollowsTheTipWhileASecondScans4000Blocks(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		second := w.NewWallet(testnet.P2TR)
		w.Mined(w.Pay(second.Script(0, 0), 70_000))
		w.MineBlocks(4000, 0)
		peer := w.FaultyPeer(t, testnet.Faults{Trickle: 8 * time.Millisecond})
		node := w.NewNode(t, spvnode.Auto)
		node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Wallet: "first",
			Birthday: spvnode.Birthday{Height: w.Height() - 50}})
		node.Follow(peer)
		node.Expect(w.WalletTruth())

		node.MustWatch(spvnode.WatchRequest{Item: second.Descriptor(), Wallet: "second"})
		world.Eventually(t, "the second wallet's scan to be under way",
			func() bool { return world.Must(node.Balance("second")).Confirmed > 0 })
		start := time.Now()
		w.Mined(w.Payment(0))
		want := w.WalletTruth().Balance
		world.Eventually(t, "the payment", func() bool {
			b := world.Must(node.Balance("first"))
			return b.Synced && b.Confirmed == want
		})
		require.Less(t, time.Since(start), 5*time.Second)
		if b := world.Must(node.Balance("second")); b.Synced || b.Height > w.Height()/2 {
			t.Errorf("it had to wait for the second wallet, which has come to %d", b.Height)
		}
		node.ExpectUnsynced()
	})
}

func TestRestoreOf5000UsedAddressesPassesOverTheChainAboutTwice(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		if testing.Short() {
			t.Skip("derives over 5,000 keys in each mode")
		}
		const blocks = 10_000
		const busyBlocks = 1000
		const perBlock = 5
		// The last address to be derived is paid first: only a scan from the birthday finds this.
		w.Mined(w.Payment(busyBlocks*perBlock - 1))
		w.MineBlocks(blocks-busyBlocks-int(w.Height()), 0)
		for block := range uint32(busyBlocks) {
			var outs []*wire.TxOut
			for i := range uint32(perBlock) {
				outs = append(outs, wire.NewTxOut(1000, w.Wallet.Script(0, block*perBlock+i)))
			}
			w.Mine(w.PayMany(outs...))
		}
		want := w.WalletTruth()
		for mode, most := range map[spvnode.Mode]float64{spvnode.Bloom: 2.2, spvnode.Compact: 2.0} {
			node := w.WalletNode(t, mode)
			node.Options.KeepFilters = -1
			merkle, filters, whole := fetched(node.SyncWith(w.HonestPeer(t)))
			node.Expect(want)
			passes := float64(merkle+filters) / blocks
			t.Logf("%s: %.2f merkle blocks or filters for each block, and %d whole blocks", mode, passes, whole)
			if passes > most || whole > 2*(busyBlocks+100) {
				t.Errorf("want at most %.1f, and each paying block at most twice", most)
			}
		}
	})
}
