package integration

import (
	"errors"
	"testing"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// Scenario 13.
func TestTransactionMinedOnBothBranchesTakesTheNewBlockAndProof(t *testing.T) {
	t.Parallel()
	w := newWorld()
	payment := w.mined(w.pay(0))
	server := w.btcd(t)
	nodes := w.fleet(t)
	nodes.run(server)
	nodes.expect(w.truth())
	oldProof := must(nodes[0].Proof(payment.TxID()))

	w.Fork(1)
	w.MineBlocks(1, 3)
	w.MineAmong(9, payment)
	server.catchUp(t)
	nodes.expect(w.truth())
	for _, c := range nodes {
		c.expectProofs(w.Chain, w.truth())
		if _, err := c.VerifyProof(oldProof); !errors.Is(err, spvnode.ErrNotFound) {
			t.Errorf("%s: the old block's proof gives %v", c.options.Mode, err)
		}
	}
}

// Scenario 14.
func TestReorganisedCoinbaseAndItsDescendantsAreConflicted(t *testing.T) {
	t.Parallel()
	w := newWorld()
	coinbase := w.MineTo(w.wallet.Script(0, 0)).Transactions[0]
	w.MineBlocks(100, 0)
	child := w.mined(w.spend(coinbase, 0))
	grandchild := w.mined(w.sweep(child))
	server := w.btcd(t)
	nodes := w.fleet(t)
	nodes.sync(server)
	nodes.expect(w.truth())

	w.Reorg(103)
	server.catchUp(t)
	nodes.sync(server)
	nodes.expect(w.truth(), coinbase, child, grandchild)
	nodes.restart()
	nodes.expect(w.truth(), coinbase, child, grandchild)
}

// Scenario 15.
func TestStoredTipIsReplacedWhileTheNodeIsOff(t *testing.T) {
	t.Parallel()
	for name, depth := range map[string]int{"1 block": 1, "150 blocks": 150} {
		parallel(t, name, func(t *testing.T) {
			w := newWorld()
			first, second := w.mined(w.pay(0)), w.mined(w.pay(1))
			w.MineBlocks(50, 1)
			lost, undone, undoneSweep := w.pay(2), w.pay(3), w.sweep(first)
			rival := w.DoubleSpend(lost)
			w.Mine(lost, undone, undoneSweep)
			w.MineBlocks(depth-1, 1)
			server := w.btcd(t)
			nodes := w.fleet(t)
			nodes.sync(server)
			nodes.expect(w.truth())

			w.Reorg(depth, rival, w.sweep(second), w.pay(4))
			server.catchUp(t)
			nodes.restart()
			for _, c := range nodes {
				work := c.sync(server).Work
				c.expect(w.truth(), lost)
				if most := max(work.MerkleBlocks, work.CompactFilters, work.WholeBlocks); most > int64(depth+1) {
					t.Errorf("%s: %+v for a new branch of %d blocks", c.options.Mode, work, depth+1)
				}
			}
		})
	}
}

// Scenario 16.
func TestReorgLandsDuringAScan(t *testing.T) {
	t.Parallel()
	slow := testnet.Faults{Trickle: 5 * time.Millisecond}
	for name, start := range map[string]func(*testing.T, world) []server{
		"btcd's manners": func(t *testing.T, w world) []server { return []server{w.faultyPeer(t, slow)} },
		"Core's manners": func(t *testing.T, w world) []server {
			return []server{w.peer(t, testnet.PeerOptions{Core: true, Faults: slow})}
		},
		"two peers, one far away": func(t *testing.T, w world) []server {
			return []server{w.faultyPeer(t, slow), startProxy(t, w.faultyPeer(t, slow), 300*time.Millisecond)}
		},
	} {
		parallel(t, name, func(t *testing.T) {
			inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
				w, reorganise := worldDueForReorg()
				c := w.client(t, mode)
				c.run(start(t, w)...)
				c.awaitScan()
				reorganise()
				c.expect(w.truth())
			})
		})
	}
	parallel(t, "real btcd, far away", func(t *testing.T) {
		inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
			w, reorganise := worldDueForReorg()
			server := w.btcd(t)
			c := w.client(t, mode)
			c.run(startProxy(t, server, time.Second))
			c.awaitScan()
			reorganise()
			server.catchUp(t)
			c.expect(w.truth())
		})
	})
}

func worldDueForReorg() (w world, reorganise func()) {
	w = newWorld()
	early := w.mined(w.pay(0))
	w.MineBlocks(150, 1)
	moved := w.mined(w.pay(1))
	w.MineBlocks(20, 1)
	sweep := w.mined(w.sweep(moved))
	return w, func() { w.Reorg(23, moved, sweep, w.sweep(early), w.pay(2)) }
}

// awaitScan returns once the first blocks or filters have been asked for.
func (c *client) awaitScan() {
	eventually(c.t, "the scan to begin", func() bool {
		sent := c.status().Messages
		return sent["getdata"].Sent+sent["getcfilters"].Sent > 0
	})
}

func TestChainReturnsToTheBranchThatItLeft(t *testing.T) {
	t.Parallel()
	now := time.Now()
	build := func() world {
		chain := testnet.NewChain(testnet.ChainOptions{Seed: 1, Now: now})
		return world{chain, chain.NewWallet(testnet.P2WPKH)}
	}
	first, second := build(), build()
	payment, same := first.mined(first.pay(0)), second.mined(second.pay(0))
	sweep := first.mined(first.sweep(payment))
	rival := second.mined(second.spend(same, 0))
	second.MineBlocks(1, 0)
	a, b := first.honestPeer(t), second.honestPeer(t)

	nodes := first.fleet(t)
	nodes.sync(a)
	nodes.expect(first.truth())
	nodes.sync(a, b)
	nodes.expect(second.truth(), sweep)
	first.MineBlocks(2, 0)
	nodes.sync(b, a)
	nodes.expect(first.truth(), rival)
}

// Scenario 18.
func TestLostAnnouncementIsMadeUpForByTheNext(t *testing.T) {
	t.Parallel()
	for name, core := range map[string]bool{"btcd's manners": false, "Core's manners": true} {
		parallel(t, name, func(t *testing.T) {
			w := newWorld()
			peer := w.peer(t, testnet.PeerOptions{Core: core, Faults: testnet.Faults{LoseAnnouncements: 1}})
			nodes := w.fleet(t)
			nodes.run(peer)
			nodes.expect(w.truth())

			payment := w.mined(w.pay(0))
			time.Sleep(500 * time.Millisecond) // or Core announces both blocks as one
			w.mined(w.spend(payment, 0))
			nodes.expect(w.truth())
		})
	}
}

func TestManyLiveReorgsThroughTwoPeers(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.MineBlocks(3, 1)
	server := w.btcd(t)
	nodes := w.fleet(t)
	nodes.run(server, w.peer(t, testnet.PeerOptions{Core: true}))
	nodes.expect(w.truth())
	for index := range uint32(12) {
		payment := w.mined(w.pay(index))
		spend := w.mined(w.spend(payment, index))
		server.catchUp(t)
		w.Reorg(2, payment, spend, w.sweep(spend))
		server.catchUp(t)
		if index%3 == 2 {
			nodes.expect(w.truth())
		}
	}
}

// btcd announces the blocks of a side branch, but filters only its best chain.
func TestBtcdThatAnnouncedASideBranchHearsLateThatItWon(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.MineBlocks(2, 1)
	server := w.btcd(t)
	nodes := w.fleet(t)
	nodes.run(server, w.peer(t, testnet.PeerOptions{Core: true}))
	nodes.expect(w.truth())

	w.Fork(2)
	w.mined(w.sweep(w.mined(w.pay(0))))
	server.catchUp(t)
	time.Sleep(500 * time.Millisecond) // for the announcements to arrive
	w.mined(w.pay(1))
	time.Sleep(time.Second)
	server.catchUp(t)
	nodes.expect(w.truth())
}
