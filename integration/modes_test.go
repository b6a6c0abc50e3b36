package integration

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestModesTakeTurnsOnOneDataDirectory(t *testing.T) {
	t.Parallel()
	w := world.Real()
	coin := w.Mined(w.Payment(0))
	server := w.Btcd(t)
	node := w.WalletNode(t, "")
	bloom := spvnode.Bloom
	compact := spvnode.Compact
	full := spvnode.Full
	var wholeTo int32 // full mode takes nobody's word for the blocks above

	everyChangeOfMode := []spvnode.Mode{bloom, compact, full, bloom, full, compact, bloom}
	for i, mode := range everyChangeOfMode {
		w.Mined(w.SpendAll(coin))
		coin = w.Mined(w.Payment(uint32(i + 1)))
		server.CatchUp(t)
		node.Restart()
		node.Options.Mode = mode
		result := node.SyncWith(server)
		node.Expect(w.WalletTruth())
		most := int64(2)
		if i == 0 || mode == full {
			most = int64(w.Height() - wholeTo)
		}
		if mode == full {
			wholeTo = w.Height()
		}
		work := result.Work
		if taken := max(work.MerkleBlocks, work.CompactFilters, work.WholeBlocks); result.Mode != mode || taken < 2 ||
			taken > most {
			t.Errorf("for at most %d blocks in %s mode: %s, %+v", most, mode, result.Mode, work)
		}
	}
	expectProofs(node, w.Chain, w.WalletTruth())
}

func TestAuditExposesALoneOmittingPeer(t *testing.T) {
	t.Parallel()
	for name, lie := range map[string]testnet.Faults{"all": {OmitAll: true}, "some": {OmitSome: true},
		"spends": {OmitSpends: true}} {
		for _, afterwards := range []bool{false, true} {
			world.RunNamed(t, fmt.Sprintf("%s/after an unaudited sync %t", name, afterwards),
				func(t *testing.T, w *world.World) {
					w = w.Shaped(everyday)
					liar := w.FaultyPeer(t, lie)
					node := w.AddressNode(t, spvnode.Auto)
					node.MayBlame(liar)
					if afterwards {
						node.SyncWith(liar)
						node.ExpectFooled(w.WalletTruth())
						node.Restart()
					}
					node.Options.Audit = true
					node.SyncWith(liar)
					node.Expect(w.WalletTruth())
					expectMention(t, node.Evidence(liar), "omitted")
				})
		}
	}
}

func TestAuditOfAnHonestPeerBlamesNobodyAndIsNotRepeated(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		honest := w.HonestPeer(t)
		node := w.AddressNode(t, spvnode.Bloom)
		node.Options.Audit = true
		if work := node.SyncWith(honest).Work; work.CompactFilters != int64(w.WalletTruth().Height) {
			t.Errorf("an audit of %d blocks: %+v", w.WalletTruth().Height, work)
		}
		node.Expect(w.WalletTruth())
		node.Restart()
		if work := node.SyncWith(honest).Work; work.CompactFilters+work.MerkleBlocks > 0 {
			t.Errorf("with nothing new: %+v", work)
		}

		node = w.AddressNode(t, spvnode.Bloom)
		node.Options.Audit = true
		_, err := node.TrySync(w.Peer(t, testnet.PeerOptions{NoCFilters: true}))
		expectError(t, err, "--nocfilters")
		node.ExpectUnsynced()
	})
}

func TestWrongStoredFilterHeadersAreRolledBack(t *testing.T) {
	t.Parallel()
	for name, between := range map[string]func(*world.World, *world.Node){
		"at once":           func(*world.World, *world.Node) {},
		"after more blocks": func(w *world.World, _ *world.Node) { w.MineBlocks(20, 1) },
		"after a reorg":     func(w *world.World, _ *world.Node) { w.Reorg(1) },
		"after a short rescan": func(w *world.World, node *world.Node) {
			require.NoError(node.T, node.Rescan(&spvnode.Birthday{Height: w.Height()}))
		},
	} {
		for _, depth := range []int{3, 300} {
			world.RunNamed(t, fmt.Sprintf("%s/%d blocks deep", name, depth), func(t *testing.T, w *world.World) {
				w.Mined(w.Payment(0))
				w.MineBlocks(20, 1)
				w.Mined(w.Payment(1))
				liar := w.FaultyPeer(t, testnet.Faults{FalseFilterAt: w.Height()})
				w.MineBlocks(depth, 1)
				node := w.AddressNode(t, spvnode.Compact)
				node.MayBlame(liar)
				node.SyncWith(liar)
				node.ExpectFooled(w.WalletTruth())

				between(w, node)
				node.Restart()
				node.SyncWith(w.HonestPeer(t))
				node.Expect(w.WalletTruth())
			})
		}
	}
}

func TestLiarCannotUndoATrueScanByFilters(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		honest := w.HonestPeer(t)
		liar := w.FaultyPeer(t, testnet.Faults{FalseFilterAt: w.WalletTruth().History[3].Height})
		node := w.AddressNode(t, spvnode.Compact)
		node.MayBlame(liar)
		node.SyncWith(honest)
		node.SyncWith(liar)
		node.Expect(w.WalletTruth())
		node.SyncWith(liar, honest)
		node.Expect(w.WalletTruth())
	})
}

func TestKeptFiltersMakeARescanCheap(t *testing.T) {
	t.Parallel()
	w := busy()
	rescan := func(keep int64) spvnode.SyncResult {
		node := w.AddressNode(t, spvnode.Compact)
		node.Options.KeepFilters = keep
		node.SyncWith(w.server)
		node.Restart()
		require.NoError(t, node.Rescan(nil))
		node.ExpectUnsynced()
		result := node.SyncWith(w.server)
		node.Expect(w.want)
		return result
	}
	kept := rescan(0)
	none := rescan(-1)
	t.Logf("a rescan takes %d bytes with kept filters and %d without", kept.BytesReceived, none.BytesReceived)
	if kept.Messages["cfilter"].Received > 0 || none.Messages["cfilter"].Received != int64(w.want.Height) {
		t.Errorf("a rescan took %+v with kept filters and %+v without", kept.Work, none.Work)
	}
}
