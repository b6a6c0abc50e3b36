package ledger_test

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// funded returns a wallet with one confirmed coin.
func funded(t *testing.T, value int64) (*fixture, wire.OutPoint) {
	f := newFixture(t, wallet.Watch{})
	payment := f.pay(0, value)
	f.mine(1, payment)
	return f, firstCoin(payment)
}

func (f *fixture) broadcast(txs ...*wire.MsgTx) {
	for _, tx := range txs {
		f.Submit(tx, 10, f.now)
	}
}

func TestSpendFoundBeforeItsCoinIsToldAgain(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	payment := f.pay(0, 1000)
	spend := spending(wire.NewTxOut(600, script(1)), firstCoin(payment))
	f.mine(11, spend)
	require.EqualValues(t, 600, f.store().Updates[0].Net)
	f.restart()
	f.mine(1, payment)
	updates := f.store().Updates
	require.Equal(t, []int64{1000, -400}, []int64{updates[0].Net, updates[1].Net})
	f.wantBalance(600, 0)
}

func TestInventedRivalDoesNotStopOurBroadcast(t *testing.T) {
	f, coin := funded(t, 1000)
	ours := spending(wire.NewTxOut(900, script(1)), coin)
	invented := spending(wire.NewTxOut(1, foreign), coin)
	child := spending(wire.NewTxOut(800, script(2)), firstCoin(ours))
	f.broadcast(child, ours)
	f.relay(invented)
	f.MarkRefused(ours.TxHash(), "no") // by the same liar
	f.restart()
	f.wantOutgoing(ours, child)
	f.MarkHeld(child.TxHash(), f.now)
	f.wantStatus(wallet.Conflicted, invented)
	f.wantBalance(1000, -200)
	f.mine(11, invented)
	f.wantOutgoing()
}

func TestReplayedOldTransactionChangesNoConfirmedEntry(t *testing.T) {
	for _, replayFirst := range []bool{false, true} {
		f := newFixture(t, wallet.Watch{Birthday: 5})
		older := f.pay(19, 5000)
		old := spending(wire.NewTxOut(1000, script(0)), firstCoin(older))
		spend := spending(wire.NewTxOut(600, script(1)), firstCoin(old))
		beyond := f.pay(30, 7)
		if replayFirst {
			f.relay(old, older)
		}
		f.mine(6, spend, beyond)
		f.relay(old, older)
		history := f.View("", 10).History()
		require.Len(t, history, 1)
		require.EqualValues(t, 600, history[0].Net)
		require.Nil(t, history[0].Fee)
		require.Empty(t, f.Pending())
		f.wantBalance(600, 0)
	}
}

func TestHeightAndDateGiveTheEarlier(t *testing.T) {
	for _, c := range []struct {
		watches []wallet.Watch
		want    int32
	}{
		{[]wallet.Watch{{Birthday: 50}, {BirthTime: 80}}, 50},
		{[]wallet.Watch{{Birthday: 50}, {BirthTime: 30}}, 30},
		{[]wallet.Watch{{BirthTime: 30}, {Birthday: 50}}, 30},
		{[]wallet.Watch{{BirthTime: 80}, {Birthday: 50}}, 50},
		{[]wallet.Watch{{BirthTime: 90}, {BirthTime: 40}}, 40},
		{[]wallet.Watch{{Birthday: 50}, {BirthTime: 30}, {Birthday: 40}, {BirthTime: 90}}, 30},
	} {
		f := newFixture(t, c.watches...)
		f.restart()
		_, resolved := f.Birthday()
		require.False(t, resolved)
		require.NoError(t, f.Resolve(eachSecond))
		birthday, resolved := f.Birthday()
		require.True(t, resolved)
		require.Equal(t, c.want, birthday, "%+v", c.watches)
	}
}

func TestRefusedRivalLeavesTheFirstSpendPending(t *testing.T) {
	f, coin := funded(t, 1000)
	first := spending(wire.NewTxOut(900, script(1)), coin)
	cheaper := spending(wire.NewTxOut(950, script(1)), coin)
	f.broadcast(first, cheaper)
	f.wantBalance(1000, -100)
	f.wantOutgoing(first, cheaper) // the first may have been evicted
	f.MarkRefused(cheaper.TxHash(), "no")
	f.restart()
	f.wantOutgoing(first)
	f.wantStatus(wallet.Conflicted, cheaper)

	bump := spending(wire.NewTxOut(899, script(1)), coin)
	f.broadcast(bump)
	f.wantBalance(1000, -101)
	f.MarkHeld(first.TxHash(), f.now) // by a peer that has yet to hear of the bump
	f.wantBalance(1000, -101)
	f.wantOutgoing(bump)
	f.MarkRefused(bump.TxHash(), "no")
	f.wantOutgoing(first)
	f.wantBalance(1000, -100)
}

func TestPendingPaymentsWidenTheRange(t *testing.T) {
	chained := func(coin wire.OutPoint, count, step int) (txs []*wire.MsgTx) {
		for i := range count {
			txs = append(txs, spending(wire.NewTxOut(10_000_000-1500*int64(i+1), script(1+i*step)), coin))
			coin = firstCoin(txs[i])
		}
		return txs
	}
	f, coin := funded(t, 10_000_000)
	f.relay(chained(coin, 21, 1)...)
	f.wantBalance(10_000_000, -31_500)

	f, coin = funded(t, 10_000_000)
	f.broadcast(chained(coin, 60, 20)...)
	f.wantBalance(10_000_000, -90_000)

	f, _ = funded(t, 1)
	for index := 20; index < 4000; index += 20 {
		f.relay(f.pay(index, 1))
	}
	f.wantBalance(1, 51)
	require.Less(t, f.Branch(0).Derived, uint32(4000))
}

func TestDroppedPaymentStopsCountingUntilItReturns(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	payment := f.pay(0, 70_000)
	again := f.pay(0, 70_000)
	child := spending(wire.NewTxOut(60_000, script(1)), firstCoin(payment))
	f.relay(payment, child, again)
	f.MarkDropped(payment.TxHash())
	f.restart()
	f.wantStatus(wallet.Dropped, payment, child)
	f.wantBalance(0, 70_000)
	require.Len(t, f.View("", 10).History(), 3)
	require.Len(t, f.Pending(), 3)
	f.mine(11, again)
	f.wantBalance(70_000, 0)
	f.MarkHeld(child.TxHash(), f.now)
	f.wantBalance(70_000, 60_000)

	f.Expire(f.now.Add(15 * 24 * time.Hour))
	updates := f.store().Updates
	require.Equal(t, []wallet.Status{ledger.Gone, ledger.Gone}, []wallet.Status{updates[0].Status, updates[1].Status})
}

func TestFloodOfRivalsTouchesFewAndEvictsNoPayment(t *testing.T) {
	f, coin := funded(t, 1_000_000)
	payment := f.pay(1, 5)
	f.relay(payment)
	f.store()
	for i := range int64(5000) {
		f.relay(spending(wire.NewTxOut(i+1, script(2)), coin))
		// The newcomer, the former leader and the one evicted.
		require.LessOrEqual(t, len(f.store().Updates), 3)
	}
	f.wantStatus(wallet.Pending, payment)
	require.Len(t, f.Pending(), 4000)
	f.wantBalance(1_000_000, 5+5000-1_000_000)
}

// BenchmarkRivals shows the time for each rival, which must not grow with their number.
func BenchmarkRivals(b *testing.B) {
	for name, count := range map[string]int64{"400": 400, "4000": 4000} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f := newFixture(b, wallet.Watch{})
				coin := f.foreignCoin()
				for i := range count {
					f.relay(spending(wire.NewTxOut(i+1, script(2)), coin))
					f.View("", 10).Balance()
					f.Changes()
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(count), "ns/rival")
		})
	}
}

func TestReservedAddressesWidenTheScan(t *testing.T) {
	f := newFixture(t, wallet.Watch{}, wallet.Watch{Wallet: "b"})
	for i := range 300 {
		next := must(f.View([]string{"a", "b"}[i%2], 0).NextAddress())
		require.Equal(t, script(i), next.Script, "wallets that share a descriptor share its reservations")
		require.NoError(t, f.Reserve(next.Place))
	}
	f.restart()
	f.mine(1, f.pay(299, 7))
	f.wantBalance(7, 0)
	require.Equal(t, []ledger.Gap{{Branch: 0, Needed: 300}, {Branch: 1, Needed: 300}}, f.Gaps())
	listed, _ := f.View("a", 1).Addresses(0, -1)
	require.Len(t, listed, 301)
	require.True(t, listed[299].BeyondUsualGap)
}

func TestPaymentBeyondTheGapIsShownAndCanBeCounted(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	f.mine(1, f.pay(3, 1), f.pay(50, 20), f.pay(150, 300))
	require.Equal(t, []ledger.Gap{{Needed: 100, Payments: 2, Unspent: 320}}, f.Gaps())
	require.EqualValues(t, 320, f.View("a", 1).BeyondGap())
	f.watch(wallet.Watch{Gap: 99})
	f.wantBalance(21, 0)
	f.watch(wallet.Watch{Gap: 100})
	f.wantBalance(321, 0)
	require.Empty(t, f.Gaps())
}

func TestWideRangeIsLookAheadEnough(t *testing.T) {
	f := newFixture(t, wallet.Watch{Range: 1000}, wallet.Watch{Descriptor: account(1), Gap: 1})
	require.Equal(t, []uint32{1000, 181}, []uint32{f.Branch(0).Derived, f.Branch(1).Derived})
	f.wantLookAhead(180)
	f.WatchChanges()
	f.mine(1, f.pay(979, 1))
	require.Empty(t, f.WatchChanges())
	f.wantLookAhead(0)
	f.mine(1, f.pay(980, 1))
	require.Equal(t, []ledger.WatchChange{{Kind: ledger.Grown, Count: 1, From: 1000}}, f.WatchChanges())
}

func TestSummaryAndStrangersCostNoReads(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	for i := range 300 {
		f.mine(int32(i+1), f.pay(i, 10))
	}
	f.store()
	summary := f.Summary()
	f.restart()
	require.False(t, f.UseSummary([]byte(`{"Version":0}`)))
	require.True(t, f.UseSummary(summary))
	f.disk.passes = 0
	f.disk.reads = 0

	v := f.View("a", 300)
	confirmed, _, _ := v.BalanceAt(6)
	require.EqualValues(t, 2950, confirmed)
	page, total := v.Page(10, 20)
	require.Equal(t, []int{20, 300, 271}, []int{len(page), total, int(page[0].Block.Height)})
	require.Equal(t, script(300), must(v.NextAddress()).Script)
	require.Empty(t, f.Outgoing())
	require.Zero(t, f.disk.passes)

	older, _ := v.Page(90, 20)
	require.EqualValues(t, 191, older[0].Block.Height)
	stranger := spending(wire.NewTxOut(1, foreign), f.foreignCoin())
	require.Zero(t, testing.AllocsPerRun(10, func() {
		for range f.Places(script(1)) {
			f.Needs(stranger, 1)
		}
	}))
	require.Equal(t, [2]int{1, 0}, [2]int{f.disk.passes, f.disk.reads})
}
