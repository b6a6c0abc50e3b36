package electrum

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/testnet"
)

// A world is a real node that follows a scripted peer, with a server in front.
type world struct {
	*testServer
	chain       *testnet.Chain
	wallet      *testnet.Wallet
	peerOptions testnet.PeerOptions
	peer        *testnet.Peer
	node        *spvnode.Node
}

func newWorld(t lab) *world {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	return &world{testServer: &testServer{t: t}, chain: chain, wallet: chain.NewWallet(testnet.P2WPKH)}
}

// run returns once the node is synced.
func (w *world) run(mode spvnode.Mode, adjust ...func(*setup)) {
	t := w.t
	var err error
	hooks.Set(&w.peerOptions, t.hooks())
	w.peer, err = testnet.StartPeer(w.chain, w.peerOptions)
	require.NoError(t, err)
	config := spvnode.Config{Network: "regtest", DataDir: t.TempDir()}
	hooks.Set(&config, t.hooks())
	w.node, err = spvnode.Open(config)
	require.NoError(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() {
		require.NoError(t, w.node.Close())
		running.Wait()
		require.NoError(t, w.peer.Close())
		pass(5 * time.Second) // for goleveldb's last goroutine
	})
	_, err = w.node.Watch(spvnode.WatchRequest{Item: w.wallet.Descriptor()})
	require.NoError(t, err)
	inside, err := Open(w.node)
	require.NoError(t, err)
	w.testServer = start(t, inside, adjust...)
	w.dial().expectHangUp()
	running.Go(func() {
		options := spvnode.SyncOptions{Connect: []string{w.peer.Addr()}, Mode: mode}
		if err := w.node.Run(context.Background(), options); err != nil {
			t.Error(err)
		}
	})
	pass(5 * time.Second)
	require.True(t, w.status().Synced)
}

func (w *world) status() spvnode.Status {
	status, err := w.node.Status()
	require.NoError(w.t, err)
	return status
}

func (w *world) pay(index uint32) *wire.MsgTx {
	return w.chain.Pay(w.wallet.Script(0, index), 1_000_000+int64(index))
}

func (w *world) scripthash(branch, index uint32) string {
	return chainhash.HashH(w.wallet.Script(branch, index)).String()
}

type entry struct {
	TxID   string `json:"tx_hash"`
	Height int32
}

// trueHistory lists pending transactions in no particular order.
func (w *world) trueHistory(script []byte) []entry {
	truth := w.chain.Truth(script)
	history := []entry{}
	for _, e := range slices.Concat(truth.History, truth.Pending) {
		history = append(history, entry{e.TxID.String(), e.Height})
	}
	return history
}

func (c *testClient) history(script []byte) []entry {
	c.t.Helper()
	return decode[[]entry](c.t, c.call("blockchain.scripthash.get_history", chainhash.HashH(script).String()))
}

// awaitStatus reads notifications until a script has the given status.
func (c *testClient) awaitStatus(scripthash, status string) {
	c.t.Helper()
	for want := fmt.Sprintf(`[%q,%s]`, scripthash, status); ; {
		if string(c.notification().Params) == want {
			return
		}
	}
}

func TestNodeNotifiesOfEachChange(t *testing.T) {
	// The second script lies in the look-ahead, which the node's own balance leaves out.
	for _, index := range []uint32{0, 90} {
		t.Run(fmt.Sprint("index ", index), func(t *testing.T) {
			inLab(t, func(t lab) {
				w := newWorld(t)
				w.run(spvnode.Bloom)
				c := w.dial()
				scripthash := w.scripthash(0, index)
				c.expect(`null`, scriptMethod, scripthash)

				payment := w.pay(index)
				require.NoError(t, w.chain.Broadcast(payment))
				c.awaitStatus(scripthash, statusOf(payment, 0))
				replacement := w.chain.DoubleSpend(payment, wire.NewTxOut(5000, w.wallet.Script(0, index)))
				require.NoError(t, w.chain.Broadcast(replacement))
				c.awaitStatus(scripthash, statusOf(replacement, 0))
				w.chain.MineMempool()
				c.awaitStatus(scripthash, statusOf(replacement, testnet.BaseHeight+1))
				w.chain.Reorg(1)
				c.awaitStatus(scripthash, statusOf(replacement, 0))
				w.chain.Mine(w.chain.DoubleSpend(replacement))
				c.awaitStatus(scripthash, `null`)

				own := w.pay(index)
				c.call("blockchain.transaction.broadcast", serialize(own))
				c.awaitStatus(scripthash, statusOf(own, 0))
				require.NoError(t, w.node.Abandon(own.TxID()))
				c.awaitStatus(scripthash, `null`)
			})
		})
	}
}

// The payments lie far beyond the gap, and beyond all that the node derives by itself.
func TestClientNeverRunsOffABranch(t *testing.T) {
	for _, mode := range []spvnode.Mode{spvnode.Bloom, spvnode.Compact} {
		t.Run(string(mode), func(t *testing.T) {
			inLab(t, func(t lab) {
				w := newWorld(t)
				paid := map[uint32]*wire.MsgTx{599: w.pay(599), 600: w.pay(600), 1999: w.pay(1999)}
				w.chain.Mine(paid[599], paid[600], paid[1999])
				w.run(mode)
				c := w.dial()
				var requests []string
				for index := range uint32(2000) {
					requests = append(requests, c.request(scriptMethod, w.scripthash(0, index)))
				}
				c.write(requests...)
				for index := range uint32(2000) {
					want := `null`
					if tx := paid[index]; tx != nil {
						want = statusOf(tx, testnet.BaseHeight+1)
					}
					require.Equal(t, want, string(c.answer().Result), "index %d", index)
				}
				require.Empty(t, w.status().Warnings)
				balance, err := w.node.Balance("")
				require.NoError(t, err)
				require.Zero(t, balance.Confirmed, "a client's questions changed the node's own balance")
			})
		})
	}
}

// Specter looks 300 addresses beyond the last that is used, and Liana 200.
func TestWalletWithALargeGapNeedsNoSecondScan(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		later := w.chain.NewWallet(testnet.P2WSHMultisig)
		w.chain.Mine(w.pay(0), w.pay(150), w.chain.Pay(later.Script(0, 150), 5000))
		w.run(spvnode.Bloom)
		_, err := w.node.Watch(spvnode.WatchRequest{Item: later.Descriptor(), Wallet: "later"})
		require.NoError(t, err)
		settle()

		requests := w.peer.Received().Messages[wire.CmdGetData]
		c := w.dial()
		for _, wallet := range []*testnet.Wallet{w.wallet, later} {
			for index := range uint32(451) {
				c.history(wallet.Script(0, index))
			}
			require.Len(t, c.history(wallet.Script(0, 150)), 1)
		}
		settle()
		require.Equal(t, requests, w.peer.Received().Messages[wire.CmdGetData])
		require.Empty(t, w.status().Warnings)
	})
}

func TestScannedWalletIsNotScannedAgainUnasked(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		w.run(spvnode.Bloom)
		w.Close()
		scanned := w.chain.NewWallet(testnet.P2WPKH)
		_, err := w.node.Watch(spvnode.WatchRequest{Item: scanned.Descriptor(), Wallet: "scanned"})
		require.NoError(t, err)
		w.chain.MineBlocks(cheapRescan, 0)
		pass(10 * time.Second)
		require.True(t, w.status().Synced)

		inside, err := Open(w.node)
		require.NoError(t, err)
		start(t, inside)
		require.NoError(t, inside.Read(func(at Snapshot) {
			assert.NotNil(t, at.Script(HashOf(scanned.Script(0, 199))).Bytes)
			assert.Nil(t, at.Script(HashOf(scanned.Script(0, 200))).Bytes)
		}))
	})
}

func TestServerStartsNoScanThatAPrunedPeerCannotServe(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		w.peerOptions = testnet.PeerOptions{Core: true, Pruned: true}
		w.run(spvnode.Bloom)
		w.Close()
		scanned := w.chain.NewWallet(testnet.P2WPKH)
		_, err := w.node.Watch(spvnode.WatchRequest{Item: scanned.Descriptor(), Wallet: "scanned"})
		require.NoError(t, err)
		for range 3 { // the node keeps up while the peer prunes
			pass(10 * time.Second)
			w.chain.MineBlocks(100, 0)
		}
		pass(10 * time.Second)
		require.True(t, w.status().Synced)

		inside, err := Open(w.node)
		require.NoError(t, err)
		start(t, inside)
		pass(10 * time.Second)
		require.True(t, w.status().Synced)
	})
}

func TestClientCannotWidenABranchWithoutEnd(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		w.run(spvnode.Compact)
		c := w.dial()
		for _, last := range []uint32{599, 1976, 6107, 18500} {
			c.expect(`null`, scriptMethod, w.scripthash(0, last))
		}
		require.Empty(t, w.status().Warnings)
		c.expect(`null`, scriptMethod, w.scripthash(0, 18501))
		require.Len(t, w.status().Warnings, 1)
	})
}

// The node's own balance leaves these coins out, but a client's does not.
func TestSpendsBeyondTheGapAreFound(t *testing.T) {
	for _, mode := range []spvnode.Mode{spvnode.Bloom, spvnode.Compact} {
		t.Run(string(mode), func(t *testing.T) {
			inLab(t, func(t lab) {
				w := newWorld(t)
				sweep := func(script []byte) { w.chain.Mine(w.chain.Sweep(w.chain.Truth(script).Coins[0])) }
				scripts := [][]byte{w.wallet.Script(0, 590), w.wallet.Script(0, 800)}
				w.chain.Mine(w.pay(590), w.pay(800))
				w.chain.Mine(w.pay(590), w.pay(800))
				for _, script := range scripts {
					sweep(script)
				}
				w.run(mode)
				c := w.dial()
				for _, script := range scripts {
					require.Equal(t, w.trueHistory(script), c.history(script))
				}
				for _, script := range scripts {
					sweep(script)
					settle()
					require.Equal(t, w.trueHistory(script), c.history(script))
					c.expect(`[]`, "blockchain.scripthash.listunspent", chainhash.HashH(script).String())
				}
			})
		})
	}
}

// Electrum subscribes in random order, so it may name a script before it is derived.
func TestSubscriptionAheadOfTheBranchIsCaughtUp(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		payment := w.pay(660)
		w.chain.Mine(payment)
		w.run(spvnode.Bloom)
		c := w.dial()
		c.expect(`null`, scriptMethod, w.scripthash(0, 660))
		require.Len(t, w.status().Warnings, 1)
		c.expect(`null`, scriptMethod, w.scripthash(0, 595))
		c.expectStatus(w.scripthash(0, 660), statusOf(payment, testnet.BaseHeight+1))
		require.Empty(t, w.status().Warnings)
	})
}

func TestNewScriptsWaitWhileOldOnesAreServed(t *testing.T) {
	for _, name := range []string{"another wallet", "a wider branch"} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t lab) {
				w := newWorld(t)
				other := w.chain.NewWallet(testnet.P2WPKH)
				old := w.wallet.Script(0, 0)
				added := other.Script(0, 0)
				if name == "a wider branch" {
					added = w.wallet.Script(0, 700)
				}
				for range 100 {
					w.chain.Mine(w.pay(0), w.chain.Pay(added, 5000))
				}
				w.run(spvnode.Bloom)
				served, held := w.dial(), w.dial()

				w.peer.SetFaults(testnet.Faults{Trickle: time.Second})
				if name == "a wider branch" {
					served.call(scriptMethod, w.scripthash(0, 599))
				} else {
					_, err := w.node.Watch(spvnode.WatchRequest{Item: other.Descriptor(), Wallet: "other"})
					require.NoError(t, err)
				}
				held.write(held.request("blockchain.scripthash.get_history", chainhash.HashH(added).String()))
				require.Equal(t, w.trueHistory(old), served.history(old))
				require.Equal(t, w.trueHistory(old), w.dial().history(old))
				held.expectSilence()
				require.False(t, w.status().Synced)

				w.peer.SetFaults(testnet.Faults{})
				w.peer.Drop() // with what it was still trickling
				require.Equal(t, w.trueHistory(added), decode[[]entry](t, held.answer().Result))
			})
		})
	}
}

func TestRemovedWalletIsWarnedOf(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		payment := w.pay(0)
		w.chain.Mine(payment)
		w.run(spvnode.Bloom)
		c := w.dial()
		c.expect(statusOf(payment, testnet.BaseHeight+1), scriptMethod, w.scripthash(0, 0))
		_, err := w.node.Unwatch("", w.wallet.Descriptor())
		require.NoError(t, err)
		c.expectStatus(w.scripthash(0, 0), `null`)
		require.Len(t, w.status().Warnings, 1)

		_, err = w.node.Watch(spvnode.WatchRequest{Item: w.wallet.Descriptor()})
		require.NoError(t, err)
		c.expectStatus(w.scripthash(0, 0), statusOf(payment, testnet.BaseHeight+1))
	})
}

func TestFeesAreTheNodes(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		for block := range int64(5) {
			w.chain.MineClaiming(1000+300*block, w.pay(0))
		}
		w.run(spvnode.Bloom)
		c := w.dial()
		c.call(headersMethod)
		settle()
		fees, err := w.node.KnownFees()
		require.NoError(t, err)
		require.Len(t, fees.Blocks, 5)
		require.Greater(t, fees.Fast, fees.Slow)
		require.InDelta(t, fees.Fast, decode[float64](t, c.call("blockchain.estimatefee", 1))*1e5, 0.001)
		require.InDelta(t, fees.Slow, decode[float64](t, c.call("blockchain.estimatefee", 25))*1e5, 0.001)
		require.Len(t, decode[[][2]int](t, c.call("mempool.get_fee_histogram")), 1)
	})
}
