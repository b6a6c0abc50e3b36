package integration

import (
	"fmt"
	"testing"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func TestModesTakeTurnsOnOneDataDirectory(t *testing.T) {
	t.Parallel()
	w := newWorld()
	coin := w.mined(w.pay(0))
	server := w.btcd(t)
	c := w.client(t, "")
	bloom, compact, full := spvnode.Bloom, spvnode.Compact, spvnode.Full
	var wholeTo int32                                                                        // full mode takes nobody's word for the blocks above
	for i, mode := range []spvnode.Mode{bloom, compact, full, bloom, full, compact, bloom} { // every change of mode
		w.mined(w.sweep(coin))
		coin = w.mined(w.pay(uint32(i + 1)))
		server.catchUp(t)
		c.restart()
		c.options.Mode = mode
		result := c.sync(server)
		c.expect(w.truth())
		most := int64(2)
		if i == 0 || mode == full {
			most = int64(w.height() - wholeTo)
		}
		if mode == full {
			wholeTo = w.height()
		}
		work := result.Work
		if taken := max(work.MerkleBlocks, work.CompactFilters, work.WholeBlocks); result.Mode != mode || taken < 2 || taken > most {
			t.Errorf("for at most %d blocks in %s mode: %s, %+v", most, mode, result.Mode, work)
		}
	}
	c.expectProofs(w.Chain, w.truth())
}

func TestAuditExposesALoneOmittingPeer(t *testing.T) {
	t.Parallel()
	f := everyday()
	for name, lie := range map[string]testnet.Faults{"all": {OmitAll: true}, "some": {OmitSome: true}, "spends": {OmitSpends: true}} {
		for _, afterwards := range []bool{false, true} {
			parallel(t, fmt.Sprintf("%s/after an unaudited sync %t", name, afterwards), func(t *testing.T) {
				liar := f.faultyPeer(t, lie)
				c := f.listClient(t, spvnode.Auto)
				c.mayBlame(liar)
				if afterwards {
					c.sync(liar)
					c.expectFooled(f.want)
					c.restart()
				}
				c.options.Audit = true
				c.sync(liar)
				c.expect(f.want)
				expectMention(t, c.evidence(liar), "omitted")
			})
		}
	}
}

func TestAuditOfAnHonestPeerBlamesNobodyAndIsNotRepeated(t *testing.T) {
	t.Parallel()
	f := everyday()
	c := f.listClient(t, spvnode.Bloom)
	c.options.Audit = true
	if work := c.sync(f.server).Work; work.CompactFilters != int64(f.want.Height) {
		t.Errorf("an audit of %d blocks: %+v", f.want.Height, work)
	}
	c.expect(f.want)
	c.restart()
	if work := c.sync(f.server).Work; work.CompactFilters+work.MerkleBlocks > 0 {
		t.Errorf("with nothing new: %+v", work)
	}

	c = f.listClient(t, spvnode.Bloom)
	c.options.Audit = true
	_, err := c.trySync(f.peer(t, testnet.PeerOptions{NoCFilters: true}))
	expectError(t, err, "--nocfilters")
	c.expectUnsynced()
}

func TestWrongStoredFilterHeadersAreRolledBack(t *testing.T) {
	t.Parallel()
	for name, between := range map[string]func(world, *client){
		"at once":              func(world, *client) {},
		"after more blocks":    func(w world, _ *client) { w.MineBlocks(20, 1) },
		"after a reorg":        func(w world, _ *client) { w.Reorg(1) },
		"after a short rescan": func(w world, c *client) { check(c.t, c.Rescan(&spvnode.Birthday{Height: w.height()})) },
	} {
		for _, depth := range []int{3, 300} {
			parallel(t, fmt.Sprintf("%s/%d blocks deep", name, depth), func(t *testing.T) {
				w := newWorld()
				w.mined(w.pay(0))
				w.MineBlocks(20, 1)
				w.mined(w.pay(1))
				liar := w.faultyPeer(t, testnet.Faults{FalseFilterAt: w.height()})
				w.MineBlocks(depth, 1)
				c := w.listClient(t, spvnode.Compact)
				c.mayBlame(liar)
				c.sync(liar)
				c.expectFooled(w.truth())

				between(w, c)
				c.restart()
				c.sync(w.honestPeer(t))
				c.expect(w.truth())
			})
		}
	}
}

func TestLiarCannotUndoATrueScanByFilters(t *testing.T) {
	t.Parallel()
	f := everyday()
	liar := f.faultyPeer(t, testnet.Faults{FalseFilterAt: f.want.History[3].Height})
	c := f.listClient(t, spvnode.Compact)
	c.mayBlame(liar)
	c.sync(f.server)
	c.sync(liar)
	c.expect(f.want)
	c.sync(liar, f.server)
	c.expect(f.want)
}

func TestKeptFiltersMakeARescanCheap(t *testing.T) {
	t.Parallel()
	f := busy()
	rescan := func(keep int64) spvnode.SyncResult {
		c := f.listClient(t, spvnode.Compact)
		c.options.KeepFilters = keep
		c.sync(f.server)
		c.restart()
		check(t, c.Rescan(nil))
		c.expectUnsynced()
		result := c.sync(f.server)
		c.expect(f.want)
		return result
	}
	kept, none := rescan(0), rescan(-1)
	t.Logf("a rescan takes %d bytes with kept filters and %d without", kept.BytesReceived, none.BytesReceived)
	if kept.Messages["cfilter"].Received > 0 || none.Messages["cfilter"].Received != int64(f.want.Height) {
		t.Errorf("a rescan took %+v with kept filters and %+v without", kept.Work, none.Work)
	}
}
