package integration

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/testnet"
)

// deadAddr returns a loopback address that hangs up on whoever connects.
func deadAddr(t *testing.T) server {
	t.Helper()
	return named(nettest.Serve(t, func(net.Conn) {}))
}

func TestUselessLonePeerGetsAClearErrorAndNothingIsLost(t *testing.T) {
	t.Parallel()
	const next = testnet.BaseHeight + 2
	for _, test := range []struct {
		name  string
		mode  spvnode.Mode
		peer  testnet.PeerOptions
		words []string
	}{
		{"no BIP37", spvnode.Bloom, testnet.PeerOptions{NoBloom: true}, []string{"--nopeerbloomfilters", "-peerbloomfilters=1"}},
		{"no compact filters", spvnode.Compact, testnet.PeerOptions{NoCFilters: true}, []string{"--nocfilters", "-peerblockfilters=1"}},
		{"invalid header", spvnode.Auto, testnet.PeerOptions{Faults: testnet.Faults{InvalidHeaderAt: next}}, []string{"invalid header"}},
		{"invalid proof", spvnode.Auto, testnet.PeerOptions{Faults: testnet.Faults{ForgeProofs: true}}, []string{"invalid merkle proof"}},
		{"invalid block", spvnode.Full, testnet.PeerOptions{Faults: testnet.Faults{ForgeBlocks: true}}, []string{"invalid block"}},
		{"stall", spvnode.Auto, testnet.PeerOptions{Faults: testnet.Faults{Stall: true}}, []string{"stopped answering"}},
		{"btcd still syncing", spvnode.Auto, testnet.PeerOptions{Syncing: true}, []string{"syncing"}},
		{"Core still syncing", spvnode.Auto, testnet.PeerOptions{Core: true, Syncing: true}, []string{"syncing"}},
		{"Core at its upload target", spvnode.Bloom, testnet.PeerOptions{Core: true, UploadTargetReached: true}, nil},
	} {
		parallel(t, test.name, func(t *testing.T) {
			w := newWorld()
			payment := w.mined(w.pay(0))
			honest := w.honestPeer(t)
			c := newClient(t, test.mode, w.wallet.Address(0, 0), w.wallet.Address(1, 0))
			c.sync(honest)
			before := c.ledger("")

			w.mined(w.spend(payment, 0))
			useless := w.peer(t, test.peer)
			c.mayBlame(useless)
			c.options.Timeout = 10 * time.Second
			_, err := c.trySync(useless)
			expectError(t, err, append(test.words, useless.Addr())...)
			t.Log(err)
			if n := useless.Received().Connections; n > 12 {
				t.Errorf("connected %d times", n)
			}
			c.restart()
			after := c.ledger("")
			if after.tip = before.tip; after.diff(before) != "" {
				t.Errorf("the failed sync changed the ledger:\n%s", after.diff(before))
			}
			c.options.Timeout = 0
			c.sync(honest)
			c.expect(w.truth())
		})
	}
}

func TestUnreachablePeer(t *testing.T) {
	t.Parallel()
	f := everyday()
	parallel(t, "alone", func(t *testing.T) {
		c, dead := f.listClient(t, spvnode.Auto), deadAddr(t)
		c.sync(f.server)
		c.options.Timeout = 2 * time.Second
		_, err := c.trySync(dead)
		expectError(t, err, dead.Addr())
		c.restart()
		c.expect(f.want)
	})
	parallel(t, "beside btcd", func(t *testing.T) {
		nodes := newFleet(t, f.addressList(0)...)
		nodes.sync(deadAddr(t), f.server)
		nodes.expect(f.want)
	})
	parallel(t, "when two answers are demanded", func(t *testing.T) {
		c := f.listClient(t, spvnode.Auto)
		c.options.CrossCheck, c.options.Timeout = 2, 10*time.Second
		_, err := c.trySync(deadAddr(t), f.server)
		expectError(t, err, "--cross-check")
		c.expectUnsynced()
	})
}

// Scenario 19.
func TestOnlyPeerHasBIP37OffAndBloomWasAsked(t *testing.T) {
	t.Parallel()
	w := newWorld()
	peer := w.peer(t, testnet.PeerOptions{Core: true, NoBloom: true})
	c := w.client(t, spvnode.Bloom)
	c.run(peer)
	eventually(t, "a warning", func() bool { return len(c.log.with("-peerbloomfilters=1")) > 0 })
	for range 3 {
		w.MineBlocks(1, 0)
		time.Sleep(time.Second) // a reconnect loop would have shown by now
	}
	c.expectUnsynced()
	if warnings, n := c.log.with(""), peer.Received().Connections; len(warnings) != 1 || n != 1 {
		t.Errorf("connected %d times, and warned %q", n, warnings)
	}
}

func TestBtcdWithoutBIP37SyncsOnDefaults(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.sweep(w.mined(w.spend(w.mined(w.pay(0)), 0))))
	w.mined(w.pay(1))
	server := w.btcdWith(t, testnet.BtcdOptions{NoBloom: true})
	c := w.client(t, "")
	if mode := c.sync(server).Mode; mode != spvnode.Compact {
		t.Errorf("synced in %s mode", mode)
	}
	c.expect(w.truth())

	liar := w.bip37Liar(t, testnet.Faults{OmitSpends: true})
	c = w.client(t, "")
	c.mayBlame(liar)
	c.sync(liar, server)
	c.expect(w.truth())
	expectMention(t, c.evidence(liar), "omitted")
}

func TestBtcdWithNeitherFilterServiceGetsOneMessage(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	server := w.btcdWith(t, testnet.BtcdOptions{NoBloom: true, NoCFilters: true})
	c := w.client(t, "")
	result, err := c.trySync(server)
	expectError(t, err, "--nopeerbloomfilters", "--nocfilters", "-peerbloomfilters=1", "-peerblockfilters=1", "-blockfilterindex=1")
	if !errors.Is(err, spvnode.ErrUnserved) || strings.Count(err.Error(), server.Addr()) != 1 || result.Work.WholeBlocks > 0 {
		t.Errorf("after %d whole blocks: %v", result.Work.WholeBlocks, err)
	}
	c.expectUnsynced()

	c.options.Mode = spvnode.Full
	c.sync(server)
	c.expect(w.truth())
}

func TestCoreManneredPeer(t *testing.T) {
	t.Parallel()
	f := everyday()
	pruned := testnet.PeerOptions{Core: true, Pruned: true}
	parallel(t, "alone", func(t *testing.T) {
		nodes := f.fleet(t)
		nodes.sync(f.peer(t, testnet.PeerOptions{Core: true}))
		nodes.expect(f.want)
	})
	parallel(t, "pruned, alone", func(t *testing.T) {
		for _, c := range newFleet(t, f.addressList(0)...) {
			_, err := c.trySync(f.peer(t, pruned))
			expectError(t, err, "pruned")
			c.expectUnsynced()
		}
	})
	parallel(t, "pruned, alone, for a young wallet", func(t *testing.T) {
		w := newWorld()
		w.MineBlocks(400, 0)
		nodes := newFleet(t)
		nodes.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Height: w.height()}})
		w.mined(w.spend(w.mined(w.pay(0)), 0))
		w.MineBlocks(200, 0)
		nodes.sync(w.peer(t, pruned))
		nodes.expect(w.truth())
	})
	for name, options := range map[string]testnet.PeerOptions{
		"pruned":                pruned,
		"still syncing":         {Core: true, Syncing: true},
		"at its upload target":  {Core: true, UploadTargetReached: true},
		"with default settings": {Core: true, NoBloom: true, NoCFilters: true},
	} {
		parallel(t, name+", beside btcd", func(t *testing.T) {
			core := f.peer(t, options)
			nodes := newFleet(t, f.addressList(0)...)
			for _, c := range nodes {
				if options.Syncing || options.UploadTargetReached {
					c.mayBlame(core)
				}
			}
			nodes.sync(core, f.server)
			nodes.expect(f.want)
			for _, c := range nodes {
				if evidence := c.evidence(core); evidence != "" {
					t.Errorf("%s: it may be dropped, but did no wrong: %s", c.options.Mode, evidence)
				}
			}
		})
	}
}

func TestRunningNodeOutlivesItsPeersConnections(t *testing.T) {
	t.Parallel()
	w := newWorld()
	server := w.btcd(t)
	link := startProxy(t, server, 0)
	nodes := w.fleet(t)
	nodes.run(link)
	for index := range uint32(3) {
		payment := w.mined(w.pay(index))
		server.catchUp(t)
		nodes.expect(w.truth())
		link.Drop()
		w.mined(w.sweep(payment))
		server.catchUp(t)
	}
	nodes.expect(w.truth())
	check(t, link.Close())
	for _, c := range nodes {
		eventually(t, "a node without peers to stop claiming that it is synced", func() bool { return !c.status().Synced })
	}
}

func TestEncryptedSyncWithBtcd(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.spend(w.mined(w.pay(0)), 0))
	nodes := w.fleet(t)
	nodes.run(w.btcdWith(t, testnet.BtcdOptions{V2Transport: true}))
	nodes.expect(w.truth())
	for _, c := range nodes {
		if peers := c.status().Peers; len(peers) != 1 || !peers[0].Encrypted {
			t.Errorf("%s: peers are %+v", c.options.Mode, peers)
		}
	}
}
