package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// These tests are of what Bitcoin Core does and btcd does not. They use the
// scripted peer, so they run where there is no Core.

func inMempool(w *world.World, tx *wire.MsgTx) bool {
	return slices.ContainsFunc(w.Mempool(), func(other *wire.MsgTx) bool { return other.TxHash() == tx.TxHash() })
}

func warned(node *world.Node) string { return strings.Join(node.Warnings(""), "\n") }

func TestBlocksOnlyPeerIsNotToldOfABroadcast(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		blocksOnly := w.Peer(t, testnet.PeerOptions{Core: true, BlocksOnly: true, NoBloom: true})
		node := w.AddressNode(t, spvnode.Auto)
		node.SyncWith(blocksOnly)
		node.MustBroadcast(spend)
		w.MineBlocks(1, 0)
		node.SyncWith(blocksOnly)
		if n := blocksOnly.Received().Connections; n != 2 || inMempool(w, spend) {
			t.Errorf("%d connections in two syncs; the peer took it: %t", n, inMempool(w, spend))
		}
		expectMention(t, warned(node), blocksOnly.Addr(), "-blocksonly")

		node.SyncWith(blocksOnly, w.HonestPeer(t))
		world.Eventually(t, "the other peer to take it", func() bool { return inMempool(w, spend) })
	})
}

func TestPeerWithoutRelayStateIsSeenToTakeABroadcast(t *testing.T) {
	t.Parallel()
	for _, whileRunning := range []bool{false, true} {
		world.RunNamed(t, fmt.Sprint("while running: ", whileRunning), func(t *testing.T, w *world.World) {
			spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
			peer := w.Peer(t, testnet.PeerOptions{Core: true, NoBloom: true, TrickleInterval: time.Second})
			node := w.AddressNode(t, spvnode.Auto)
			node.SyncWith(peer)
			if whileRunning {
				node.Follow(peer)
				node.Expect(w.WalletTruth())
			}
			node.MustBroadcast(spend)
			if !whileRunning {
				node.Follow(peer)
			}
			awaitTaken(node, spend, peer)
		})
	}
}

func TestPeerThatPausesForTenSecondsIsKeptAndStillChecksTheOther(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		liar := w.FaultyPeer(t, testnet.Faults{OmitAll: true})
		pauser := w.Peer(t, testnet.PeerOptions{Core: true, NoCFilters: true})
		node := w.WalletNode(t, spvnode.Bloom)
		node.MayBlame(liar)
		node.Follow(liar, pauser)
		node.Expect(w.WalletTruth())

		// The pause begins once it has announced the block, so the node knows that it can answer.
		pauser.SetFaults(testnet.Faults{Trickle: 10 * time.Second})
		w.Mined(w.Payment(0))
		awaitEvidence(node, liar)
		pauser.SetFaults(testnet.Faults{})
		node.Expect(w.WalletTruth())
		if n := pauser.Received().Connections; n != 1 {
			t.Errorf("%d connections", n)
		}
	})
}

func TestPeerThatPausesBeforeItsHeadersIsKept(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.Payment(0))
		pauser := w.Peer(t, testnet.PeerOptions{Core: true, NoBloom: true, Faults: testnet.Faults{Pause: 10 * time.Second}})
		node := w.AddressNode(t, spvnode.Auto)
		node.SyncWith(pauser, w.HonestPeer(t))
		node.Expect(w.WalletTruth())
		if from := node.MustStatus().SingleSourceFrom; from != nil || pauser.Received().Connections != 1 {
			t.Errorf("%d connections; on one peer's word: %t", pauser.Received().Connections, from != nil)
		}
	})
}

func TestPeerThatIsBuildingItsFilterIndexIsSaidToBe(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.Payment(0))
		peer := w.Peer(t, testnet.PeerOptions{Core: true, NoBloom: true, Faults: testnet.Faults{UnindexedFrom: 50}})
		node := w.AddressNode(t, spvnode.Compact)
		node.MayBlame(peer)
		_, err := node.TrySync(peer)
		expectError(t, err, peer.Addr(), "index")
		if strings.Contains(err.Error(), "new data directory") {
			t.Errorf("the advice is wrong: %v", err)
		}
		node.ExpectUnsynced()

		peer.SetFaults(testnet.Faults{})
		node.SyncWith(peer)
		node.Expect(w.WalletTruth())
		if evidence := node.Evidence(peer); evidence != "" {
			t.Errorf("it did no wrong: %s", evidence)
		}
	})
}

// Core's timer is random with a mean of 5 s: it takes over 12 s in one case of eleven.
func TestSyncWaitsForALateReplyToMempool(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.Payment(0))
		require.NoError(t, w.Broadcast(w.Payment(1)))
		node := w.AddressNode(t, spvnode.Auto)
		node.SyncWith(w.Peer(t, testnet.PeerOptions{Core: true, TrickleInterval: 12 * time.Second}))
		node.Expect(w.WalletTruth())
	})
}

func TestAutoTurnsToCompactFiltersAtAPeersUploadTarget(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.SpendAll(w.Mined(w.Payment(0))))
		w.Mined(w.Payment(1))
		peer := w.Peer(t, testnet.PeerOptions{Core: true, UploadTargetReached: true})
		node := w.AddressNode(t, spvnode.Auto)
		if result := node.SyncWith(peer); result.Work.CompactFilters == 0 || peer.Received().Connections > 4 {
			t.Errorf("%+v in %d connections", result.Work, peer.Received().Connections)
		}
		node.Expect(w.WalletTruth())
	})
}

func TestFeeFilterExplainsADroppedBroadcast(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
		peer := w.Peer(t, testnet.PeerOptions{Core: true, MinFeeRate: 100_000})
		node := w.AddressNode(t, spvnode.Auto)
		node.Follow(peer)
		node.Expect(w.WalletTruth())
		node.MustBroadcast(spend)
		world.Eventually(t, "a reason", func() bool { return len(world.Must(node.Delivery(spend.TxID())).Rejected) > 0 })
		delivery := world.Must(node.Delivery(spend.TxID()))
		expectMention(t, fmt.Sprint(delivery.Rejected), "fee", "100 sat/vB")
		if len(delivery.Taken) > 0 || inMempool(w, spend) {
			t.Errorf("it was taken: %+v", delivery)
		}
	})
}
