package integration

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// fetched counts, at the socket, the answers about blocks.
func fetched(result spvnode.SyncResult) (merkle, filters, whole int64) {
	m := result.Messages
	return m[wire.CmdMerkleBlock].Received, m[wire.CmdCFilter].Received, m[wire.CmdBlock].Received
}

// Scenario 32.
func TestOnlyAReplacedBlockIsScannedAgainAfterChangesOfMode(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	peer := w.honestPeer(t)
	c := w.listClient(t, spvnode.Compact)
	c.options.KeepFilters = -1
	c.sync(peer)
	expect := func(mode spvnode.Mode, blocks int64) {
		t.Helper()
		c.restart()
		c.options.Mode = mode
		if merkle, filters, whole := fetched(c.sync(peer)); merkle+filters+whole != blocks {
			t.Errorf("%s: %d merkle blocks, %d filters and %d whole blocks for %d new blocks", mode, merkle, filters, whole, blocks)
		}
		c.expect(w.truth())
	}
	w.MineBlocks(3000, 0)
	expect(spvnode.Bloom, 3000)
	w.MineBlocks(1, 0)
	expect(spvnode.Compact, 1)
	w.Fork(1)
	w.MineBlocks(2, 0)
	expect(spvnode.Compact, 2)
	expect(spvnode.Bloom, 0)
}

// Scenario 33.
func TestWatchGivenAHeightAndADateTakesTheEarlier(t *testing.T) {
	t.Parallel()
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1, History: 1000})
	w := world{chain, chain.NewWallet(testnet.P2WPKH)}
	w.MineBlocks(800, 0)
	w.mined(w.pay(0))
	const dated = 700
	date := w.Block(dated).Header.Timestamp.Add(time.Second)
	for name, test := range map[string]struct{ height, from, to int32 }{
		"the height is earlier": {400, 400, 400},
		"the date is earlier":   {800_000, dated - 30, dated}, // a date allows for clocks that are two hours off
	} {
		parallel(t, name, func(t *testing.T) {
			c := newClient(t, spvnode.Bloom)
			for _, birthday := range []spvnode.Birthday{{Height: test.height}, {Date: date}} {
				c.request(spvnode.WatchRequest{Item: w.wallet.Address(0, 0), Birthday: birthday})
			}
			c.restart()
			merkle, _, _ := fetched(c.sync(w.honestPeer(t)))
			c.expect(w.truth())
			if from := c.status().ScanFrom; from < test.from || from > test.to || merkle != int64(w.height()-from+1) {
				t.Errorf("scanned %d blocks from %d, want it to begin at %d to %d", merkle, from, test.from, test.to)
			}
		})
	}
}

func TestFirstWalletFollowsTheTipWhileASecondScans4000Blocks(t *testing.T) {
	t.Parallel()
	w := newWorld()
	second := w.NewWallet(testnet.P2TR)
	w.mined(w.Pay(second.Script(0, 0), 70_000))
	w.MineBlocks(4000, 0)
	peer := w.faultyPeer(t, testnet.Faults{Trickle: 8 * time.Millisecond})
	c := newClient(t, spvnode.Auto)
	c.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Wallet: "first", Birthday: spvnode.Birthday{Height: w.height() - 50}})
	c.run(peer)
	c.expect(w.truth())

	c.request(spvnode.WatchRequest{Item: second.Descriptor(), Wallet: "second"})
	eventually(t, "the second wallet's scan to be under way", func() bool { return must(c.Balance("second")).Confirmed > 0 })
	start := time.Now()
	w.mined(w.pay(0))
	want := w.truth().Balance
	eventually(t, "the payment", func() bool {
		b := must(c.Balance("first"))
		return b.Synced && b.Confirmed == want
	})
	t.Logf("the first wallet showed the payment, as synced, after %v", time.Since(start).Round(time.Millisecond))
	if b := must(c.Balance("second")); b.Synced || b.Height > w.height()/2 {
		t.Errorf("it had to wait for the second wallet, which has come to %d", b.Height)
	}
	c.expectUnsynced()
}

func TestRestoreOf5000UsedAddressesPassesOverTheChainAboutTwice(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("derives over 5,000 keys in each mode")
	}
	const blocks, busyBlocks, perBlock = 10_000, 1000, 5
	w := newWorld()
	// The last address to be derived is paid first: only a scan from the birthday finds this.
	w.mined(w.pay(busyBlocks*perBlock - 1))
	w.MineBlocks(blocks-busyBlocks-int(w.height()), 0)
	for block := range uint32(busyBlocks) {
		var outs []*wire.TxOut
		for i := range uint32(perBlock) {
			outs = append(outs, wire.NewTxOut(1000, w.wallet.Script(0, block*perBlock+i)))
		}
		w.Mine(w.PayMany(outs...))
	}
	want := w.truth()
	for mode, most := range map[spvnode.Mode]float64{spvnode.Bloom: 2.2, spvnode.Compact: 2.0} {
		parallel(t, string(mode), func(t *testing.T) {
			c := w.client(t, mode)
			c.options.KeepFilters = -1
			merkle, filters, whole := fetched(c.sync(w.honestPeer(t)))
			c.expect(want)
			passes := float64(merkle+filters) / blocks
			t.Logf("%.2f merkle blocks or filters for each block, and %d whole blocks", passes, whole)
			if passes > most || whole > 2*(busyBlocks+100) {
				t.Errorf("want at most %.1f, and each paying block at most twice", most)
			}
		})
	}
}
