package discovery

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/publicnet"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

const blockInterval = 10 * time.Minute

// daemonModes are those in which a daemon needs two peers' word.
var daemonModes = []spvnode.Mode{spvnode.Auto, spvnode.Compact}

func TestSyncInThePublicNetwork(t *testing.T) {
	t.Parallel()
	for _, mode := range append([]spvnode.Mode{spvnode.Auto}, world.Modes...) {
		withEachSeed(t, string(mode), func(t *testing.T, w *world.World, seed uint64) {
			w = w.Shaped(testnet.Shape{Seed: seed, Blocks: 1000, Txs: 2, Payments: 30, Sweeps: 10})
			public := publicnet.Start(t, w, publicnet.Mainnet(seed))
			node := w.WalletNode(t, mode)
			public.Join(node)
			result := node.SyncWith()
			node.Expect(w.WalletTruth())
			t.Logf("%.0f s and %d dials; %d peers had a filter", result.Seconds, len(node.Host.Dialled()),
				public.FilterHolders())
		})
	}
}

// A daemon is a node that runs in the public network, and is synced.
type daemon struct {
	*world.World
	public *publicnet.Network
	node   *world.Node
	coin   *wire.MsgTx // a payment that it has received
}

func startDaemon(t *testing.T, w *world.World, mode spvnode.Mode, seed uint64) daemon {
	// The chain's dates keep up with the clock for a day.
	const day = int(24 * time.Hour / blockInterval)
	w = w.NewChain(testnet.ChainOptions{Seed: seed, History: day + 30, Now: time.Now().Add(24 * time.Hour)})
	d := daemon{World: w, coin: w.Mined(w.Payment(0))}
	d.public = publicnet.Start(t, w, publicnet.Mainnet(seed))
	d.node = w.WalletNode(t, mode)
	d.public.Join(d.node)
	d.node.Follow()
	d.node.Expect(w.WalletTruth())
	d.awaitCrossCheck(t)
	return d
}

// crossChecked reports whether the node has two peers' word for every block.
func (d daemon) crossChecked() bool {
	status := d.node.MustStatus()
	return status.Synced && status.Scanned == d.Height() && status.SingleSourceFrom == nil
}

// awaitCrossCheck returns how long that took.
func (d daemon) awaitCrossCheck(t *testing.T) time.Duration {
	t.Helper()
	start := time.Now()
	world.Eventually(t, "two peers' word for every block", d.crossChecked)
	return time.Since(start)
}

func TestBroadcastInThePublicNetwork(t *testing.T) {
	t.Parallel()
	for _, mode := range daemonModes {
		withEachSeed(t, string(mode), func(t *testing.T, w *world.World, seed uint64) {
			d := startDaemon(t, w, mode, seed)
			spend := d.SpendHalf(d.coin, 0)
			d.node.MustBroadcast(spend)
			world.Eventually(t, "a peer to take it", func() bool {
				return len(world.Must(d.node.Delivery(spend.TxID())).Taken) > 0
			})
			require.Len(t, d.MineMempool().Transactions, 2)
			d.node.Expect(d.WalletTruth())
		})
	}
}

func TestDayOfADaemon(t *testing.T) {
	t.Parallel()
	length := 90 * time.Minute
	if long {
		length = 24 * time.Hour
	}
	for _, mode := range daemonModes {
		withEachSeed(t, string(mode), func(t *testing.T, w *world.World, seed uint64) {
			d := startDaemon(t, w, mode, seed)
			random := rand.New(rand.NewPCG(seed, 1))
			var slowest time.Duration
			for block := range uint32(length / blockInterval) {
				next := time.Now().Add(blockInterval)
				d.happen(t, random, block)
				slowest = max(slowest, d.awaitCrossCheck(t))
				require.Empty(t, d.node.Ledger("").DiffConfirmed(world.TrueLedger(d.WalletTruth())))
				time.Sleep(time.Until(next))
			}
			sent, received := d.node.Host.Bytes()
			t.Logf("%v: %d dials, %d kB; %d peers had a filter; the slowest block had two peers' word after %v",
				length, len(d.node.Host.Dialled()), (sent+received)/1000, d.public.FilterHolders(),
				slowest.Round(time.Second))
		})
	}
}

// happen adds a block or a reorg, most often with something for the wallet in it.
func (d *daemon) happen(t *testing.T, random *rand.Rand, block uint32) {
	payment := d.Payment(block % 15)
	switch random.IntN(8) {
	case 0:
		d.MineBlocks(1, 4)
	case 1:
		d.Reorg(1, append(d.walletTxsAtTip(), payment)...)
	case 2:
		d.Mine(payment, d.SpendAll(d.coin))
		d.coin = payment
	default:
		require.NoError(t, d.Broadcast(payment))
		time.Sleep(time.Minute)
		d.MineMempool()
	}
}

func (d daemon) walletTxsAtTip() []*wire.MsgTx {
	var txs []*wire.MsgTx
	history := d.WalletTruth().History
	for _, tx := range d.Block(d.Height()).Transactions {
		for _, entry := range history {
			if entry.TxID == tx.TxHash() {
				txs = append(txs, tx)
			}
		}
	}
	return txs
}

func TestCrossCheckIsBackWithinTwoMinutesOfAnOutage(t *testing.T) {
	t.Parallel()
	for _, mode := range daemonModes {
		withEachSeed(t, string(mode), func(t *testing.T, w *world.World, seed uint64) {
			d := startDaemon(t, w, mode, seed)
			d.node.Host.SetOffline(true)
			d.Mined(d.Payment(1))
			time.Sleep(10 * time.Minute)
			d.node.ExpectUnsynced()

			d.node.Host.SetOffline(false)
			took := d.awaitCrossCheck(t)
			t.Logf("after %v", took.Round(time.Second))
			require.Less(t, took, 2*time.Minute)
			d.node.Expect(d.WalletTruth())
		})
	}
}

func TestDaemonFollowsTheChainWithAllButOnePeerStuck(t *testing.T) {
	t.Parallel()
	for _, mode := range daemonModes {
		withEachSeed(t, string(mode), func(t *testing.T, w *world.World, seed uint64) {
			d := startDaemon(t, w, mode, seed)
			time.Sleep(time.Minute) // for it to settle on its peers
			spared := false
			for _, peer := range d.public.Connected(d.node.MustStatus()) {
				peer.SetStuck(spared || peer.Liar)
				spared = spared || !peer.Liar
			}
			d.Mined(d.Payment(1))
			took := d.awaitCrossCheck(t)
			t.Logf("after %v", took.Round(time.Second))
			require.Less(t, took, 4*time.Minute)
			d.node.Expect(d.WalletTruth())
		})
	}
}

func TestOutagesShowTheFilterToAtMostEightStrangers(t *testing.T) {
	t.Parallel()
	withEachSeed(t, "auto", func(t *testing.T, w *world.World, seed uint64) {
		d := startDaemon(t, w, spvnode.Auto, seed)
		var slowest time.Duration
		for i := range uint32(3) {
			d.node.Host.SetOffline(true)
			d.Mined(d.Payment(i))
			time.Sleep(150 * time.Second)
			d.node.Host.SetOffline(false)
			slowest = max(slowest, d.awaitCrossCheck(t))
			time.Sleep(320 * time.Second) // peers that keep leaving sooner count as unreliable
		}
		t.Logf("%d peers had a filter; two peers' word was back after at most %v",
			d.public.FilterHolders(), slowest.Round(time.Second))
		require.LessOrEqual(t, d.public.FilterHolders(), 8)
	})
}
