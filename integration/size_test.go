package integration

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/testnet"
)

// addressList returns the wallet's addresses, made up to count with unused ones.
func (w world) addressList(count int) (list []string) {
	for _, script := range w.wallet.Scripts() {
		_, owners, _, err := txscript.ExtractPkScriptAddrs(script, w.Params())
		list = append(list, must(owners, err)[0].String())
	}
	for len(list) < count {
		hash := chainhash.HashB(binary.BigEndian.AppendUint32(nil, uint32(len(list))))
		list = append(list, must(address.NewAddressWitnessPubKeyHash(hash[:20], w.Params())).String())
	}
	return list
}

func TestWalletBeyondOneFilterOnABusyChain(t *testing.T) {
	t.Parallel()
	needsLinux(t)
	f, count := busy(), sized(25_000, 100_000)
	c := newClient(t, spvnode.Bloom, f.addressList(count)...)
	p := c.syncProgram(f.server)
	peak := p.peakMemory(t)
	var result spvnode.SyncResult
	check(t, json.Unmarshal(p.stdout.Bytes(), &result))
	c.faults = result.Faults
	c.open()
	c.expect(f.want)

	full, filter := f.client(t, spvnode.Full).sync(f.server), c.status().Filter
	saving := float64(full.BytesReceived) / float64(result.BytesReceived+result.BytesSent)
	t.Logf("%d addresses in %d filters: %.1f s, %d MB, %d bytes received and %d sent, %.1f times fewer than full mode's %d",
		count, filter.Count, result.Seconds, peak, result.BytesReceived, result.BytesSent, saving, full.BytesReceived)
	if filter.Count < 2 || filter.TargetRate != 0.00001 || saving < 5 || peak >= 300 {
		t.Error("want several filters at the default rate, 5 times fewer bytes and under 300 MB")
	}
}

func TestWalletBeyondOneFilterFollowsTheTipAndTheMempool(t *testing.T) {
	t.Parallel()
	w := newWorld()
	var payments []*wire.MsgTx
	for index := range uint32(12) {
		payments = append(payments, w.mined(w.pay(index)))
	}
	server, liar := w.btcd(t), w.honestPeer(t)
	c := newClient(t, spvnode.Bloom)
	c.request(spvnode.WatchRequest{Item: w.wallet.BranchDescriptor(1)})
	c.watch(w.addressList(15_000)...)
	c.mayBlame(liar)
	c.run(liar, server)
	c.expect(w.truth())

	spend := w.spend(payments[0], 0)
	check(t, w.Broadcast(w.pay(1), spend, w.sweep(payments[1])))
	server.catchUp(t)
	c.expect(w.truth())
	w.MineMempool()
	server.catchUp(t)
	c.expect(w.truth())

	liar.SetFaults(testnet.Faults{OmitAll: true})
	w.mined(w.sweep(spend, payments[2]))
	server.catchUp(t)
	c.expect(w.truth())
	check(t, w.Broadcast(w.pay(2)))
	server.catchUp(t)
	c.expect(w.truth())
}

func TestOneAddressWithMoreCoinsThanAFilterHolds(t *testing.T) {
	t.Parallel()
	w := newWorld()
	var coins []testnet.Coin
	for range 14 {
		outs := make([]*wire.TxOut, 1000)
		for i := range outs {
			outs[i] = wire.NewTxOut(5000, w.wallet.Script(0, 0))
		}
		payment := w.mined(w.PayMany(outs...))
		coins = append(coins, testnet.CoinOf(payment, 0), testnet.CoinOf(payment, 999))
	}
	for _, coin := range coins[1:] {
		w.mined(w.Sweep(coin))
	}
	payment := w.pay(0)
	w.Mine(payment, w.sweep(payment))
	server := w.btcd(t)
	nodes := newFleet(t, w.wallet.Address(0, 0))
	nodes.sync(server)
	nodes.expect(w.truth())

	payment = w.pay(0)
	w.Mine(payment, w.sweep(payment), w.Sweep(coins[0]))
	server.catchUp(t)
	nodes.restart()
	nodes.sync(server)
	nodes.expect(w.truth())
	if filter := nodes[0].status().Filter; filter.Count < 2 {
		t.Errorf("they fit %+v", filter)
	}
}

// The floods take turns, since each keeps a processor busy while it lasts.
func TestMemoryStaysBoundedUnderFloods(t *testing.T) {
	t.Parallel()
	needsLinux(t)
	const limit = 100 // megabytes
	w := newWorld()
	w.mined(w.pay(0))
	w.MineBlocks(400, 2)
	invented := make([]*wire.MsgTx, 20_000)
	for i := range invented {
		invented[i] = simnet.Payment(chainhash.HashH(fmt.Append(nil, i)), w.wallet.Script(0, 0), 1000)
	}
	for name, flood := range map[string]testnet.Faults{
		"inventory":            {FloodInv: true},
		"transactions":         {FloodTxs: true, FloodScript: w.wallet.Script(0, 0)},
		"unrequested messages": {FloodUnrequested: true},
		"low-work branches":    {FloodHeaders: true},
		"invented payments":    {Invented: invented},
	} {
		t.Run(name, func(t *testing.T) {
			peer := w.honestPeer(t)
			c := w.listClient(t, spvnode.Auto)
			link := startProxy(t, peer, 0)
			p := c.program("run", "--connect", link.Addr(), "--http", "127.0.0.1:0")
			check(t, p.Start())
			eventually(t, "the node to listen for transactions", func() bool { return peer.Received().Messages["mempool"] > 0 })
			before := p.highWater()
			peer.SetFaults(flood)
			var received int64
			eventually(t, "the flood to arrive", func() bool { _, received = link.Bytes(); return received > 700_000 })
			time.Sleep(sized(2*time.Second, 30*time.Second))
			_, received = link.Bytes()
			peak := p.highWater()
			check(t, p.Process.Signal(syscall.SIGTERM))
			err := p.Wait()
			t.Logf("from %d MB to a peak of %d MB, for %d kB over %d connections", before, peak, received/1000, peer.Received().Connections)
			if err != nil || peak == 0 || peak > limit {
				t.Errorf("want at most %d MB and a clean stop; got %v\n%s", limit, err, &p.stderr)
			}
			c.open()
			got, want := c.ledger(""), trueLedger(w.truth(), nil)
			if got.unconfirmed = want.unconfirmed; got.diff(want) != "" {
				t.Errorf("the flood changed confirmed money:\n%s", got.diff(want))
			}
		})
	}
}
