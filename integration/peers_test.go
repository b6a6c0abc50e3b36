package integration

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// hangsUp returns an address that hangs up on whoever connects.
func hangsUp(t *testing.T, w *world.World) world.Server {
	t.Helper()
	return world.At(nettest.ServeOn(t, world.Must(w.Network.NewHost().Listen("tcp", ":0")), func(net.Conn) {}))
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
		{"no BIP37", spvnode.Bloom, testnet.PeerOptions{NoBloom: true},
			[]string{"--nopeerbloomfilters", "-peerbloomfilters=1"}},
		{"no compact filters", spvnode.Compact, testnet.PeerOptions{NoCFilters: true},
			[]string{"--nocfilters", "-peerblockfilters=1"}},
		{"invalid header", spvnode.Auto, testnet.PeerOptions{Faults: testnet.Faults{InvalidHeaderAt: next}},
			[]string{"invalid header"}},
		{"invalid proof", spvnode.Auto, testnet.PeerOptions{Faults: testnet.Faults{ForgeProofs: true}},
			[]string{"invalid merkle proof"}},
		{"invalid block", spvnode.Full, testnet.PeerOptions{Faults: testnet.Faults{ForgeBlocks: true}},
			[]string{"invalid block"}},
		{"stall", spvnode.Auto, testnet.PeerOptions{Faults: testnet.Faults{Stall: true}}, []string{"stopped answering"}},
		{"btcd still syncing", spvnode.Auto, testnet.PeerOptions{Syncing: true}, []string{"syncing"}},
		{"Core still syncing", spvnode.Auto, testnet.PeerOptions{Core: true, Syncing: true}, []string{"syncing"}},
		{"Core at its upload target", spvnode.Bloom, testnet.PeerOptions{Core: true, UploadTargetReached: true}, nil},
	} {
		world.RunNamed(t, test.name, func(t *testing.T, w *world.World) {
			payment := w.Mined(w.Payment(0))
			honest := w.HonestPeer(t)
			node := w.NewNode(t, test.mode, w.Wallet.Address(0, 0), w.Wallet.Address(1, 0))
			node.SyncWith(honest)
			before := node.Ledger("")

			w.Mined(w.SpendHalf(payment, 0))
			useless := w.Peer(t, test.peer)
			node.MayBlame(useless)
			_, err := node.TrySync(useless)
			expectError(t, err, append(test.words, useless.Addr())...)
			if n := useless.Received().Connections; n > 12 {
				t.Errorf("connected %d times", n)
			}
			node.Restart()
			require.Empty(t, node.Ledger("").DiffMoney(before), "the failed sync changed the ledger")
			node.SyncWith(honest)
			node.Expect(w.WalletTruth())
		})
	}
}

func TestUnreachablePeer(t *testing.T) {
	t.Parallel()
	world.RunNamed(t, "alone", func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		node := w.AddressNode(t, spvnode.Auto)
		dead := hangsUp(t, w)
		node.SyncWith(w.HonestPeer(t))
		_, err := node.TrySync(dead)
		expectError(t, err, dead.Addr())
		node.Restart()
		node.Expect(w.WalletTruth())
	})
	world.RunNamed(t, "beside an honest peer", func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		nodes := w.NewNodes(t, w.Addresses(0)...)
		nodes.SyncWith(hangsUp(t, w), w.HonestPeer(t))
		nodes.Expect(w.WalletTruth())
	})
	world.RunNamed(t, "when two answers are demanded", func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		node := w.AddressNode(t, spvnode.Auto)
		node.Options.CrossCheck = 2
		_, err := node.TrySync(hangsUp(t, w), w.HonestPeer(t))
		expectError(t, err, "--cross-check")
		node.ExpectUnsynced()
	})
}

func TestOnlyPeerHasBIP37OffAndBloomWasAsked(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		peer := w.Peer(t, testnet.PeerOptions{Core: true, NoBloom: true})
		node := w.WalletNode(t, spvnode.Bloom)
		node.Follow(peer)
		world.Eventually(t, "a warning", func() bool { return len(node.Warnings("-peerbloomfilters=1")) > 0 })
		for range 3 {
			w.MineBlocks(1, 0)
			time.Sleep(10 * time.Minute)
		}
		node.ExpectUnsynced()
		if warnings, n := node.Warnings(""), peer.Received().Connections; len(warnings) != 1 || n != 1 {
			t.Errorf("connected %d times, and warned %q", n, warnings)
		}
	})
}

func TestBtcdWithoutBIP37SyncsOnDefaults(t *testing.T) {
	t.Parallel()
	w := world.Real()
	w.Mined(w.SpendAll(w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))))
	w.Mined(w.Payment(1))
	server := w.BtcdWith(t, testnet.BtcdOptions{NoBloom: true})
	node := w.WalletNode(t, "")
	if mode := node.SyncWith(server).Mode; mode != spvnode.Compact {
		t.Errorf("synced in %s mode", mode)
	}
	node.Expect(w.WalletTruth())
}

func TestPeerWithoutBIP37ExposesALiarWithoutCompactFilters(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.SpendAll(w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))))
		liar := w.BIP37Liar(t, testnet.Faults{OmitSpends: true})
		node := w.WalletNode(t, "")
		node.MayBlame(liar)
		node.SyncWith(liar, w.Peer(t, testnet.PeerOptions{NoBloom: true}))
		node.Expect(w.WalletTruth())
		expectMention(t, node.Evidence(liar), "omitted")
	})
}

func TestBtcdWithNeitherFilterServiceGetsOneMessage(t *testing.T) {
	t.Parallel()
	w := world.Real()
	w.Mined(w.Payment(0))
	server := w.BtcdWith(t, testnet.BtcdOptions{NoBloom: true, NoCFilters: true})
	node := w.WalletNode(t, "")
	result, err := node.TrySync(server)
	expectError(t, err, "--nopeerbloomfilters", "--nocfilters", "-peerbloomfilters=1", "-peerblockfilters=1",
		"-blockfilterindex=1")
	if !errors.Is(err, spvnode.ErrUnserved) || strings.Count(err.Error(), server.Addr()) != 1 ||
		result.Work.WholeBlocks > 0 {
		t.Errorf("after %d whole blocks: %v", result.Work.WholeBlocks, err)
	}
	node.ExpectUnsynced()

	node.Options.Mode = spvnode.Full
	node.SyncWith(server)
	node.Expect(w.WalletTruth())
}

func TestCoreManneredPeer(t *testing.T) {
	t.Parallel()
	pruned := testnet.PeerOptions{Core: true, Pruned: true}
	world.RunNamed(t, "alone", func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		nodes := w.WalletNodes(t)
		nodes.SyncWith(w.Peer(t, testnet.PeerOptions{Core: true}))
		nodes.Expect(w.WalletTruth())
	})
	world.RunNamed(t, "pruned, alone", func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		for _, node := range w.NewNodes(t, w.Addresses(0)...) {
			_, err := node.TrySync(w.Peer(t, pruned))
			expectError(t, err, "pruned")
			node.ExpectUnsynced()
		}
	})
	world.RunNamed(t, "pruned, alone, for a young wallet", func(t *testing.T, w *world.World) {
		w.MineBlocks(400, 0)
		nodes := w.NewNodes(t)
		nodes.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(), Birthday: spvnode.Birthday{Height: w.Height()}})
		w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))
		w.MineBlocks(200, 0)
		nodes.SyncWith(w.Peer(t, pruned))
		nodes.Expect(w.WalletTruth())
	})
	for name, options := range map[string]testnet.PeerOptions{
		"pruned":                pruned,
		"still syncing":         {Core: true, Syncing: true},
		"at its upload target":  {Core: true, UploadTargetReached: true},
		"with default settings": {Core: true, NoBloom: true, NoCFilters: true},
	} {
		world.RunNamed(t, name+", beside an honest peer", func(t *testing.T, w *world.World) {
			w = w.Shaped(everyday)
			core := w.Peer(t, options)
			nodes := w.NewNodes(t, w.Addresses(0)...)
			for _, node := range nodes {
				if options.Syncing || options.UploadTargetReached {
					node.MayBlame(core)
				}
			}
			nodes.SyncWith(core, w.HonestPeer(t))
			nodes.Expect(w.WalletTruth())
			for _, node := range nodes {
				if evidence := node.Evidence(core); evidence != "" {
					t.Errorf("%s: it may be dropped, but did no wrong: %s", node.Options.Mode, evidence)
				}
			}
		})
	}
}

func TestRunningNodeOutlivesItsPeersConnections(t *testing.T) {
	t.Parallel()
	w := world.Real()
	server := w.Btcd(t)
	link := startProxy(t, server, 0)
	nodes := w.WalletNodes(t)
	nodes.Follow(link)
	for index := range uint32(3) {
		payment := w.Mined(w.Payment(index))
		server.CatchUp(t)
		nodes.Expect(w.WalletTruth())
		link.Drop()
		w.Mined(w.SpendAll(payment))
		server.CatchUp(t)
	}
	nodes.Expect(w.WalletTruth())
	require.NoError(t, link.Close())
	for _, node := range nodes {
		world.Eventually(t, "a node without peers to stop claiming that it is synced",
			func() bool { return !node.MustStatus().Synced })
	}
}

func TestEncryptedSyncWithBtcd(t *testing.T) {
	t.Parallel()
	w := world.Real()
	w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))
	nodes := w.WalletNodes(t)
	nodes.Follow(w.BtcdWith(t, testnet.BtcdOptions{V2Transport: true}))
	nodes.Expect(w.WalletTruth())
	for _, node := range nodes {
		if peers := node.MustStatus().Peers; len(peers) != 1 || !peers[0].Encrypted {
			t.Errorf("%s: peers are %+v", node.Options.Mode, peers)
		}
	}
}
