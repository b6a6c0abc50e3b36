package integration

import (
	"encoding/binary"
	"math"
	"net"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/testnet"
)

func expectOneShape(t *testing.T, filters []*wire.MsgFilterLoad) {
	t.Helper()
	for _, f := range filters {
		if first := filters[0]; f.Tweak != first.Tweak || len(f.Filter) != len(first.Filter) || f.HashFuncs != first.HashFuncs {
			t.Errorf("a filter of tweak %d, %d bytes and %d hashes followed one of %d, %d and %d",
				f.Tweak, len(f.Filter), f.HashFuncs, first.Tweak, len(first.Filter), first.HashFuncs)
		}
	}
}

// Scenario 21.
func TestThreeRestartsAndTwoPeersSeeOneTweakAndSize(t *testing.T) {
	t.Parallel()
	w := newWorld()
	a, b := w.honestPeer(t), w.honestPeer(t)
	c := w.client(t, spvnode.Auto)
	for index := range uint32(4) {
		w.mined(w.spend(w.mined(w.pay(index)), index))
		c.sync(a, b)
		c.expect(w.truth())
		c.restart()
	}
	must(c.Measure(t.Context(), c.connecting([]server{a})))
	filters := slices.Concat(a.Received().Filters, b.Received().Filters)
	if len(filters) < 9 {
		t.Fatalf("%d filters went out on 9 connections", len(filters))
	}
	expectOneShape(t, filters)
}

func TestPrivacyReportDescribesTheFiltersThatAPeerReceived(t *testing.T) {
	t.Parallel()
	const strangers = 100_000
	w := newWorld()
	peer := w.honestPeer(t)
	c := w.client(t, spvnode.Bloom)
	c.options.FalsePositiveRate = 0.05
	for round := range uint32(3) {
		var outs []*wire.TxOut
		for index := range uint32(40) {
			outs = append(outs, wire.NewTxOut(10_000, w.wallet.Script(0, index)))
		}
		w.Mine(w.PayMany(outs...))
		check(t, w.Broadcast(w.pay(round)))
		c.sync(peer)
		c.expect(w.truth())
		c.restart()
	}

	received := peer.Received()
	// At so high a rate a filter may come to match the empty push, and get a new tweak.
	distinct, tweaks := make(map[string]bool), make(map[uint32]bool)
	var filters []*bloom.Filter
	for _, msg := range received.Filters {
		distinct[string(msg.Filter)], tweaks[msg.Tweak] = true, true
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

	report := must(c.Privacy(strangers))
	t.Logf("%+v; measured %v and %v", report, inLast, inAll)
	if report.Filters != len(distinct) || report.Shapes != len(tweaks) || report.Outpoints != received.Messages["filteradd"] || report.Outpoints == 0 {
		t.Errorf("%+v, but the peer got %d different filters and %d filteradd", report, len(distinct), received.Messages["filteradd"])
	}
	for _, pair := range [][2]float64{{report.Decoys, inLast}, {report.IntersectionDecoys, inAll}} {
		if math.Abs(pair[0]-pair[1]) > 6*math.Sqrt(pair[1]) {
			t.Errorf("%.0f decoys are reported, and %.0f strangers match", pair[0], pair[1])
		}
	}
}

func TestCompactAndFullModesShowAPeerNoFilter(t *testing.T) {
	t.Parallel()
	f := everyday()
	peer := f.honestPeer(t)
	nodes := f.fleet(t)[1:]
	nodes.sync(peer)
	nodes.expect(f.want)
	for _, command := range []string{"filterload", "filteradd", "mempool"} {
		if n := peer.Received().Messages[command]; n > 0 {
			t.Errorf("the peer got %d %s", n, command)
		}
	}
	if report := must(nodes[0].Privacy(1000)); report.Filters != 0 {
		t.Errorf("%+v", report)
	}
}

func TestDiscoveredPeersGetNoOutpointInClearAndTheUserOneNotice(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.sweep(w.mined(w.pay(0))))
	peers := []*testnet.Peer{w.honestPeer(t), w.honestPeer(t)}
	c := w.client(t, spvnode.Auto)
	c.options.DNS = nettest.StartDNS(t, map[string][]string{"seed.test": {"127.0.0.1"}}).Addr
	for _, peer := range peers {
		_, port, err := net.SplitHostPort(peer.Addr())
		check(t, err)
		c.options.Seeds = append(c.options.Seeds, "seed.test:"+port)
	}
	for index := range uint32(2) {
		check(t, w.Broadcast(w.pay(1+index))) // its input would go by filteradd to a named peer
		c.sync()
		c.expect(w.truth())
		c.restart()
	}
	if notices := c.log.with("a peer that you did not name"); len(notices) != 1 {
		t.Errorf("the notice was given %d times", len(notices))
	}
	for _, peer := range peers {
		if got := peer.Received().Messages; got["filterload"] == 0 || got["filteradd"] > 0 {
			t.Errorf("a discovered peer got %d filterload and %d filteradd", got["filterload"], got["filteradd"])
		}
	}

	c = w.client(t, spvnode.Auto)
	c.sync(peers[0])
	if notices := c.log.with("a peer that you did not name"); len(notices) > 0 {
		t.Errorf("a named peer brought the notice %q", notices)
	}
}

func TestSyncThroughASOCKSProxyFromASeed(t *testing.T) {
	t.Parallel()
	f := everyday()
	proxy := nettest.StartSOCKS(t, nettest.SOCKSConfig{Hosts: map[string]string{"seed.test": f.server.Addr()}})
	dns := nettest.StartDNS(t, nil)
	c := f.client(t, spvnode.Compact)
	c.options.Proxy, c.options.DNS, c.options.Seeds = proxy.Addr, dns.Addr, []string{"seed.test"}
	c.options.CrossCheck = 1 // or a second peer is awaited for as long as Tor may take
	c.sync()
	c.expect(f.want)
	if queries := dns.Queries(); len(queries) > 0 {
		t.Errorf("looked up %q outside the proxy", queries)
	}
}
