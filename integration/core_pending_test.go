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
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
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

func coreHas(t *testing.T, node *world.FullNode, tx *wire.MsgTx) bool {
	t.Helper()
	var ids []string
	require.NoError(t, node.Core.Call(t.Context(), &ids, "getrawmempool"))
	return slices.Contains(ids, tx.TxID())
}

func awaitRejection(node *world.Node, tx *wire.MsgTx) (reasons string) {
	node.T.Helper()
	world.Eventually(node.T, "a reason", func() bool { return len(world.Must(node.Delivery(tx.TxID())).Rejected) > 0 })
	return fmt.Sprint(world.Must(node.Delivery(tx.TxID())).Rejected)
}

func TestBroadcastDoesNotBreakSyncsWithABlocksOnlyCore(t *testing.T) {
	t.Parallel()
	w := world.Real()
	spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
	server := w.Bitcoind(t, testnet.BitcoindOptions{CFilters: true, Args: []string{"-blocksonly", "-debug=net"}})
	node := w.WalletNode(t, spvnode.Auto)
	node.SyncWith(server)
	node.MustBroadcast(spend)
	for range 2 {
		w.MineBlocks(1, 0)
		server.CatchUp(t)
		if result := node.SyncWith(server); result.Height != w.Height() {
			t.Errorf("synced to %d of %d", result.Height, w.Height())
		}
	}
	node.Follow(server)
	expectMention(t, awaitRejection(node, spend), "-blocksonly")
	expectNoMention(t, server.Log(), "in violation of protocol")
}

func TestCoreWithoutBIP37IsSeenToTakeABroadcast(t *testing.T) {
	t.Parallel()
	skipWaits(t)
	w := world.Real()
	spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
	server := w.Bitcoind(t, testnet.BitcoindOptions{})
	node := w.WalletNode(t, spvnode.Full)
	node.Follow(server)
	node.Expect(w.WalletTruth())
	node.MustBroadcast(spend)
	awaitTaken(node, spend, server)
	if !coreHas(t, server, spend) {
		t.Error("Core does not have it")
	}
}

func TestCoreTakesTheSpendOfAnAnchor(t *testing.T) {
	t.Parallel()
	w := world.Real()
	anchor := []byte{txscript.OP_1, txscript.OP_DATA_2, 0x4e, 0x73}
	parent := w.Mined(w.PayMany(wire.NewTxOut(10_000, anchor), wire.NewTxOut(20_000, w.Wallet.Script(0, 1))))
	child := wire.NewMsgTx(2)
	child.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: parent.TxHash()}, nil, nil))
	child.AddTxOut(wire.NewTxOut(9_000, w.Wallet.Script(0, 0)))
	server := w.Bitcoind(t, bothFilters(atOnce))
	node := w.AddressNode(t, spvnode.Auto)
	node.Follow(server)
	node.Expect(w.WalletTruth())
	node.MustBroadcast(child)
	awaitTaken(node, child, server)
}

func TestFeeBelowCoresFilterIsGivenAsTheReason(t *testing.T) {
	t.Parallel()
	w := world.Real()
	spend := w.SpendHalf(w.Mined(w.Payment(0)), 0)
	server := w.Bitcoind(t, bothFilters(atOnce, "-minrelaytxfee=0.001"))
	node := w.WalletNode(t, spvnode.Auto)
	node.Follow(server)
	node.Expect(w.WalletTruth())
	node.MustBroadcast(spend)
	expectMention(t, awaitRejection(node, spend), "fee", "100 sat/vB")
	if delivery := world.Must(node.Delivery(spend.TxID())); len(delivery.Taken) > 0 || coreHas(t, server, spend) {
		t.Errorf("it was taken: %+v", delivery)
	}
}

func TestMempoolAllHearsOfAPaymentFromCoreAsItShips(t *testing.T) {
	t.Parallel()
	skipWaits(t)
	w := world.Real()
	server := w.Bitcoind(t, testnet.BitcoindOptions{})
	node := w.NewNode(t, spvnode.Full, w.Wallet.Address(0, 0))
	node.Options.Mempool = spvnode.AllMempool
	node.Follow(server)
	node.Expect(w.WalletTruth())
	require.NoError(t, w.Broadcast(w.Payment(0), w.Pay(w.NewWallet(testnet.P2WPKH).Script(0, 0), 5000)))
	server.CatchUp(t)
	node.Expect(w.WalletTruth())
	if sent := node.MustStatus().Messages[wire.CmdFilterLoad].Sent; sent > 0 {
		t.Errorf("sent %d filters", sent)
	}
}

// This is the line of docs/own-node.md.
func TestWhitelistAloneLetsCoreServeBlocksAndMempool(t *testing.T) {
	t.Parallel()
	w := world.Real()
	w.Mined(w.Payment(0))
	require.NoError(t, w.Broadcast(w.Payment(1)))
	node := w.AddressNode(t, spvnode.Auto)
	node.SyncWith(w.Bitcoind(t, testnet.BitcoindOptions{Args: []string{"-whitelist=bloomfilter,mempool,noban@127.0.0.1",
		"-maxuploadtarget=1"}}))
	node.Expect(w.WalletTruth())
}

// Core answers a request for its mempool on one random timer for all inbound
// peers, so each node gives one independent trial at a time.
func TestSyncSeldomMissesAPaymentInCoresMempool(t *testing.T) {
	t.Parallel()
	if !long {
		t.Skip("starts 30 nodes: set SPVNODE_LONG=1")
	}
	const nodes = 30
	const rounds = 10
	var missed atomic.Int32
	var trials sync.WaitGroup
	for range nodes {
		w := world.Real()
		server := w.Bitcoind(t, testnet.BitcoindOptions{Bloom: true})
		node := w.NewNode(t, spvnode.Auto, w.Wallet.Address(0, 0))
		trials.Go(func() {
			for range rounds {
				payment := w.Payment(0)
				err := w.Broadcast(payment)
				if err == nil {
					err = server.Sync(t.Context(), w.Chain)
				}
				if err == nil {
					_, err = node.TrySync(server)
				}
				if err != nil {
					t.Error(err)
					return
				}
				if !slices.ContainsFunc(world.Must(node.History("")),
					func(tx spvnode.Transaction) bool { return tx.TxID == payment.TxID() }) {
					missed.Add(1)
				}
				w.MineMempool()
			}
		})
	}
	trials.Wait()
	// At a true rate of 1 in 150, over 7 misses come about once in a thousand runs.
	t.Logf("missed %d of %d", missed.Load(), nodes*rounds)
	if missed.Load() > 7 {
		t.Fail()
	}
}
