package integration

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// atOnce is the permission with which Core answers without its random delay.
const atOnce = "-whitelist=noban@127.0.0.1"

func expectNoMention(t *testing.T, text, word string) {
	t.Helper()
	if at := strings.Index(text, word); at >= 0 {
		t.Errorf("%q is in: %.200s", word, text[at:])
	}
}

func (b bitcoind) has(t *testing.T, tx *wire.MsgTx) bool {
	t.Helper()
	var ids []string
	check(t, b.Call(t.Context(), &ids, "getrawmempool"))
	return slices.Contains(ids, tx.TxID())
}

func (c *client) awaitRejection(tx *wire.MsgTx) (reasons string) {
	c.t.Helper()
	eventually(c.t, "a reason", func() bool { return len(must(c.Delivery(tx.TxID())).Rejected) > 0 })
	return fmt.Sprint(must(c.Delivery(tx.TxID())).Rejected)
}

func TestBroadcastDoesNotBreakSyncsWithABlocksOnlyCore(t *testing.T) {
	t.Parallel()
	w := newWorld()
	spend := w.spend(w.mined(w.pay(0)), 0)
	server := w.bitcoind(t, testnet.BitcoindOptions{CFilters: true, Args: []string{"-blocksonly", "-debug=net"}})
	c := w.client(t, spvnode.Auto)
	c.sync(server)
	c.broadcast(spend)
	for range 2 {
		w.MineBlocks(1, 0)
		server.catchUp(t)
		if result := c.sync(server); result.Height != w.height() {
			t.Errorf("synced to %d of %d", result.Height, w.height())
		}
	}
	c.run(server)
	expectMention(t, c.awaitRejection(spend), "-blocksonly")
	expectNoMention(t, server.Log(), "in violation of protocol")
}

func TestCoreWithoutBIP37IsSeenToTakeABroadcast(t *testing.T) {
	t.Parallel()
	skipWaits(t)
	w := newWorld()
	spend := w.spend(w.mined(w.pay(0)), 0)
	server := w.bitcoind(t, testnet.BitcoindOptions{})
	c := w.client(t, spvnode.Full)
	c.run(server)
	c.expect(w.truth())
	c.broadcast(spend)
	c.awaitTaken(spend, server)
	if !server.has(t, spend) {
		t.Error("Core does not have it")
	}
}

func TestCoreTakesTheSpendOfAnAnchor(t *testing.T) {
	t.Parallel()
	w := newWorld()
	anchor := []byte{txscript.OP_1, txscript.OP_DATA_2, 0x4e, 0x73}
	parent := w.mined(w.PayMany(wire.NewTxOut(10_000, anchor), wire.NewTxOut(20_000, w.wallet.Script(0, 1))))
	child := wire.NewMsgTx(2)
	child.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: parent.TxHash()}, nil, nil))
	child.AddTxOut(wire.NewTxOut(9_000, w.wallet.Script(0, 0)))
	server := w.bitcoind(t, bothFilters(atOnce))
	c := w.listClient(t, spvnode.Auto)
	c.run(server)
	c.expect(w.truth())
	c.broadcast(child)
	c.awaitTaken(child, server)
}

func TestFeeBelowCoresFilterIsGivenAsTheReason(t *testing.T) {
	t.Parallel()
	w := newWorld()
	spend := w.spend(w.mined(w.pay(0)), 0)
	server := w.bitcoind(t, bothFilters(atOnce, "-minrelaytxfee=0.001"))
	c := w.client(t, spvnode.Auto)
	c.run(server)
	c.expect(w.truth())
	c.broadcast(spend)
	expectMention(t, c.awaitRejection(spend), "fee", "100 sat/vB")
	if delivery := must(c.Delivery(spend.TxID())); len(delivery.Taken) > 0 || server.has(t, spend) {
		t.Errorf("it was taken: %+v", delivery)
	}
}

func TestMempoolAllHearsOfAPaymentFromCoreAsItShips(t *testing.T) {
	t.Parallel()
	skipWaits(t)
	w := newWorld()
	server := w.bitcoind(t, testnet.BitcoindOptions{})
	c := newClient(t, spvnode.Full, w.wallet.Address(0, 0))
	c.options.Mempool = spvnode.AllMempool
	c.run(server)
	c.expect(w.truth())
	check(t, w.Broadcast(w.pay(0), w.Pay(w.NewWallet(testnet.P2WPKH).Script(0, 0), 5000)))
	server.catchUp(t)
	c.expect(w.truth())
	if sent := c.status().Messages[wire.CmdFilterLoad].Sent; sent > 0 {
		t.Errorf("sent %d filters", sent)
	}
}

// This is the line of docs/own-node.md.
func TestWhitelistAloneLetsCoreServeBlocksAndMempool(t *testing.T) {
	t.Parallel()
	w := newWorld()
	w.mined(w.pay(0))
	check(t, w.Broadcast(w.pay(1)))
	c := w.listClient(t, spvnode.Auto)
	c.sync(w.bitcoind(t, testnet.BitcoindOptions{Args: []string{"-whitelist=bloomfilter,mempool,noban@127.0.0.1", "-maxuploadtarget=1"}}))
	c.expect(w.truth())
}

// Core answers a request for its mempool on one random timer for all inbound
// peers, so each node gives one independent trial at a time.
func TestSyncSeldomMissesAPaymentInCoresMempool(t *testing.T) {
	t.Parallel()
	if !long {
		t.Skip("starts 30 nodes: set SPVNODE_LONG=1")
	}
	const nodes, rounds = 30, 10
	var missed atomic.Int32
	var trials sync.WaitGroup
	for range nodes {
		w := newWorld()
		server := w.bitcoind(t, testnet.BitcoindOptions{Bloom: true})
		c := newClient(t, spvnode.Auto, w.wallet.Address(0, 0))
		trials.Go(func() {
			for range rounds {
				payment := w.pay(0)
				err := w.Broadcast(payment)
				if err == nil {
					err = server.Sync(t.Context(), w.Chain)
				}
				if err == nil {
					_, err = c.trySync(server)
				}
				if err != nil {
					t.Error(err)
					return
				}
				if !slices.ContainsFunc(must(c.History("")), func(tx spvnode.Transaction) bool { return tx.TxID == payment.TxID() }) {
					missed.Add(1)
				}
				w.MineMempool()
			}
		})
	}
	trials.Wait()
	// At a true rate of 1 in 150, over 7 misses come about once in a thousand runs.
	if t.Logf("missed %d of %d", missed.Load(), nodes*rounds); missed.Load() > 7 {
		t.Fail()
	}
}
