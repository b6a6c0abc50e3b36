package integration

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// A form is a way to run a scenario: through the library beside a scripted
// honest peer, or with the built program beside btcd.
type form struct{ program bool }

func inBothForms(t *testing.T, test func(*testing.T, form)) {
	parallel(t, "library", func(t *testing.T) { test(t, form{}) })
	parallel(t, "program", func(t *testing.T) { test(t, form{program: true}) })
}

func (f form) honest(t *testing.T, w world, options testnet.BtcdOptions) server {
	t.Helper()
	if f.program {
		return w.btcdWith(t, options)
	}
	return w.peer(t, testnet.PeerOptions{NoBloom: options.NoBloom, NoCFilters: options.NoCFilters})
}

// sync leaves the client open, so that its ledger can be read.
func (f form) sync(c *client, servers ...server) error {
	c.t.Helper()
	if !f.program {
		_, err := c.trySync(servers...)
		return err
	}
	defer c.open()
	p := c.syncProgram(servers...)
	if err := p.Run(); err != nil {
		return fmt.Errorf("%w: %s", err, &p.stderr)
	}
	var result spvnode.SyncResult
	check(c.t, json.Unmarshal(p.stdout.Bytes(), &result))
	c.faults = append(c.faults, result.Faults...)
	return nil
}

// fooled returns a client that a lone peer has kept a payment from.
func (f form) fooled(t *testing.T) (world, *client, *testnet.Peer) {
	t.Helper()
	w := newWorld()
	w.mined(w.pay(0))
	w.MineBlocks(20, 1)
	liar := w.bip37Liar(t, testnet.Faults{OmitAll: true})
	c := w.client(t, spvnode.Auto)
	c.mayBlame(liar)
	check(t, f.sync(c, liar))
	c.expectFooled(w.truth())
	c.restart()
	return w, c, liar
}

// Scenario 23.
func TestLiarCannotVetoTheCheckOfItsBlocks(t *testing.T) {
	t.Parallel()
	for name, obstruct := range map[string]func(*testnet.Peer){
		"stalling": func(liar *testnet.Peer) { liar.SetFaults(testnet.Faults{Stall: true}) },
		"gone":     func(liar *testnet.Peer) { _ = liar.Close() },
	} {
		parallel(t, name, func(t *testing.T) {
			inBothForms(t, func(t *testing.T, f form) {
				w, c, liar := f.fooled(t)
				honest := f.honest(t, w, testnet.BtcdOptions{NoBloom: true})
				obstruct(liar)
				check(t, f.sync(c, liar, honest))
				c.expect(w.truth())
			})
		})
	}
}

// Scenario 24.
func TestStricterSettingsReachBlocksAlreadyScanned(t *testing.T) {
	t.Parallel()
	// With a cross-check of one, only the stricter setting asks for more than the liar's word.
	for name, options := range map[string]spvnode.SyncOptions{
		"full":  {Mode: spvnode.Full},
		"audit": {Mode: spvnode.Auto, Audit: true, CrossCheck: 1},
	} {
		parallel(t, name, func(t *testing.T) {
			inBothForms(t, func(t *testing.T, f form) {
				w, c, _ := f.fooled(t)
				c.options = options
				check(t, f.sync(c, f.honest(t, w, testnet.BtcdOptions{})))
				c.expect(w.truth())
			})
		})
	}
}

// Scenario 25.
func TestAskedCrossCheckFailsWhileOneOfTwoPeersIsDown(t *testing.T) {
	t.Parallel()
	inBothForms(t, func(t *testing.T, f form) {
		w := newWorld()
		w.mined(w.pay(0))
		honest, down := f.honest(t, w, testnet.BtcdOptions{}), startGate(t, w.honestPeer(t))
		down.shut.Store(true)
		c := w.client(t, spvnode.Auto)
		check(t, f.sync(c, honest))

		c.options.CrossCheck, c.options.Timeout = 2, 8*time.Second
		expectError(t, f.sync(c, honest, down), "--cross-check", down.Addr())
		c.expectUnsynced()
		down.shut.Store(false)
		c.options.Timeout = 0
		check(t, f.sync(c, honest, down))
		c.expect(w.truth())
	})
}

// Scenario 26.
func TestFastLiarBesideAnHonestPeerThatTakesAQuarterSecondABlock(t *testing.T) {
	t.Parallel()
	for _, mode := range []spvnode.Mode{spvnode.Auto, spvnode.Bloom} {
		parallel(t, string(mode), func(t *testing.T) {
			inBothForms(t, func(t *testing.T, f form) {
				w := newWorld()
				c := newClient(t, mode)
				c.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Height: w.height() - 50}})
				w.mined(w.pay(0))
				liar := w.bip37Liar(t, testnet.Faults{OmitAll: true})
				c.mayBlame(liar)
				check(t, f.sync(c, liar, slowed(t, f.honest(t, w, testnet.BtcdOptions{}), 250*time.Millisecond)))
				c.expect(w.truth())
				expectMention(t, c.evidence(liar), "omitted")
			})
		})
	}
}

// Scenario 27.
func TestLatePrunedPeerExposesALieInTheNewestBlock(t *testing.T) {
	t.Parallel()
	const newest = testnet.BaseHeight + 401
	for mode, lie := range lies(newest) {
		parallel(t, string(mode), func(t *testing.T) {
			w := newWorld()
			w.MineBlocks(400, 0)
			w.mined(w.pay(0))
			liar, pruned := w.faultyPeer(t, lie), startGate(t, w.peer(t, testnet.PeerOptions{Core: true, Pruned: true}))
			pruned.shut.Store(true)
			c := w.listClient(t, mode)
			c.mayBlame(liar)
			c.run(liar, pruned)
			c.awaitLoneScan(newest)
			c.expectFooled(w.truth())

			pruned.shut.Store(false)
			eventually(t, "the payment", func() bool { return must(c.Balance("")).Confirmed == w.truth().Balance })
			c.awaitEvidence(liar)
			c.stop()
			c.sync(w.honestPeer(t)) // for the older blocks, which are left on nobody's word
			c.expect(w.truth())
		})
	}
}

// Scenario 31.
func TestPeerOneBlockBehindIsKept(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		w.mined(w.pay(0))
		behind, ahead := w.btcd(t), w.honestPeer(t)
		w.mined(w.pay(1))
		c := w.client(t, mode)
		c.run(ahead, startProxy(t, behind, 300*time.Millisecond))
		c.expect(w.truth())
		w.mined(w.pay(2))
		c.expect(w.truth())
		if peers := c.status().Peers; len(peers) != 2 {
			t.Errorf("the peers are %+v", peers)
		}
	})
}

// Scenario 31.
func TestLiarThatNeverServesItsDisputedFilterHoldsNothingUp(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	liar := w.faultyPeer(t, testnet.Faults{FalseFilterAt: w.height(), Stall: true})
	w.MineBlocks(5, 1)
	c := w.listClient(t, spvnode.Compact)
	c.mayBlame(liar)
	c.sync(liar, startProxy(t, w.honestPeer(t), 200*time.Millisecond), startProxy(t, w.honestPeer(t), 200*time.Millisecond))
	c.expect(w.truth())
}
