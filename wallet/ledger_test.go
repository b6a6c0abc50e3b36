package wallet

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A ledgerFixture is a wallet that watches one ranged descriptor.
type ledgerFixture struct {
	*Wallet
	t      *testing.T
	now    time.Time
	serial uint32
}

func newLedgerFixture(t *testing.T, watch Watch) *ledgerFixture {
	f := &ledgerFixture{t: t, now: time.Unix(1_800_000_000, 0)}
	master, err := hdkeychain.NewMaster(make([]byte, 32), &chaincfg.RegressionNetParams)
	f.ok(err)
	key, err := master.Neuter()
	f.ok(err)
	f.Wallet, err = New(&chaincfg.RegressionNetParams, nil, nil, nil)
	f.ok(err)
	watch.Wallet = "a"
	watch.Descriptor = fmt.Sprintf("wpkh(%s/0/*)", key)
	f.watch(watch)
	return f
}

func (f *ledgerFixture) ok(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// watch adds one, on a chain that has a block every second since 1970.
func (f *ledgerFixture) watch(w Watch) {
	f.t.Helper()
	_, err := f.Add([]Watch{w}, func(t time.Time) int32 { return int32(t.Unix()) })
	f.ok(err)
}

func (f *ledgerFixture) script(index uint32) []byte {
	scripts, err := f.branches[0].descriptor.Scripts(index)
	f.ok(err)
	return scripts[0]
}

func (f *ledgerFixture) pay(index uint32, value int64) *wire.MsgTx {
	f.serial++
	return spending(wire.NewTxOut(value, f.script(index)), wire.OutPoint{Hash: chainhash.Hash{1}, Index: f.serial})
}

func spending(out *wire.TxOut, coins ...wire.OutPoint) *wire.MsgTx {
	tx := &wire.MsgTx{TxOut: []*wire.TxOut{out}}
	for _, coin := range coins {
		tx.AddTxIn(wire.NewTxIn(&coin, nil, nil))
	}
	return tx
}

func sweeping(fee int64, coins ...wire.OutPoint) *wire.MsgTx {
	return spending(wire.NewTxOut(1000-fee, []byte{0x51}), coins...)
}

func firstCoin(tx *wire.MsgTx) wire.OutPoint { return wire.OutPoint{Hash: tx.TxHash()} }

func (f *ledgerFixture) mine(height int32, txs ...*wire.MsgTx) {
	for i, tx := range txs {
		if f.Needs(tx, height) {
			_, err := f.Confirm(tx, Placement{Height: height, Index: uint32(i)})
			f.ok(err)
		}
	}
}

func (f *ledgerFixture) relay(txs ...*wire.MsgTx) {
	for _, tx := range txs {
		f.Offer(tx, 10, f.now)
	}
}

func (f *ledgerFixture) wantBalance(tip int32, want [3]int64) {
	f.t.Helper()
	confirmed, pending, immature := f.View("", tip).Balance()
	if got := [3]int64{confirmed, pending, immature}; got != want {
		f.t.Errorf("confirmed, pending and immature are %v, want %v", got, want)
	}
}

func (f *ledgerFixture) wantStatus(want Status, txs ...*wire.MsgTx) {
	f.t.Helper()
	for i, tx := range txs {
		if got := f.View("", 0).Status(tx.TxHash()); got != want {
			f.t.Errorf("transaction %d is %q, want %q", i, got, want)
		}
	}
}

func TestPaymentBeyondTheGapCountsOnlyOnceReached(t *testing.T) {
	f := newLedgerFixture(t, Watch{})
	f.mine(1, f.pay(39, 1), f.pay(60, 4))
	f.wantBalance(1, [3]int64{})
	bridge := f.pay(19, 2)
	f.relay(bridge) // a peer can invent this, so it must not move confirmed money
	f.wantBalance(1, [3]int64{0, 2, 0})
	f.mine(2, bridge)
	f.wantBalance(2, [3]int64{3, 0, 0})
	f.ok(f.Rewind(1, f.now))
	f.wantBalance(1, [3]int64{0, 2, 0})
}

func TestOutgrowingTheLookAheadUncoversFromTheBirthday(t *testing.T) {
	f := newLedgerFixture(t, Watch{Birthday: 5})
	f.Uncovered()
	for index := uint32(19); index < 180; index += 20 {
		f.mine(10, f.pay(index, 1))
	}
	if from, ok := f.Uncovered(); ok {
		t.Fatalf("uncovered from %d within the look-ahead", from)
	}
	f.mine(10, f.pay(180, 1))
	if from, ok := f.Uncovered(); !ok || from != 5 || !f.Scans(f.script(500), 10) {
		t.Errorf("uncovered: %d, %v", from, ok)
	}
}

func TestCoinbaseMaturesAtOneHundredConfirmations(t *testing.T) {
	f := newLedgerFixture(t, Watch{})
	coinbase := spending(wire.NewTxOut(50, f.script(0)), wire.OutPoint{Index: wire.MaxPrevOutIndex})
	f.mine(1, coinbase)
	f.wantBalance(99, [3]int64{0, 0, 50})
	f.wantBalance(100, [3]int64{50, 0, 0})

	child := spending(wire.NewTxOut(40, f.script(1)), firstCoin(coinbase))
	f.mine(101, child)
	f.ok(f.Rewind(0, f.now))
	f.wantStatus(Conflicted, coinbase, child)
	f.wantBalance(0, [3]int64{})
}

func TestLaterRivalReplacesUntilABlockDecides(t *testing.T) {
	f := newLedgerFixture(t, Watch{})
	payment := f.pay(0, 1000)
	f.mine(1, payment)
	first := spending(wire.NewTxOut(600, f.script(1)), firstCoin(payment))
	child := sweeping(1, firstCoin(first))
	second := sweeping(2, firstCoin(payment))
	f.relay(first, child, second)
	f.wantStatus(Conflicted, first, child)
	f.wantBalance(1, [3]int64{1000, -1000, 0})
	if coins := f.View("", 1).Coins(); len(coins) != 1 || *coins[0].SpentBy != second.TxHash() {
		t.Errorf("coins: %+v", coins)
	}
	f.mine(2, first)
	f.wantStatus(Conflicted, second)
	f.wantStatus(Pending, child)
	f.wantBalance(2, [3]int64{600, -600, 0})

	f.Expire(f.now.Add(pendingLifetime + time.Hour))
	f.wantStatus("", child)
	f.wantStatus(Conflicted, second)
}

func TestUnconfirmedTransactionsAreCapped(t *testing.T) {
	f := newLedgerFixture(t, Watch{})
	ours := f.pay(0, 1)
	f.Submit(ours, 10, f.now)
	for range 50 {
		tx := f.pay(0, 1)
		for i := range uint32(499) {
			tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{2, byte(f.serial)}, Index: i}})
		}
		f.relay(tx)
	}
	if len(f.records) != 1+maxUnconfirmedInputs/500 || len(f.spenders) != 1+maxUnconfirmedInputs {
		t.Errorf("%d records with %d inputs are held", len(f.records), len(f.spenders))
	}
	f.wantStatus(Pending, ours)
}

func TestEachChangeOfStatusIsReportedOnce(t *testing.T) {
	f := newLedgerFixture(t, Watch{})
	payment := f.pay(0, 5)
	var got []Status
	for _, change := range []func(){
		func() { f.relay(payment) },
		func() { f.relay(payment) },
		func() { f.mine(11, payment) },
		func() { f.ok(f.Rewind(10, f.now)) },
		func() { f.mine(11, sweeping(1, payment.TxIn[0].PreviousOutPoint)) },
	} {
		change()
		for _, u := range f.Changes().Updates {
			got = append(got, u.Status)
		}
	}
	if want := []Status{Pending, Confirmed, Pending, Conflicted}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestWatchingAgainKeepsTheEarlierBirthday(t *testing.T) {
	for _, c := range []struct {
		first, second Watch
		want          int32
	}{
		{Watch{Birthday: 50}, Watch{Birthday: 80}, 50},
		{Watch{Birthday: 50}, Watch{Birthday: 20}, 20},
		{Watch{Birthday: 50}, Watch{BirthTime: 30}, 30},
		{Watch{BirthTime: 30}, Watch{Birthday: 50}, 30},
		{Watch{BirthTime: 90}, Watch{BirthTime: 40}, 40},
	} {
		f := newLedgerFixture(t, c.first)
		c.second.Wallet = "a"
		c.second.Descriptor = f.branches[0].Descriptor
		f.watch(c.second)
		f.ok(f.Resolve(func(t time.Time) int32 { return int32(t.Unix()) }))
		birthday, _ := f.Birthday()
		if from, _ := f.Uncovered(); f.Len() != 1 || birthday != c.want || from != c.want {
			t.Errorf("%+v then %+v: birthday %d, uncovered from %d", c.first, c.second, birthday, from)
		}
	}
}

func TestSharedCoinCountsOnceAndOutlivesOneOwner(t *testing.T) {
	f := newLedgerFixture(t, Watch{})
	f.watch(Watch{Wallet: "b", Descriptor: Address(f.script(0), f.net)})
	f.mine(1, f.pay(0, 1), f.pay(1, 2))
	f.wantBalance(1, [3]int64{3, 0, 0})
	f.ok(f.Remove(func(w Watch) bool { return w.Wallet == "a" }))
	f.wantBalance(1, [3]int64{1, 0, 0})
	if c := f.Changes(); len(c.Unwatched) != 1 || len(c.Forgotten) != 1 || len(c.Records) != 1 {
		t.Errorf("changes: %+v", c)
	}
}

func TestNextAddressStaysWithinTheGap(t *testing.T) {
	f := newLedgerFixture(t, Watch{Gap: 3})
	for _, step := range []struct {
		do   func()
		want uint32
	}{
		{func() {}, 0},
		{func() { f.mine(1, f.pay(1, 1)) }, 2},
		{func() { f.relay(f.pay(2, 1)) }, 3},
		{func() { f.relay(f.pay(4, 1)) }, 3},
	} {
		step.do()
		if got, err := f.View("", 1).NextAddress(); err != nil || got != Address(f.script(step.want), f.net) {
			t.Errorf("got %s, %v, want index %d", got, err, step.want)
		}
	}
}
