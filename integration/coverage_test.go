package integration

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestEveryScriptTypeSweptInTheSameBlockTheNextAndThousandsLater(t *testing.T) {
	t.Parallel()
	w := world.Real()
	var wallets []*testnet.Wallet
	var descriptors []string
	var late []*wire.MsgTx
	for _, kind := range testnet.Kinds() {
		w.Wallet = w.NewWallet(kind)
		wallets = append(wallets, w.Wallet)
		descriptors = append(descriptors, w.Wallet.Descriptor())
		atOnce := w.Payment(0)
		next := w.Payment(1)
		later := w.Payment(2)
		kept := w.Payment(3)
		w.MineAmong(10, atOnce, w.SpendAll(atOnce), next, later, kept)
		w.MineAmong(10, w.SpendAll(next), w.SpendHalf(kept, 0))
		late = append(late, w.SpendAll(later))
	}
	w.MineBlocks(4200, 0) // more than a scan asks about at once
	w.MineAmong(10, late...)

	nodes := w.NewNodes(t, descriptors...)
	nodes.SyncWith(w.Btcd(t))
	nodes.Expect(w.TruthOf(wallets...))
	nodes.Restart()
	nodes.Expect(w.TruthOf(wallets...))
}

func TestSweepComesThroughAnotherPeerThanThePayment(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		a := w.HonestPeer(t)
		b := w.HonestPeer(t)
		nodes := w.WalletNodes(t)
		nodes.Follow(a, b)
		nodes.Expect(w.WalletTruth())

		b.SetStuck(true)
		payment := w.Mined(w.Payment(0))
		nodes.Expect(w.WalletTruth())
		require.NoError(t, a.Close())
		w.Mined(w.SpendAll(payment))
		b.SetStuck(false)
		nodes.Expect(w.WalletTruth())
	})
}

func TestPeerChangesBetweenSpendWithChangeAndSweep(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		spend := w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))
		nodes := w.WalletNodes(t)
		nodes.SyncWith(w.HonestPeer(t))
		nodes.Expect(w.WalletTruth())

		w.Mined(w.SpendAll(spend))
		nodes.SyncWith(w.HonestPeer(t))
		nodes.Expect(w.WalletTruth())
	})
}

func TestLonePeerHangsUpAfterEachBlockOfFundSpendSweep(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		w.Mined(w.SpendAll(w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))))
		node := w.NewNode(t, mode)
		node.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor(),
			Birthday: spvnode.Birthday{Height: testnet.BaseHeight + 1}})
		peer := w.FaultyPeer(t, testnet.Faults{Disconnect: true, After: 2})
		node.SyncWith(peer)
		node.Expect(w.WalletTruth())
		if n := peer.Received().Connections; n < 2 {
			t.Errorf("%d connection served it all", n)
		}
	})
}

func TestWornFilterIsReloadedBetweenFundingAndSweep(t *testing.T) {
	t.Parallel()
	const blocks = 120
	const strangers = 400
	w := world.Real()
	payment := w.Mined(w.Payment(0))
	w.MineBlocks(blocks, strangers)
	w.Mined(w.SpendAll(payment))
	server := w.BtcdWith(t, testnet.BtcdOptions{NoCFilters: true})
	full := w.WalletNode(t, spvnode.Full).SyncWith(server)

	node := w.NewNode(t, spvnode.Bloom, w.Addresses(150)...)
	node.Options.FalsePositiveRate = 0.01
	result := node.SyncWith(server)
	node.Expect(w.WalletTruth())
	t.Logf("%+v in %d bytes; full mode took %d", result.Work, result.BytesReceived, full.BytesReceived)
	if loads := result.Messages["filterload"].Sent; loads < 2 || loads > blocks/4 {
		t.Errorf("%d filter loads for %d blocks", loads, blocks)
	}
	if result.BytesReceived > full.BytesReceived/4 {
		t.Errorf("received %d bytes, where whole blocks take %d", result.BytesReceived, full.BytesReceived)
	}
}

func TestSegwitAndTaprootCoinsAreSweptWhileTheNodeIsOff(t *testing.T) {
	t.Parallel()
	w := world.Real()
	nodes := w.NewNodes(t)
	var wallets []*testnet.Wallet
	var payments []*wire.MsgTx
	for _, kind := range []testnet.Kind{testnet.P2WPKH, testnet.P2WSHMultisig, testnet.P2TR} {
		w.Wallet = w.NewWallet(kind)
		wallets = append(wallets, w.Wallet)
		payments = append(payments, w.Mined(w.Payment(0)))
		nodes.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Descriptor()})
	}
	server := w.Btcd(t)
	nodes.SyncWith(server)
	nodes.Expect(w.TruthOf(wallets...))

	for _, payment := range payments {
		w.Mined(w.SpendAll(payment))
	}
	server.CatchUp(t)
	nodes.Restart()
	nodes.SyncWith(server)
	nodes.Expect(w.TruthOf(wallets...))
}

func TestMoreAddressesThanTheLookAheadArePaidInOneBlock(t *testing.T) {
	t.Parallel()
	w := world.Real()
	var txs []*wire.MsgTx
	for index := 60 * 15; index >= 0; index -= 15 { // each is in reach only once the next is found
		txs = append(txs, w.Payment(uint32(index)))
	}
	w.MineAmong(20, append(txs, w.SpendAll(txs[0]))...)
	nodes := w.WalletNodes(t)
	nodes.SyncWith(w.Btcd(t))
	nodes.Expect(w.WalletTruth())
}

func TestHighIndexIsPaidAndSweptBeforeItComesWithinTheGap(t *testing.T) {
	t.Parallel()
	for name, high := range map[string]uint32{"within the look-ahead": 30, "beyond the look-ahead": 410} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			peer := w.HonestPeer(t)
			w.Mined(w.SpendAll(w.Mined(w.Payment(high))))
			nodes := w.WalletNodes(t)
			nodes.SyncWith(peer)
			nodes.Expect(w.Truth())

			for index := uint32(15); index < high; index += 20 {
				w.Mined(w.Payment(index))
			}
			nodes.Restart()
			nodes.SyncWith(peer)
			nodes.Expect(w.WalletTruth())

			afresh := w.WalletNodes(t)
			afresh.SyncWith(peer)
			afresh.Expect(w.WalletTruth())
		})
	}
}

func TestAddressIsAddedToARunningNodeAndPaidInTheNextBlock(t *testing.T) {
	t.Parallel()
	w := world.Real()
	server := w.Btcd(t)
	nodes := w.NewNodes(t)
	nodes.Follow(server)
	nodes.Expect(w.WalletTruth())
	for index := range uint32(5) { // more often than btcd lets its mempool be asked for
		nodes.MustWatch(spvnode.WatchRequest{Item: w.Wallet.Address(0, index),
			Birthday: spvnode.Birthday{Height: w.Height() + 1}})
		w.Mined(w.Payment(index))
		server.CatchUp(t)
		nodes.Expect(w.WalletTruth())
	}
}

func TestDescriptorAddedAfterASyncIsScannedFromItsBirthday(t *testing.T) {
	t.Parallel()
	w := world.Real()
	second := w.WithNewWallet(testnet.P2TR)
	w.Mined(second.SpendAll(w.Mined(second.SpendHalf(w.Mined(second.Payment(0)), 0))))
	w.Mined(second.Payment(1))
	w.Mined(w.Payment(0))
	server := w.Btcd(t)
	nodes := w.WalletNodes(t)
	nodes.SyncWith(server)
	nodes.Expect(w.WalletTruth())

	nodes.MustWatch(spvnode.WatchRequest{Item: second.Wallet.Descriptor()})
	nodes.Restart()
	for _, node := range nodes {
		node.ExpectUnsynced()
	}
	nodes.SyncWith(server)
	nodes.Expect(w.TruthOf(w.Wallet, second.Wallet))
}

// A pending payment's input is a stranger's coin, which btcd has no cause to add
// to the filter. The rival that spends it pays us nothing.
func TestFilteraddMakesBtcdMatch(t *testing.T) {
	t.Parallel()
	if world.OnCore {
		t.Skip("counts filter loads, and asking Bitcoin Core for its mempool takes more")
	}
	w := world.Real()
	server := w.Btcd(t)
	node := w.WalletNode(t, spvnode.Bloom)
	node.Follow(server)
	node.Expect(w.WalletTruth())

	payment := w.Payment(0)
	require.NoError(t, w.Broadcast(payment))
	server.CatchUp(t)
	node.Expect(w.WalletTruth())
	w.Mined(w.DoubleSpend(payment))
	server.CatchUp(t)
	node.Expect(w.WalletTruth(), payment)
	if sent := node.MustStatus().Messages; sent["filterload"].Sent != 1 || sent["filteradd"].Sent == 0 {
		t.Errorf("sent %d filterload and %d filteradd; want one load and the rest by filteradd",
			sent["filterload"].Sent, sent["filteradd"].Sent)
	}
}

func TestScanSpreadOverSeveralPeersMissesNoSweep(t *testing.T) {
	t.Parallel()
	for name, crossCheck := range map[string]int{"one answer each": 1, "default": 0, "three answers each": 3} {
		world.RunNamed(t, name, func(t *testing.T, w *world.World) {
			w = w.Shaped(everyday)
			nodes := w.WalletNodes(t)
			for _, node := range nodes {
				node.Options.CrossCheck = crossCheck
			}
			slow := w.Peer(t, testnet.PeerOptions{MerkleBlockDelay: time.Millisecond})
			nodes.SyncWith(w.HonestPeer(t), w.HonestPeer(t), slow, w.HonestPeer(t).Away(20*time.Millisecond))
			nodes.Expect(w.WalletTruth())
		})
	}
}

func TestScriptWithoutDataIsNeverMissedSilently(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		script := []byte{0x51} // OP_TRUE
		w.Mined(w.Pay(script, 50_000))
		peer := w.HonestPeer(t)

		node := w.NewNode(t, spvnode.Bloom, "raw(51)")
		_, err := node.TrySync(peer)
		expectError(t, err, "BIP37", "--mode")
		node.ExpectUnsynced()

		node.Options.Mode = spvnode.Auto
		node.SyncWith(peer)
		node.Expect(w.Truth(script))
	})
}

func TestWatchesChangeAndTheLedgerIsReadDuringAScan(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		w = w.Shaped(everyday)
		unused := w.NewWallet(testnet.P2TR).Descriptor()
		node := w.NewNode(t, mode, w.Wallet.Address(0, 0), unused)
		node.Follow(w.HonestPeer(t), w.FaultyPeer(t, testnet.Faults{Trickle: 5 * time.Millisecond}))
		for i, change := range []func(){
			func() { node.WatchItems(w.Wallet.Descriptor()) },
			func() { world.Must(node.Unwatch("", unused)) },
			func() { require.NoError(t, node.Rescan(nil)) },
		} {
			world.Eventually(t, "the scan to move", func() bool {
				node.Ledger("")
				return node.MustStatus().Scanned > int32(200*(i+1))
			})
			change()
		}
		node.Expect(w.WalletTruth())
	})
}
