package integration

import (
	"encoding/json"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestWalletBeyondOneFilterOnABusyChain(t *testing.T) {
	t.Parallel()
	needsLinux(t)
	w := busy()
	count := sized(25_000, 100_000)
	node := w.NewNode(t, spvnode.Bloom, w.Addresses(count)...)
	p := syncProgram(node, w.server)
	peak := p.peakMemory(t)
	var result spvnode.SyncResult
	require.NoError(t, json.Unmarshal(p.stdout.Bytes(), &result))
	node.NoteFaults(result.Faults)
	node.Open()
	node.Expect(w.want)

	full := w.WalletNode(t, spvnode.Full).SyncWith(w.server)
	filter := node.MustStatus().Filter
	saving := float64(full.BytesReceived) / float64(result.BytesReceived+result.BytesSent)
	t.Logf("%d addresses in %d filters: %.1f s, %d MB, %d bytes received and %d sent, %.1f times fewer than full mode's %d",
		count, filter.Count, result.Seconds, peak, result.BytesReceived, result.BytesSent, saving, full.BytesReceived)
	if filter.Count < 2 || filter.TargetRate != 0.00001 || saving < 5 || peak >= 300 {
		t.Error("want several filters at the default rate, 5 times fewer bytes and under 300 MB")
	}
}

func TestWalletBeyondOneFilterFollowsTheTipAndTheMempool(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		var payments []*wire.MsgTx
		for index := range uint32(12) {
			payments = append(payments, w.Mined(w.Payment(index)))
		}
		server := w.HonestPeer(t)
		liar := w.HonestPeer(t)
		node := w.NewNode(t, spvnode.Bloom)
		node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.BranchDescriptor(1)})
		node.WatchItems(w.Addresses(15_000)...)
		node.MayBlame(liar)
		node.Follow(liar, server)
		node.Expect(w.WalletTruth())

		spend := w.SpendHalf(payments[0], 0)
		require.NoError(t, w.Broadcast(w.Payment(1), spend, w.SpendAll(payments[1])))
		node.Expect(w.WalletTruth())
		w.MineMempool()
		node.Expect(w.WalletTruth())

		liar.SetFaults(testnet.Faults{OmitAll: true})
		w.Mined(w.SpendAll(spend, payments[2]))
		node.Expect(w.WalletTruth())
		require.NoError(t, w.Broadcast(w.Payment(2)))
		node.Expect(w.WalletTruth())
	})
}

func TestOneAddressWithMoreCoinsThanAFilterHolds(t *testing.T) {
	t.Parallel()
	w := world.Real()
	var coins []testnet.Coin
	for range 14 {
		outs := make([]*wire.TxOut, 1000)
		for i := range outs {
			outs[i] = wire.NewTxOut(5000, w.Wallet.Script(0, 0))
		}
		payment := w.Mined(w.PayMany(outs...))
		coins = append(coins, testnet.CoinOf(payment, 0), testnet.CoinOf(payment, 999))
	}
	for _, coin := range coins[1:] {
		w.Mined(w.Sweep(coin))
	}
	payment := w.Payment(0)
	w.Mine(payment, w.SpendAll(payment))
	server := w.Btcd(t)
	nodes := w.NewNodes(t, w.Wallet.Address(0, 0))
	nodes.SyncWith(server)
	nodes.Expect(w.WalletTruth())

	payment = w.Payment(0)
	w.Mine(payment, w.SpendAll(payment), w.Sweep(coins[0]))
	server.CatchUp(t)
	nodes.Restart()
	nodes.SyncWith(server)
	nodes.Expect(w.WalletTruth())
	if filter := nodes[0].MustStatus().Filter; filter.Count < 2 {
		t.Errorf("they fit %+v", filter)
	}
}

// The floods take turns, since each keeps a processor busy while it lasts.
func TestMemoryStaysBoundedUnderFloods(t *testing.T) {
	t.Parallel()
	needsLinux(t)
	const limit = 100 // megabytes
	w := world.Real()
	w.Mined(w.Payment(0))
	w.MineBlocks(400, 2)
	invented := make([]*wire.MsgTx, 20_000)
	for i := range invented {
		invented[i] = simnet.Payment(chainhash.HashH(fmt.Append(nil, i)), w.Wallet.Script(0, 0), 1000)
	}
	for name, flood := range map[string]testnet.Faults{
		"inventory":            {FloodInv: true},
		"transactions":         {FloodTxs: true, FloodScript: w.Wallet.Script(0, 0)},
		"unrequested messages": {FloodUnrequested: true},
		"low-work branches":    {FloodHeaders: true},
		"invented payments":    {Invented: invented},
	} {
		t.Run(name, func(t *testing.T) {
			peer := w.HonestPeer(t)
			node := w.AddressNode(t, spvnode.Auto)
			link := startProxy(t, peer, 0)
			p := program(node, "run", "--connect", link.Addr(), "--http", "127.0.0.1:0")
			require.NoError(t, p.Start())
			world.Eventually(t, "the node to listen for transactions",
				func() bool { return peer.Received().Messages["mempool"] > 0 })
			before := p.highWater()
			peer.SetFaults(flood)
			var received int64
			world.Eventually(t, "the flood to arrive", func() bool {
				_, received = link.Bytes()
				return received > 700_000
			})
			time.Sleep(sized(2*time.Second, 30*time.Second)) // the length of the flood
			_, received = link.Bytes()
			peak := p.highWater()
			require.NoError(t, p.Process.Signal(syscall.SIGTERM))
			err := p.Wait()
			t.Logf("from %d MB to a peak of %d MB, for %d kB over %d connections", before, peak, received/1000,
				peer.Received().Connections)
			if err != nil || peak == 0 || peak > limit {
				t.Errorf("want at most %d MB and a clean stop; got %v\n%s", limit, err, &p.stderr)
			}
			node.Open()
			want := world.TrueLedger(w.WalletTruth())
			require.Equal(t, want.Confirmed, node.Ledger("").Confirmed, "the flood changed confirmed money")
		})
	}
}
