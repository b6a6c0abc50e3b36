package integration

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestTransactionMinedOnBothBranchesTakesTheNewBlockAndProof(t *testing.T) {
	t.Parallel()
	w := world.Real()
	payment := w.Mined(w.Payment(0))
	server := w.Btcd(t)
	nodes := w.WalletNodes(t)
	nodes.Follow(server)
	nodes.Expect(w.WalletTruth())
	oldProof := world.Must(nodes[0].Proof(payment.TxID()))

	w.Fork(1)
	w.MineBlocks(1, 3)
	w.MineAmong(9, payment)
	server.CatchUp(t)
	nodes.Expect(w.WalletTruth())
	for _, node := range nodes {
		expectProofs(node, w.Chain, w.WalletTruth())
		if _, err := node.VerifyProof(oldProof); !errors.Is(err, spvnode.ErrNotFound) {
			t.Errorf("%s: the old block's proof gives %v", node.Options.Mode, err)
		}
	}
}

func TestReorganisedCoinbaseAndItsDescendantsAreConflicted(t *testing.T) {
	t.Parallel()
	w := world.Real()
	coinbase := w.MineTo(w.Wallet.Script(0, 0)).Transactions[0]
	w.MineBlocks(100, 0)
	child := w.Mined(w.SpendHalf(coinbase, 0))
	grandchild := w.Mined(w.SpendAll(child))
	server := w.Btcd(t)
	nodes := w.WalletNodes(t)
	nodes.SyncWith(server)
	nodes.Expect(w.WalletTruth())

	w.Reorg(103)
	server.CatchUp(t)
	nodes.SyncWith(server)
	nodes.Expect(w.WalletTruth(), coinbase, child, grandchild)
	nodes.Restart()
	nodes.Expect(w.WalletTruth(), coinbase, child, grandchild)
}

func TestStoredTipIsReplacedWhileTheNodeIsOff(t *testing.T) {
	t.Parallel()
	for name, depth := range map[string]int{"1 block": 1, "150 blocks": 150} {
		parallel(t, name, func(t *testing.T) {
			w := world.Real()
			first := w.Mined(w.Payment(0))
			second := w.Mined(w.Payment(1))
			w.MineBlocks(50, 1)
			lost := w.Payment(2)
			undone := w.Payment(3)
			undoneSweep := w.SpendAll(first)
			rival := w.DoubleSpend(lost)
			w.Mine(lost, undone, undoneSweep)
			w.MineBlocks(depth-1, 1)
			server := w.Btcd(t)
			nodes := w.WalletNodes(t)
			nodes.SyncWith(server)
			nodes.Expect(w.WalletTruth())

			w.Reorg(depth, rival, w.SpendAll(second), w.Payment(4))
			server.CatchUp(t)
			nodes.Restart()
			for _, node := range nodes {
				work := node.SyncWith(server).Work
				node.Expect(w.WalletTruth(), lost)
				if most := max(work.MerkleBlocks, work.CompactFilters, work.WholeBlocks); most > int64(depth+1) {
					t.Errorf("%s: %+v for a new branch of %d blocks", node.Options.Mode, work, depth+1)
				}
			}
		})
	}
}

func TestReorgLandsDuringAScan(t *testing.T) {
	t.Parallel()
	slow := testnet.Faults{Trickle: 5 * time.Millisecond}
	for name, start := range map[string]func(*testing.T, *world.World) []world.Server{
		"btcd's behaviour": func(t *testing.T,
			w *world.World) []world.Server {
			return []world.Server{w.FaultyPeer(t, slow)}
		},
		"Core's behaviour": func(t *testing.T, w *world.World) []world.Server {
			return []world.Server{w.Peer(t, testnet.PeerOptions{Core: true, Faults: slow})}
		},
		"two peers, one far away": func(t *testing.T, w *world.World) []world.Server {
			return []world.Server{w.FaultyPeer(t, slow), w.FaultyPeer(t, slow).Away(300 * time.Millisecond)}
		},
	} {
		for _, mode := range world.Modes {
			world.RunNamed(t, name+"/"+string(mode), func(t *testing.T, w *world.World) {
				reorganise := prepareReorg(w)
				node := w.WalletNode(t, mode)
				node.Follow(start(t, w)...)
				awaitScan(node)
				reorganise()
				node.Expect(w.WalletTruth())
			})
		}
	}
}

func TestReorgLandsDuringAScanFromBtcd(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := world.Real()
		reorganise := prepareReorg(w)
		server := w.Btcd(t)
		node := w.WalletNode(t, mode)
		node.Follow(startProxy(t, server, 300*time.Millisecond))
		awaitScan(node)
		reorganise()
		server.CatchUp(t)
		node.Expect(w.WalletTruth())
	})
}

func prepareReorg(w *world.World) (reorganise func()) {
	early := w.Mined(w.Payment(0))
	w.MineBlocks(150, 1)
	moved := w.Mined(w.Payment(1))
	w.MineBlocks(20, 1)
	sweep := w.Mined(w.SpendAll(moved))
	return func() { w.Reorg(23, moved, sweep, w.SpendAll(early), w.Payment(2)) }
}

// awaitScan returns once the first blocks or filters have been asked for.
func awaitScan(node *world.Node) {
	world.Eventually(node.T, "the scan to begin", func() bool {
		sent := node.MustStatus().Messages
		return sent["getdata"].Sent+sent["getcfilters"].Sent > 0
	})
}

func TestChainReturnsToTheBranchThatItLeft(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		first := w
		second := w.NewChain(testnet.ChainOptions{Seed: 1})
		payment := first.Mined(first.Payment(0))
		same := second.Mined(second.Payment(0))
		sweep := first.Mined(first.SpendAll(payment))
		rival := second.Mined(second.SpendHalf(same, 0))
		second.MineBlocks(1, 0)
		a := first.HonestPeer(t)
		b := second.HonestPeer(t)

		nodes := first.WalletNodes(t)
		nodes.SyncWith(a)
		nodes.Expect(first.WalletTruth())
		nodes.SyncWith(a, b)
		nodes.Expect(second.WalletTruth(), sweep)
		first.MineBlocks(2, 0)
		nodes.SyncWith(b, a)
		nodes.Expect(first.WalletTruth(), rival)
	})
}

func TestLostAnnouncementIsMadeUpForByTheNext(t *testing.T) {
	t.Parallel()
	for name, core := range map[string]bool{"btcd's behaviour": false, "Core's behaviour": true} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			peer := w.Peer(t, testnet.PeerOptions{Core: core, Faults: testnet.Faults{LoseAnnouncements: 1}})
			nodes := w.WalletNodes(t)
			nodes.Follow(peer)
			nodes.Expect(w.WalletTruth())

			payment := w.Mined(w.Payment(0))
			synctest.Wait() // or Core announces both blocks as one
			w.Mined(w.SpendHalf(payment, 0))
			nodes.Expect(w.WalletTruth())
		})
	}
}

func TestManyLiveReorgsThroughTwoPeers(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(3, 1)
		nodes := w.WalletNodes(t)
		nodes.Follow(w.HonestPeer(t).Away(30*time.Millisecond), w.Peer(t, testnet.PeerOptions{Core: true}))
		nodes.Expect(w.WalletTruth())
		for index := range uint32(12) {
			payment := w.Mined(w.Payment(index))
			spend := w.Mined(w.SpendHalf(payment, index))
			time.Sleep(time.Duration(index) * 5 * time.Millisecond) // each reorg meets another stage of the scan
			w.Reorg(2, payment, spend, w.SpendAll(spend))
			if index%3 == 2 {
				nodes.Expect(w.WalletTruth())
			}
		}
	})
}

// btcd announces the blocks of a side branch, but filters only its best chain.
func TestPeerThatAnnouncedASideBranchHearsLateThatItWon(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(2, 1)
		server := w.HonestPeer(t)
		nodes := w.WalletNodes(t)
		nodes.Follow(server, w.Peer(t, testnet.PeerOptions{Core: true}))
		nodes.Expect(w.WalletTruth())

		w.Fork(2)
		w.Mined(w.SpendAll(w.Mined(w.Payment(0))))
		server.SetStuck(true)
		time.Sleep(time.Second)
		w.Mined(w.Payment(1))
		time.Sleep(time.Second)
		server.SetStuck(false)
		nodes.Expect(w.WalletTruth())
	})
}
