package integration

import (
	"strings"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// lies hide the payment that is mined at height, in each mode that takes a peer's word.
func lies(height int32) map[spvnode.Mode]testnet.Faults {
	return map[spvnode.Mode]testnet.Faults{spvnode.Bloom: {OmitAll: true}, spvnode.Compact: {FalseFilterAt: height}}
}

func (c *client) awaitLoneScan(height int32) {
	c.t.Helper()
	eventually(c.t, "the scan to go on with one peer", func() bool { return c.status().Scanned == height })
	if c.status().SingleSourceFrom == nil {
		c.t.Error("the status does not say that the scan rests on one peer")
	}
}

func (c *client) awaitEvidence(against server) {
	c.t.Helper()
	eventually(c.t, "the liar to be named", func() bool { return c.evidence(against) != "" })
}

func TestLiarHasTheNodeToItselfWhileTheHonestPeerIsAway(t *testing.T) {
	t.Parallel()
	for mode, lie := range lies(testnet.BaseHeight + 1) {
		parallel(t, string(mode), func(t *testing.T) {
			w := newWorld()
			liar, honest := w.faultyPeer(t, lie), startGate(t, w.honestPeer(t))
			c := w.client(t, mode)
			c.mayBlame(liar)
			c.run(liar, honest)
			c.expect(w.truth())

			honest.shut.Store(true)
			honest.Drop()
			w.mined(w.pay(0))
			w.MineBlocks(20, 1)
			c.awaitLoneScan(w.height())
			c.expectFooled(w.truth())
			honest.shut.Store(false)
			c.awaitEvidence(liar)
			c.expect(w.truth())
		})
	}
}

func TestLiarHearsOfABlockLongBeforeTheHonestPeer(t *testing.T) {
	t.Parallel()
	for mode, lie := range lies(testnet.BaseHeight + 1) {
		parallel(t, string(mode), func(t *testing.T) {
			w := newWorld()
			liar, honest := w.faultyPeer(t, lie), w.btcd(t)
			c := w.client(t, mode)
			c.mayBlame(liar)
			c.run(liar, honest)
			c.expect(w.truth())

			w.mined(w.pay(0))
			c.awaitLoneScan(w.height())
			honest.catchUp(t)
			c.awaitEvidence(liar)
			c.expect(w.truth())
		})
	}
}

func TestLoneAnswersAreCheckedByAPeerOfTheOtherProtocol(t *testing.T) {
	t.Parallel()
	f := everyday()
	lie := lies(f.want.History[0].Height)
	for name, test := range map[string]struct{ liar, honest testnet.PeerOptions }{
		"bloom by compact": {testnet.PeerOptions{NoCFilters: true, Faults: lie[spvnode.Bloom]}, testnet.PeerOptions{NoBloom: true}},
		"compact by bloom": {testnet.PeerOptions{NoBloom: true, Faults: lie[spvnode.Compact]}, testnet.PeerOptions{NoCFilters: true}},
	} {
		parallel(t, name, func(t *testing.T) {
			liar := f.peer(t, test.liar)
			c := f.listClient(t, spvnode.Auto)
			c.mayBlame(liar)
			c.sync(liar)
			c.expectFooled(f.want)
			c.sync(liar, f.peer(t, test.honest))
			c.expect(f.want)
			expectMention(t, c.evidence(liar), "block")
		})
	}
}

func TestLiarThatHangsUpOnceItHasAnswered(t *testing.T) {
	t.Parallel()
	f := everyday()
	liar := f.bip37Liar(t, testnet.Faults{OmitSpends: true, Disconnect: true, After: 900})
	c := f.listClient(t, spvnode.Auto)
	c.mayBlame(liar)
	c.sync(liar, f.faultyPeer(t, testnet.Faults{Trickle: time.Millisecond}))
	c.expect(f.want)
	expectMention(t, c.evidence(liar), "omitted")
}

func TestLiarBesideBtcdWithAWalletBeyondOneFilter(t *testing.T) {
	t.Parallel()
	f := everyday()
	liar := f.bip37Liar(t, testnet.Faults{OmitSpends: true})
	c := newClient(t, spvnode.Auto, f.addressList(15_000)...)
	c.mayBlame(liar)
	c.sync(liar, f.server)
	c.expect(f.want)
	expectMention(t, c.evidence(liar), "omitted")
}

func TestLoneAnswersOfAPeerConvictedLaterAreScannedAgain(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		mode         spvnode.Mode
		lie, blunder testnet.Faults
	}{
		"bloom":   {spvnode.Bloom, testnet.Faults{OmitSpends: true}, testnet.Faults{ForgeProofs: true}},
		"compact": {spvnode.Compact, testnet.Faults{FalseFilterAt: 112}, testnet.Faults{FalseFilterAt: 112, ForgeBlocks: true}},
	} {
		parallel(t, name, func(t *testing.T) {
			w := newWorld()
			w.mined(w.sweep(w.mined(w.pay(0))))
			w.MineBlocks(40, 1)
			liar := w.faultyPeer(t, test.lie)
			c := w.client(t, test.mode)
			c.mayBlame(liar)
			c.sync(liar)
			c.expectFooled(w.truth())
			if c.status().SingleSourceFrom == nil {
				t.Error("the status does not say that the scan rests on one peer")
			}

			c.restart()
			liar.SetFaults(test.blunder)
			w.mined(w.pay(1))
			_, err := c.trySync(liar)
			expectError(t, err, liar.Addr(), "invalid")
			c.restart()
			c.expectUnsynced()
			c.sync(w.honestPeer(t))
			c.expect(w.truth())
		})
	}
}

func TestLoneAnswersAreCheckedOnceASecondPeerIsThere(t *testing.T) {
	t.Parallel()
	f := everyday()
	for mode, lie := range map[spvnode.Mode]testnet.Faults{
		spvnode.Bloom: {OmitSpends: true}, spvnode.Compact: {FalseFilterAt: f.want.History[0].Height},
	} {
		parallel(t, string(mode), func(t *testing.T) {
			liar := f.faultyPeer(t, lie)
			c := f.listClient(t, mode)
			c.mayBlame(liar)
			c.sync(liar)
			c.expectFooled(f.want)
			c.restart()
			c.sync(liar, f.server)
			c.expect(f.want)
			expectMention(t, c.evidence(liar), "block")
		})
	}
}

func TestTwoLiarsBesideOneHonestPeerUnderCrossCheckThree(t *testing.T) {
	t.Parallel()
	f := everyday()
	a, b := f.faultyPeer(t, testnet.Faults{OmitAll: true}), f.faultyPeer(t, testnet.Faults{OmitAll: true})
	c := f.listClient(t, spvnode.Auto)
	c.options.CrossCheck = 3
	c.mayBlame(a, b)
	c.sync(a, b, f.server)
	c.expect(f.want)
}

func TestOneNodeUnderTwoNamesIsNoSecondOpinion(t *testing.T) {
	t.Parallel()
	f := everyday()
	peer := f.honestPeer(t)
	c := f.listClient(t, spvnode.Auto)
	c.sync(peer, named(strings.Replace(peer.Addr(), "127.0.0.1", "localhost", 1)))
	c.expect(f.want)
	if c.status().SingleSourceFrom == nil {
		t.Error("the scan passes for cross-checked")
	}
}

func TestLiarIsLeftAloneWhenTheHonestPeerStalls(t *testing.T) {
	t.Parallel()
	f := everyday()
	liar := f.faultyPeer(t, testnet.Faults{OmitSpends: true})
	// Only the liar's own compact filters are left to expose it.
	stalling := f.peer(t, testnet.PeerOptions{NoCFilters: true, Faults: testnet.Faults{Stall: true, After: 50}})
	c := f.listClient(t, spvnode.Auto)
	c.mayBlame(liar, stalling)
	c.sync(liar, stalling)
	c.expect(f.want)
	expectMention(t, c.evidence(liar), "omitted")
}
