package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// These tests are of what Bitcoin Core does and btcd does not. They use the
// scripted peer, so they run where there is no Core.

func (w world) inMempool(tx *wire.MsgTx) bool {
	return slices.ContainsFunc(w.Mempool(), func(other *wire.MsgTx) bool { return other.TxHash() == tx.TxHash() })
}

func (c *client) warned() string { return strings.Join(c.log.with(""), "\n") }

func TestBlocksOnlyPeerIsNotToldOfABroadcast(t *testing.T) {
	t.Parallel()
	w := newWorld()
	spend := w.spend(w.mined(w.pay(0)), 0)
	blocksOnly := w.peer(t, testnet.PeerOptions{Core: true, BlocksOnly: true, NoBloom: true})
	c := w.listClient(t, spvnode.Auto)
	c.sync(blocksOnly)
	c.broadcast(spend)
	w.MineBlocks(1, 0)
	c.sync(blocksOnly)
	if n := blocksOnly.Received().Connections; n != 2 || w.inMempool(spend) {
		t.Errorf("%d connections in two syncs; the peer took it: %t", n, w.inMempool(spend))
	}
	expectMention(t, c.warned(), blocksOnly.Addr(), "-blocksonly")

	c.sync(blocksOnly, w.honestPeer(t))
	eventually(t, "the other peer to take it", func() bool { return w.inMempool(spend) })
}

func TestPeerWithoutRelayStateIsSeenToTakeABroadcast(t *testing.T) {
	t.Parallel()
	for _, whileRunning := range []bool{false, true} {
		parallel(t, fmt.Sprint("while running: ", whileRunning), func(t *testing.T) {
			w := newWorld()
			spend := w.spend(w.mined(w.pay(0)), 0)
			peer := w.peer(t, testnet.PeerOptions{Core: true, NoBloom: true, TrickleInterval: time.Second})
			c := w.listClient(t, spvnode.Auto)
			if c.sync(peer); whileRunning {
				c.run(peer)
				c.expect(w.truth())
			}
			if c.broadcast(spend); !whileRunning {
				c.run(peer)
			}
			c.awaitTaken(spend, peer)
		})
	}
}

func TestPeerThatPausesForTenSecondsIsKeptAndStillChecksTheOther(t *testing.T) {
	t.Parallel()
	w := newWorld()
	liar, pauser := w.faultyPeer(t, testnet.Faults{OmitAll: true}), w.peer(t, testnet.PeerOptions{Core: true, NoCFilters: true})
	c := w.client(t, spvnode.Bloom)
	c.mayBlame(liar)
	c.run(liar, pauser)
	c.expect(w.truth())

	// The pause begins once it has announced the block, so the node knows that it can answer.
	pauser.SetFaults(testnet.Faults{Trickle: 10 * time.Second})
	w.mined(w.pay(0))
	c.awaitEvidence(liar)
	pauser.SetFaults(testnet.Faults{})
	c.expect(w.truth())
	if n := pauser.Received().Connections; n != 1 {
		t.Errorf("%d connections", n)
	}
}

func TestPeerThatPausesBeforeItsHeadersIsKept(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	pauser := w.peer(t, testnet.PeerOptions{Core: true, NoBloom: true, Faults: testnet.Faults{Pause: 10 * time.Second}})
	c := w.listClient(t, spvnode.Auto)
	c.sync(pauser, w.honestPeer(t))
	c.expect(w.truth())
	if from := c.status().SingleSourceFrom; from != nil || pauser.Received().Connections != 1 {
		t.Errorf("%d connections; on one peer's word: %t", pauser.Received().Connections, from != nil)
	}
}

func TestPeerThatIsBuildingItsFilterIndexIsSaidToBe(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	peer := w.peer(t, testnet.PeerOptions{Core: true, NoBloom: true, Faults: testnet.Faults{UnindexedFrom: 50}})
	c := w.listClient(t, spvnode.Compact)
	c.mayBlame(peer)
	c.options.Timeout = 10 * time.Second
	_, err := c.trySync(peer)
	expectError(t, err, peer.Addr(), "index")
	if strings.Contains(err.Error(), "new data directory") {
		t.Errorf("the advice is wrong: %v", err)
	}
	c.expectUnsynced()

	peer.SetFaults(testnet.Faults{})
	c.options.Timeout = 0
	c.sync(peer)
	c.expect(w.truth())
	if evidence := c.evidence(peer); evidence != "" {
		t.Errorf("it did no wrong: %s", evidence)
	}
}

// Core's timer is random with a mean of 5 s: it takes over 12 s in one case of eleven.
func TestSyncWaitsForALateReplyToMempool(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	check(t, w.Broadcast(w.pay(1)))
	c := w.listClient(t, spvnode.Auto)
	c.sync(w.peer(t, testnet.PeerOptions{Core: true, TrickleInterval: 12 * time.Second}))
	c.expect(w.truth())
}

func TestAutoTurnsToCompactFiltersAtAPeersUploadTarget(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.sweep(w.mined(w.pay(0))))
	w.mined(w.pay(1))
	peer := w.peer(t, testnet.PeerOptions{Core: true, UploadTargetReached: true})
	c := w.listClient(t, spvnode.Auto)
	if result := c.sync(peer); result.Work.CompactFilters == 0 || peer.Received().Connections > 4 {
		t.Errorf("%+v in %d connections", result.Work, peer.Received().Connections)
	}
	c.expect(w.truth())
}

func TestFeeFilterExplainsADroppedBroadcast(t *testing.T) {
	t.Parallel()
	w := newWorld()
	spend := w.spend(w.mined(w.pay(0)), 0)
	peer := w.peer(t, testnet.PeerOptions{Core: true, MinFeeRate: 100_000})
	c := w.listClient(t, spvnode.Auto)
	c.run(peer)
	c.expect(w.truth())
	c.broadcast(spend)
	eventually(t, "a reason", func() bool { return len(must(c.Delivery(spend.TxID())).Rejected) > 0 })
	delivery := must(c.Delivery(spend.TxID()))
	expectMention(t, fmt.Sprint(delivery.Rejected), "fee", "100 sat/vB")
	if len(delivery.Taken) > 0 || w.inMempool(spend) {
		t.Errorf("it was taken: %+v", delivery)
	}
}
