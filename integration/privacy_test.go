package integration

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

func expectOneShape(t *testing.T, filters []*wire.MsgFilterLoad) {
	t.Helper()
	for _, f := range filters {
		if first := filters[0]; f.Tweak != first.Tweak || len(f.Filter) != len(first.Filter) ||
			f.HashFuncs != first.HashFuncs {
			t.Errorf("a filter of tweak %d, %d bytes and %d hashes followed one of %d, %d and %d",
				f.Tweak, len(f.Filter), f.HashFuncs, first.Tweak, len(first.Filter), first.HashFuncs)
		}
	}
}

func TestThreeRestartsAndTwoPeersSeeOneTweakAndSize(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		a := w.HonestPeer(t)
		b := w.HonestPeer(t)
		node := w.WalletNode(t, spvnode.Auto)
		for index := range uint32(4) {
			w.Mined(w.SpendHalf(w.Mined(w.Payment(index)), index))
			node.SyncWith(a, b)
			node.Expect(w.WalletTruth())
			node.Restart()
		}
		world.Must(node.Measure(t.Context(), node.OptionsFor(a)))
		filters := slices.Concat(a.Received().Filters, b.Received().Filters)
		if len(filters) < 9 {
			t.Fatalf("%d filters went out on 9 connections", len(filters))
		}
		expectOneShape(t, filters)
	})
}

func TestPrivacyReportDescribesTheFiltersThatAPeerReceived(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		const strangers = 100_000
		peer := w.HonestPeer(t)
		node := w.WalletNode(t, spvnode.Bloom)
		node.Options.FalsePositiveRate = 0.05
		for round := range uint32(3) {
			var outs []*wire.TxOut
			for index := range uint32(40) {
				outs = append(outs, wire.NewTxOut(10_000, w.Wallet.Script(0, index)))
			}
			w.Mine(w.PayMany(outs...))
			require.NoError(t, w.Broadcast(w.Payment(round)))
			node.SyncWith(peer)
			node.Expect(w.WalletTruth())
			node.Restart()
		}

		received := peer.Received()
		// At so high a rate a filter may come to match the empty push, and get a new tweak.
		distinct := make(map[string]bool)
		tweaks := make(map[uint32]bool)
		var filters []*bloom.Filter
		for _, msg := range received.Filters {
			distinct[string(msg.Filter)] = true
			tweaks[msg.Tweak] = true
			filters = append(filters, bloom.LoadFilter(msg))
		}
		var inLast, inAll float64
		for i := range uint32(strangers) {
			address := chainhash.HashB(binary.BigEndian.AppendUint32(nil, i))[:20]
			if filters[len(filters)-1].Matches(address) {
				inLast++
				if !slices.ContainsFunc(filters, func(f *bloom.Filter) bool { return !f.Matches(address) }) {
					inAll++
				}
			}
		}

		report := world.Must(node.Privacy(strangers))
		t.Logf("%+v; measured %v and %v", report, inLast, inAll)
		if report.Filters != len(distinct) || report.Shapes != len(tweaks) ||
			report.Outpoints != received.Messages["filteradd"] || report.Outpoints == 0 {
			t.Errorf("%+v, but the peer got %d different filters and %d filteradd", report, len(distinct),
				received.Messages["filteradd"])
		}
		for _, pair := range [][2]float64{{report.Decoys, inLast}, {report.IntersectionDecoys, inAll}} {
			if math.Abs(pair[0]-pair[1]) > 6*math.Sqrt(pair[1]) {
				t.Errorf("%.0f decoys are reported, and %.0f strangers match", pair[0], pair[1])
			}
		}
	})
}

func TestCompactAndFullModesShowAPeerNoFilter(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		peer := w.HonestPeer(t)
		nodes := w.WalletNodes(t)[1:]
		nodes.SyncWith(peer)
		nodes.Expect(w.WalletTruth())
		for _, command := range []string{"filterload", "filteradd", "mempool"} {
			if n := peer.Received().Messages[command]; n > 0 {
				t.Errorf("the peer got %d %s", n, command)
			}
		}
		if report := world.Must(nodes[0].Privacy(1000)); report.Filters != 0 {
			t.Errorf("%+v", report)
		}
	})
}

func TestDiscoveredPeersGetNoOutpointInClearAndTheUserOneNotice(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.SpendAll(w.Mined(w.Payment(0))))
		peers := []*world.Peer{w.HonestPeer(t), w.HonestPeer(t)}
		node := w.WalletNode(t, spvnode.Auto)
		w.Network.SetName("seed.test", peers[0].Host.IP(), peers[1].Host.IP())
		node.Options.Seeds = []string{fmt.Sprint("seed.test:", netip.MustParseAddrPort(peers[0].Addr()).Port())}
		for index := range uint32(2) {
			require.NoError(t, w.Broadcast(w.Payment(1+index))) // its input would go by filteradd to a named peer
			node.SyncWith()
			node.Expect(w.WalletTruth())
			node.Restart()
		}
		if notices := node.Warnings("a peer that you did not name"); len(notices) != 1 {
			t.Errorf("the notice was given %d times", len(notices))
		}
		for _, peer := range peers {
			if got := peer.Received().Messages; got["filterload"] == 0 || got["filteradd"] > 0 {
				t.Errorf("a discovered peer got %d filterload and %d filteradd", got["filterload"], got["filteradd"])
			}
		}

		node = w.WalletNode(t, spvnode.Auto)
		node.SyncWith(peers[0])
		if notices := node.Warnings("a peer that you did not name"); len(notices) > 0 {
			t.Errorf("a named peer brought the notice %q", notices)
		}
	})
}

func TestSyncThroughASOCKSProxyFromASeed(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		proxy := nettest.StartSOCKS(t, nettest.SOCKSConfig{
			Hosts:   map[string]string{"seed.test": w.HonestPeer(t).Addr()},
			Network: w.Network.NewHost(),
		})
		node := w.WalletNode(t, spvnode.Compact)
		node.Options.Proxy = proxy.Addr
		node.Options.Seeds = []string{"seed.test"}
		node.SyncWith()
		node.Expect(w.WalletTruth())
		if queries := node.Host.LookedUp(); len(queries) > 0 {
			t.Errorf("looked up %q outside the proxy", queries)
		}
	})
}
