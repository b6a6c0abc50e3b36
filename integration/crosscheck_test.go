package integration

import (
	"strings"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// lies hide the payment that is mined at height, in each mode that takes a peer's word.
func lies(height int32) map[spvnode.Mode]testnet.Faults {
	return map[spvnode.Mode]testnet.Faults{spvnode.Bloom: {OmitAll: true}, spvnode.Compact: {FalseFilterAt: height}}
}

func awaitLoneScan(node *world.Node, height int32) {
	node.T.Helper()
	world.Eventually(node.T, "the scan to go on with one peer", func() bool { return node.MustStatus().Scanned == height })
	if node.MustStatus().SingleSourceFrom == nil {
		node.T.Error("the status does not say that the scan rests on one peer")
	}
}

func awaitEvidence(node *world.Node, against world.Server) {
	node.T.Helper()
	world.Eventually(node.T, "the liar to be named", func() bool { return node.Evidence(against) != "" })
}

func TestLiarHasTheNodeToItselfWhileTheHonestPeerIsAway(t *testing.T) {
	t.Parallel()
	for mode, lie := range lies(testnet.BaseHeight + 1) {
		world.RunNamed(t, string(mode), func(t *testing.T, w *world.World) {
			liar := w.FaultyPeer(t, lie)
			honest := w.HonestPeer(t)
			node := w.WalletNode(t, mode)
			node.MayBlame(liar)
			node.Follow(liar, honest)
			node.Expect(w.WalletTruth())

			honest.SetDown(true)
			w.Mined(w.Payment(0))
			w.MineBlocks(20, 1)
			awaitLoneScan(node, w.Height())
			node.ExpectFooled(w.WalletTruth())
			honest.SetDown(false)
			awaitEvidence(node, liar)
			node.Expect(w.WalletTruth())
		})
	}
}

func TestLiarHearsOfABlockLongBeforeTheHonestPeer(t *testing.T) {
	t.Parallel()
	for mode, lie := range lies(testnet.BaseHeight + 1) {
		world.RunNamed(t, string(mode), func(t *testing.T, w *world.World) {
			liar := w.FaultyPeer(t, lie)
			honest := w.HonestPeer(t)
			node := w.WalletNode(t, mode)
			node.MayBlame(liar)
			node.Follow(liar, honest)
			node.Expect(w.WalletTruth())

			honest.SetStuck(true)
			w.Mined(w.Payment(0))
			awaitLoneScan(node, w.Height())
			honest.SetStuck(false)
			awaitEvidence(node, liar)
			node.Expect(w.WalletTruth())
		})
	}
}

func TestLoneAnswersAreCheckedByAPeerOfTheOtherProtocol(t *testing.T) {
	t.Parallel()
	lie := lies(everydayHeight(0))
	for name, test := range map[string]struct{ liar, honest testnet.PeerOptions }{
		"bloom by compact": {testnet.PeerOptions{NoCFilters: true, Faults: lie[spvnode.Bloom]},
			testnet.PeerOptions{NoBloom: true}},
		"compact by bloom": {testnet.PeerOptions{NoBloom: true, Faults: lie[spvnode.Compact]},
			testnet.PeerOptions{NoCFilters: true}},
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			w = w.Shaped(everyday)
			liar := w.Peer(t, test.liar)
			node := w.AddressNode(t, spvnode.Auto)
			node.MayBlame(liar)
			node.SyncWith(liar)
			node.ExpectFooled(w.WalletTruth())
			node.SyncWith(liar, w.Peer(t, test.honest))
			node.Expect(w.WalletTruth())
			expectMention(t, node.Evidence(liar), "block")
		})
	}
}

func TestLiarThatHangsUpOnceItHasAnswered(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		liar := w.BIP37Liar(t, testnet.Faults{OmitSpends: true, Disconnect: true, After: 900})
		node := w.AddressNode(t, spvnode.Auto)
		node.MayBlame(liar)
		node.SyncWith(liar, w.FaultyPeer(t, testnet.Faults{Trickle: time.Millisecond}))
		node.Expect(w.WalletTruth())
		expectMention(t, node.Evidence(liar), "omitted")
	})
}

func TestLiarBesideAnHonestPeerWithAWalletBeyondOneFilter(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		liar := w.BIP37Liar(t, testnet.Faults{OmitSpends: true})
		node := w.NewNode(t, spvnode.Auto, w.Addresses(15_000)...)
		node.MayBlame(liar)
		node.SyncWith(liar, w.HonestPeer(t))
		node.Expect(w.WalletTruth())
		expectMention(t, node.Evidence(liar), "omitted")
	})
}

func TestLoneAnswersOfAPeerConvictedLaterAreScannedAgain(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		mode         spvnode.Mode
		lie, blunder testnet.Faults
	}{
		"bloom": {spvnode.Bloom, testnet.Faults{OmitSpends: true}, testnet.Faults{ForgeProofs: true}},
		"compact": {spvnode.Compact, testnet.Faults{FalseFilterAt: 112},
			testnet.Faults{FalseFilterAt: 112, ForgeBlocks: true}},
	} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			w.Mined(w.SpendAll(w.Mined(w.Payment(0))))
			w.MineBlocks(40, 1)
			liar := w.FaultyPeer(t, test.lie)
			node := w.WalletNode(t, test.mode)
			node.MayBlame(liar)
			node.SyncWith(liar)
			node.ExpectFooled(w.WalletTruth())
			if node.MustStatus().SingleSourceFrom == nil {
				t.Error("the status does not say that the scan rests on one peer")
			}

			node.Restart()
			liar.SetFaults(test.blunder)
			w.Mined(w.Payment(1))
			_, err := node.TrySync(liar)
			expectError(t, err, liar.Addr(), "invalid")
			node.Restart()
			node.ExpectUnsynced()
			node.SyncWith(w.HonestPeer(t))
			node.Expect(w.WalletTruth())
		})
	}
}

func TestLoneAnswersAreCheckedOnceASecondPeerIsThere(t *testing.T) {
	t.Parallel()
	for mode, lie := range map[spvnode.Mode]testnet.Faults{
		spvnode.Bloom: {OmitSpends: true}, spvnode.Compact: {FalseFilterAt: everydayHeight(0)},
	} {
		world.RunNamed(t, string(mode), func(t *testing.T, w *world.World) {
			w = w.Shaped(everyday)
			liar := w.FaultyPeer(t, lie)
			node := w.AddressNode(t, mode)
			node.MayBlame(liar)
			node.SyncWith(liar)
			node.ExpectFooled(w.WalletTruth())
			node.Restart()
			node.SyncWith(liar, w.HonestPeer(t))
			node.Expect(w.WalletTruth())
			expectMention(t, node.Evidence(liar), "block")
		})
	}
}

func TestTwoLiarsBesideOneHonestPeerUnderCrossCheckThree(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		a := w.FaultyPeer(t, testnet.Faults{OmitAll: true})
		b := w.FaultyPeer(t, testnet.Faults{OmitAll: true})
		node := w.AddressNode(t, spvnode.Auto)
		node.Options.CrossCheck = 3
		node.MayBlame(a, b)
		node.SyncWith(a, b, w.HonestPeer(t))
		node.Expect(w.WalletTruth())
	})
}

func TestOneNodeUnderTwoNamesIsNoSecondOpinion(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		peer := w.HonestPeer(t)
		node := w.AddressNode(t, spvnode.Auto)
		w.Network.SetName("node.test", peer.Host.IP())
		node.SyncWith(peer, world.At(strings.Replace(peer.Addr(), peer.Host.IP().String(), "node.test", 1)))
		node.Expect(w.WalletTruth())
		if node.MustStatus().SingleSourceFrom == nil {
			t.Error("the scan passes for cross-checked")
		}
	})
}

func TestLiarIsLeftAloneWhenTheHonestPeerStalls(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		liar := w.FaultyPeer(t, testnet.Faults{OmitSpends: true})
		// Only the liar's own compact filters are left to expose it.
		stalling := w.Peer(t, testnet.PeerOptions{NoCFilters: true, Faults: testnet.Faults{Stall: true, After: 50}})
		node := w.AddressNode(t, spvnode.Auto)
		node.MayBlame(liar, stalling)
		node.SyncWith(liar, stalling)
		node.Expect(w.WalletTruth())
		expectMention(t, node.Evidence(liar), "omitted")
	})
}
