package integration

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func TestEveryScriptTypeSweptInTheSameBlockTheNextAndThousandsLater(t *testing.T) {
	t.Parallel()
	w := newWorld()
	var wallets []*testnet.Wallet
	var descriptors []string
	var late []*wire.MsgTx
	for _, kind := range testnet.Kinds() {
		w.wallet = w.NewWallet(kind)
		wallets, descriptors = append(wallets, w.wallet), append(descriptors, w.wallet.Descriptor())
		atOnce, next, later, kept := w.pay(0), w.pay(1), w.pay(2), w.pay(3)
		w.MineAmong(10, atOnce, w.sweep(atOnce), next, later, kept)
		w.MineAmong(10, w.sweep(next), w.spend(kept, 0))
		late = append(late, w.sweep(later))
	}
	w.MineBlocks(4200, 0) // more than a scan asks about at once
	w.MineAmong(10, late...)

	nodes := newFleet(t, descriptors...)
	nodes.sync(w.btcd(t))
	nodes.expect(truthOf(w.Chain, wallets...))
	nodes.restart()
	nodes.expect(truthOf(w.Chain, wallets...))
}

// Scenario 1.
func TestSweepComesThroughAnotherPeerThanThePayment(t *testing.T) {
	t.Parallel()
	w := newWorld()
	a, b := w.honestPeer(t), w.btcd(t)
	nodes := w.fleet(t)
	nodes.run(a, b)
	nodes.expect(w.truth())

	payment := w.mined(w.pay(0)) // b does not hear of it yet
	nodes.expect(w.truth())
	check(t, a.Close())
	w.mined(w.sweep(payment))
	b.catchUp(t)
	nodes.expect(w.truth())
}

// Scenario 2.
func TestPeerChangesBetweenSpendWithChangeAndSweep(t *testing.T) {
	t.Parallel()
	w := newWorld()
	spend := w.mined(w.spend(w.mined(w.pay(0)), 0))
	nodes := w.fleet(t)
	nodes.sync(w.honestPeer(t))
	nodes.expect(w.truth())

	w.mined(w.sweep(spend))
	nodes.sync(w.btcd(t))
	nodes.expect(w.truth())
}

func TestLonePeerHangsUpAfterEachBlockOfFundSpendSweep(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w := newWorld()
		w.mined(w.sweep(w.mined(w.spend(w.mined(w.pay(0)), 0))))
		c := newClient(t, mode)
		c.request(spvnode.WatchRequest{Item: w.wallet.Descriptor(), Birthday: spvnode.Birthday{Height: testnet.BaseHeight + 1}})
		peer := w.faultyPeer(t, testnet.Faults{Disconnect: true, After: 2})
		c.sync(peer)
		c.expect(w.truth())
		if n := peer.Received().Connections; n < 2 {
			t.Errorf("%d connection served it all", n)
		}
	})
}

// Scenarios 3 and 5.
func TestWornFilterIsReloadedBetweenFundingAndSweep(t *testing.T) {
	t.Parallel()
	const blocks, strangers = 120, 400
	w := newWorld()
	payment := w.mined(w.pay(0))
	w.MineBlocks(blocks, strangers)
	w.mined(w.sweep(payment))
	server := w.btcdWith(t, testnet.BtcdOptions{NoCFilters: true})
	full := w.client(t, spvnode.Full).sync(server)

	c := newClient(t, spvnode.Bloom, w.addressList(150)...)
	c.options.FalsePositiveRate = 0.01
	result := c.sync(server)
	c.expect(w.truth())
	t.Logf("%+v in %d bytes; full mode took %d", result.Work, result.BytesReceived, full.BytesReceived)
	if loads := result.Messages["filterload"].Sent; loads < 2 || loads > blocks/4 {
		t.Errorf("%d filter loads for %d blocks", loads, blocks)
	}
	if result.BytesReceived > full.BytesReceived/4 {
		t.Errorf("received %d bytes, where whole blocks take %d", result.BytesReceived, full.BytesReceived)
	}
}

// Scenario 4.
func TestSegwitAndTaprootCoinsAreSweptWhileTheNodeIsOff(t *testing.T) {
	t.Parallel()
	w := newWorld()
	nodes := newFleet(t)
	var wallets []*testnet.Wallet
	var payments []*wire.MsgTx
	for _, kind := range []testnet.Kind{testnet.P2WPKH, testnet.P2WSHMultisig, testnet.P2TR} {
		w.wallet = w.NewWallet(kind)
		wallets, payments = append(wallets, w.wallet), append(payments, w.mined(w.pay(0)))
		nodes.request(spvnode.WatchRequest{Item: w.wallet.Descriptor()})
	}
	server := w.btcd(t)
	nodes.sync(server)
	nodes.expect(truthOf(w.Chain, wallets...))

	for _, payment := range payments {
		w.mined(w.sweep(payment))
	}
	server.catchUp(t)
	nodes.restart()
	nodes.sync(server)
	nodes.expect(truthOf(w.Chain, wallets...))
}

// Scenario 7.
func TestMoreAddressesThanTheLookAheadArePaidInOneBlock(t *testing.T) {
	t.Parallel()
	w := newWorld()
	var txs []*wire.MsgTx
	for index := 60 * 15; index >= 0; index -= 15 { // each is in reach only once the next is found
		txs = append(txs, w.pay(uint32(index)))
	}
	w.MineAmong(20, append(txs, w.sweep(txs[0]))...)
	nodes := w.fleet(t)
	nodes.sync(w.btcd(t))
	nodes.expect(w.truth())
}

// Scenario 8.
func TestHighIndexIsPaidAndSweptBeforeItComesWithinTheGap(t *testing.T) {
	t.Parallel()
	for name, high := range map[string]uint32{"within the look-ahead": 30, "beyond the look-ahead": 410} {
		parallel(t, name, func(t *testing.T) {
			w := newWorld()
			peer := w.honestPeer(t)
			w.mined(w.sweep(w.mined(w.pay(high))))
			nodes := w.fleet(t)
			nodes.sync(peer)
			nodes.expect(w.Truth())

			for index := uint32(15); index < high; index += 20 {
				w.mined(w.pay(index))
			}
			nodes.restart()
			nodes.sync(peer)
			nodes.expect(w.truth())

			afresh := w.fleet(t)
			afresh.sync(peer)
			afresh.expect(w.truth())
		})
	}
}

// Scenario 9.
func TestAddressIsAddedToARunningNodeAndPaidInTheNextBlock(t *testing.T) {
	t.Parallel()
	w := newWorld()
	server := w.btcd(t)
	nodes := newFleet(t)
	nodes.run(server)
	nodes.expect(w.truth())
	for index := range uint32(5) { // more often than btcd lets its mempool be asked for
		nodes.request(spvnode.WatchRequest{Item: w.wallet.Address(0, index), Birthday: spvnode.Birthday{Height: w.height() + 1}})
		w.mined(w.pay(index))
		server.catchUp(t)
		nodes.expect(w.truth())
	}
}

func TestDescriptorAddedAfterASyncIsScannedFromItsBirthday(t *testing.T) {
	t.Parallel()
	w := newWorld()
	second := world{w.Chain, w.NewWallet(testnet.P2TR)}
	w.mined(second.sweep(w.mined(second.spend(w.mined(second.pay(0)), 0))))
	w.mined(second.pay(1))
	w.mined(w.pay(0))
	server := w.btcd(t)
	nodes := w.fleet(t)
	nodes.sync(server)
	nodes.expect(w.truth())

	nodes.request(spvnode.WatchRequest{Item: second.wallet.Descriptor()})
	nodes.restart()
	for _, c := range nodes {
		c.expectUnsynced()
	}
	nodes.sync(server)
	nodes.expect(truthOf(w.Chain, w.wallet, second.wallet))
}

// A pending payment's input is a stranger's coin, which btcd has no cause to add
// to the filter. The rival that spends it pays us nothing.
func TestFilteraddMakesBtcdMatch(t *testing.T) {
	t.Parallel()
	if onCore {
		t.Skip("counts filter loads, and asking Bitcoin Core for its mempool takes more")
	}
	w := newWorld()
	server := w.btcd(t)
	c := w.client(t, spvnode.Bloom)
	c.run(server)
	c.expect(w.truth())

	payment := w.pay(0)
	check(t, w.Broadcast(payment))
	server.catchUp(t)
	c.expect(w.truth())
	w.mined(w.DoubleSpend(payment))
	server.catchUp(t)
	c.expect(w.truth(), payment)
	if sent := c.status().Messages; sent["filterload"].Sent != 1 || sent["filteradd"].Sent == 0 {
		t.Errorf("sent %d filterload and %d filteradd; want one load and the rest by filteradd", sent["filterload"].Sent, sent["filteradd"].Sent)
	}
}

func TestScanSpreadOverSeveralPeersMissesNoSweep(t *testing.T) {
	t.Parallel()
	f := everyday()
	for name, crossCheck := range map[string]int{"one answer each": 1, "default": 0, "three answers each": 3} {
		parallel(t, name, func(t *testing.T) {
			nodes := f.fleet(t)
			for _, c := range nodes {
				c.options.CrossCheck = crossCheck
			}
			slow := f.peer(t, testnet.PeerOptions{MerkleBlockDelay: time.Millisecond})
			nodes.sync(f.server, f.honestPeer(t), slow, startProxy(t, f.honestPeer(t), 20*time.Millisecond))
			nodes.expect(f.want)
		})
	}
}

func TestScriptWithoutDataIsNeverMissedSilently(t *testing.T) {
	t.Parallel()
	w := newWorld()
	script := []byte{0x51} // OP_TRUE
	w.mined(w.Pay(script, 50_000))
	peer := w.honestPeer(t)

	c := newClient(t, spvnode.Bloom, "raw(51)")
	_, err := c.trySync(peer)
	expectError(t, err, "BIP37", "--mode")
	c.expectUnsynced()

	c.options.Mode = spvnode.Auto
	c.sync(peer)
	c.expect(w.Truth(script))
}

func TestWatchesChangeAndTheLedgerIsReadDuringAScan(t *testing.T) {
	t.Parallel()
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		f := everyday()
		unused := newWorld().NewWallet(testnet.P2TR).Descriptor()
		c := newClient(t, mode, f.wallet.Address(0, 0), unused)
		c.run(f.server, f.faultyPeer(t, testnet.Faults{Trickle: 500 * time.Microsecond}))
		for i, change := range []func(){
			func() { c.watch(f.wallet.Descriptor()) },
			func() { must(c.Unwatch("", unused)) },
			func() { check(t, c.Rescan(nil)) },
		} {
			eventually(t, "the scan to move", func() bool { c.readLedger(""); return c.status().Scanned > int32(200*(i+1)) })
			change()
		}
		c.expect(f.want)
	})
}
