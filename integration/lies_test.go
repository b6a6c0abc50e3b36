package integration

import (
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// fooled returns a node that a lone peer has kept a payment from.
func fooled(t *testing.T, w *world.World) (*world.Node, *world.Peer) {
	t.Helper()
	w.Mined(w.Payment(0))
	w.MineBlocks(20, 1)
	liar := w.BIP37Liar(t, testnet.Faults{OmitAll: true})
	node := w.WalletNode(t, spvnode.Auto)
	node.MayBlame(liar)
	node.SyncWith(liar)
	node.ExpectFooled(w.WalletTruth())
	node.Restart()
	return node, liar
}

func TestLiarCannotVetoTheCheckOfItsBlocks(t *testing.T) {
	t.Parallel()
	for name, obstruct := range map[string]func(*world.Peer){
		"stalling": func(liar *world.Peer) { liar.SetFaults(testnet.Faults{Stall: true}) },
		"gone":     func(liar *world.Peer) { _ = liar.Close() },
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			node, liar := fooled(t, w)
			honest := w.Peer(t, testnet.PeerOptions{NoBloom: true})
			obstruct(liar)
			node.SyncWith(liar, honest)
			node.Expect(w.WalletTruth())
		})
	}
}

func TestStricterSettingsReachBlocksAlreadyScanned(t *testing.T) {
	t.Parallel()
	// With a cross-check of one, only the stricter setting asks for more than the liar's word.
	for name, options := range map[string]spvnode.SyncOptions{
		"full":  {Mode: spvnode.Full},
		"audit": {Mode: spvnode.Auto, Audit: true, CrossCheck: 1},
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			node, _ := fooled(t, w)
			node.Options = options
			node.SyncWith(w.HonestPeer(t))
			node.Expect(w.WalletTruth())
		})
	}
}

func TestAskedCrossCheckFailsWhileOneOfTwoPeersIsDown(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.Payment(0))
		honest := w.HonestPeer(t)
		down := w.HonestPeer(t)
		down.SetDown(true)
		node := w.WalletNode(t, spvnode.Auto)
		node.SyncWith(honest)

		node.Options.CrossCheck = 2
		_, err := node.TrySync(honest, down)
		expectError(t, err, "--cross-check", down.Addr())
		node.ExpectUnsynced()
		down.SetDown(false)
		node.SyncWith(honest, down)
		node.Expect(w.WalletTruth())
	})
}

func TestFastLiarBesideAnHonestPeerThatTakesAQuarterSecondABlock(t *testing.T) {
	t.Parallel()
	for _, mode := range []spvnode.Mode{spvnode.Auto, spvnode.Bloom} {
		world.RunNamed(t, string(mode), func(t *testing.T, w *world.World) {
			node := w.NewNode(t, mode)
			node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(),
				Birthday: spvnode.Birthday{Height: w.Height() - 50}})
			w.Mined(w.Payment(0))
			liar := w.BIP37Liar(t, testnet.Faults{OmitAll: true})
			node.MayBlame(liar)
			node.SyncWith(liar, w.FaultyPeer(t, testnet.Faults{Trickle: 250 * time.Millisecond}))
			node.Expect(w.WalletTruth())
			expectMention(t, node.Evidence(liar), "omitted")
		})
	}
}

func TestLatePrunedPeerExposesALieInTheNewestBlock(t *testing.T) {
	t.Parallel()
	const newest = testnet.BaseHeight + 401
	for mode, lie := range lies(newest) {
		world.RunNamed(t, string(mode), func(t *testing.T, w *world.World) {
			w.MineBlocks(400, 0)
			w.Mined(w.Payment(0))
			liar := w.FaultyPeer(t, lie)
			pruned := w.Peer(t, testnet.PeerOptions{Core: true, Pruned: true})
			pruned.SetDown(true)
			node := w.AddressNode(t, mode)
			node.MayBlame(liar)
			node.Follow(liar, pruned)
			awaitLoneScan(node, newest)
			node.ExpectFooled(w.WalletTruth())

			pruned.SetDown(false)
			world.Eventually(t, "the payment",
				func() bool { return world.Must(node.Balance("")).Confirmed == w.WalletTruth().Balance })
			awaitEvidence(node, liar)
			node.Stop()
			node.SyncWith(w.HonestPeer(t)) // for the older blocks, which are left on nobody's word
			node.Expect(w.WalletTruth())
		})
	}
}

func TestPeerOneBlockBehindIsKept(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		w.Mined(w.Payment(0))
		behind := w.HonestPeer(t)
		ahead := w.HonestPeer(t)
		behind.SetStuck(true)
		w.Mined(w.Payment(1))
		node := w.WalletNode(t, mode)
		node.Follow(ahead, behind.Away(300*time.Millisecond))
		node.Expect(w.WalletTruth())
		w.Mined(w.Payment(2))
		node.Expect(w.WalletTruth())
		if peers := node.MustStatus().Peers; len(peers) != 2 {
			t.Errorf("the peers are %+v", peers)
		}
	})
}

func TestLiarThatNeverServesItsDisputedFilterHoldsNothingUp(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.Payment(0))
		liar := w.FaultyPeer(t, testnet.Faults{FalseFilterAt: w.Height(), Stall: true})
		w.MineBlocks(5, 1)
		node := w.AddressNode(t, spvnode.Compact)
		node.MayBlame(liar)
		node.SyncWith(liar, w.HonestPeer(t).Away(200*time.Millisecond), w.HonestPeer(t).Away(200*time.Millisecond))
		node.Expect(w.WalletTruth())
	})
}
