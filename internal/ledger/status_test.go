package ledger_test

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

const day = 24 * time.Hour

// wantHeld is about the only payment to the first address.
func (f *fixture) wantHeld(want bool) {
	f.t.Helper()
	receipts := f.View("", 10).Receipts(script(0))
	require.Len(f.t, receipts, 1)
	require.Equal(f.t, want, receipts[0].Held)
}

func TestAbandoningAParentTakesOurChildWithIt(t *testing.T) {
	f, coin := funded(t, 1_000_000)
	parent := spending(wire.NewTxOut(990_000, script(1)), coin)
	child := spending(wire.NewTxOut(980_000, script(2)), firstCoin(parent))
	f.broadcast(parent, child)
	require.Equal(t, []chainhash.Hash{child.TxHash()}, f.Descendants(parent.TxHash()))
	f.Forget(parent.TxHash())
	f.wantStatus("", parent, child)
	f.wantBalance(1_000_000, 0)
}

func TestOurPaymentOutlastsTheExpiryOfWhatItBuildsOn(t *testing.T) {
	for _, sentHere := range []bool{true, false} {
		f := newFixture(t, wallet.Watch{})
		parent := f.pay(0, 1000)
		unrelated := f.pay(1, 1000)
		child := spending(wire.NewTxOut(900, foreign), firstCoin(parent))
		f.relay(parent, unrelated)
		if sentHere {
			f.broadcast(child)
		} else {
			f.relay(child)
		}
		f.Expire(f.now.Add(15 * day))
		f.restart()
		f.wantState(ledger.StateExpired, parent, child)
		f.wantStatus("", unrelated)
		f.wantBalance(0, 0)
		f.wantOutgoing()
	}
}

func TestAncestorsThatFillTheCapsDoNotEvictOurPayment(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	wide := func(index int) *wire.MsgTx {
		tx := f.pay(index, 1000)
		for i := range uint32(6000) {
			tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{0xee, byte(index)}, Index: i}})
		}
		return tx
	}
	first, second := wide(0), wide(1)
	payment := spending(wire.NewTxOut(1900, foreign), firstCoin(first), firstCoin(second))
	f.relay(first)
	f.broadcast(payment)
	require.Nil(t, f.Offer(second, 10, f.now))
	f.wantStatus(wallet.Pending, first, payment)
}

func TestFloodDoesNotEvictWhatOurBroadcastBuildsOn(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	payment := f.pay(0, 1000)
	child := spending(wire.NewTxOut(900, script(1)), firstCoin(payment))
	f.relay(payment)
	f.broadcast(child)
	first := f.pay(2, 1)
	f.relay(first)
	for range 4000 {
		f.relay(f.pay(2, 1))
	}
	f.wantStatus("", first)
	f.wantStatus(wallet.Pending, payment, child)
}

func TestRefusedBroadcastDoesNotCountAndSaysWhy(t *testing.T) {
	f, coin := funded(t, 1000)
	spend := spending(wire.NewTxOut(900, script(1)), coin)
	child := spending(wire.NewTxOut(800, script(2)), firstCoin(spend))
	f.broadcast(spend, child)
	f.wantState(ledger.StateSending, spend, child)
	f.wantBalance(1000, -200)

	f.MarkRefused(spend.TxHash(), "min relay fee not met")
	f.restart()
	want := ledger.Outcome{State: ledger.StateRefused, Reason: "min relay fee not met", Ancestor: new(spend.TxHash())}
	require.Equal(t, want, f.Outcome(child.TxHash()))
	f.wantBalance(1000, 0)
	require.Nil(t, f.View("", 10).Coins()[0].SpentBy)
	require.Empty(t, f.View("", 10).Receipts(script(1)))
	f.wantOutgoing(spend, child)

	f.Withdraw(spend.TxHash())
	f.restart()
	f.wantState(ledger.StateRefused, spend)
	f.wantOutgoing()

	f.MarkHeld(child.TxHash(), f.now)
	f.wantState(ledger.StateInMempool, spend, child)
	f.wantBalance(1000, -200)
	f.wantOutgoing(spend, child)
}

func TestPaymentIsReceivedOnlyWhileAPeerHoldsIt(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	payment := f.pay(0, 1000)
	f.broadcast(payment) // a customer handed it over
	f.wantHeld(false)
	f.wantBalance(0, 0)

	f.MarkHeld(payment.TxHash(), f.now)
	f.restart()
	f.wantHeld(true)
	f.wantBalance(0, 1000)

	f.ForgetHolders()
	f.restart()
	f.wantHeld(false)
	require.True(t, f.Outcome(payment.TxHash()).EverHeld)
	f.wantBalance(0, 1000)

	f.MarkHeld(payment.TxHash(), f.now)
	f.mine(11, payment)
	require.NoError(t, f.Rewind(10, f.now))
	f.wantHeld(false)
	f.wantBalance(0, 0)
}

func TestReplacedPaymentMustBeShownAgainToBeHeld(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	payment := f.pay(0, 1000)
	rival := spending(wire.NewTxOut(1000, foreign), payment.TxIn[0].PreviousOutPoint)
	f.relay(payment)
	f.wantHeld(true)
	f.relay(rival)
	want := ledger.Outcome{State: ledger.StateReplaced, LostTo: new(rival.TxHash()), EverHeld: true}
	require.Equal(t, want, f.Outcome(payment.TxHash()))
	f.MarkDropped(rival.TxHash())
	f.wantHeld(false)

	f.mine(11, rival)
	want.State = ledger.StateConflicted
	require.Equal(t, want, f.Outcome(payment.TxHash()))
}

func TestOurOldPaymentExpiresButIsNotForgotten(t *testing.T) {
	f, coin := funded(t, 1000)
	spend := spending(wire.NewTxOut(900, foreign), coin)
	f.broadcast(spend)
	f.MarkHeld(spend.TxHash(), f.now.Add(10*day))
	f.Expire(f.now.Add(15 * day))
	f.wantState(ledger.StateInMempool, spend)

	f.Expire(f.now.Add(25 * day))
	f.restart()
	f.wantState(ledger.StateExpired, spend)
	f.wantOutgoing()
	f.wantBalance(1000, 0)

	f.Expire(f.now.Add(16 * day)) // the clock was wrong
	f.wantOutgoing(spend)
	f.wantBalance(1000, -1000)
}

func TestClockThatWasAheadLeavesNoTrace(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	first := f.pay(0, 1000)
	rival := spending(wire.NewTxOut(900, script(0)), first.TxIn[0].PreviousOutPoint)
	f.Offer(first, 10, f.now.Add(400*day))
	f.Offer(rival, 10, f.now.Add(401*day))
	f.restart()
	f.relay(f.pay(1, 5))
	f.wantBalance(0, 905)
	for _, e := range f.View("", 10).History() {
		require.WithinDuration(t, f.now, time.Unix(0, e.Seen), time.Second)
	}
	f.Expire(f.now.Add(15 * day))
	f.wantBalance(0, 0)
}

func TestPendingPaymentOfAnEarlierFormatStillCounts(t *testing.T) {
	f := newFixture(t, wallet.Watch{})
	payment := f.pay(0, 1000)
	f.relay(payment)
	record := *f.store().Records[0]
	record.Memo = record.Memo[:16] + "\x00"
	f.disk.Apply(ledger.Changes{Records: []*wallet.Record{&record}})
	f.restart()
	f.wantHeld(false)
	f.wantBalance(0, 1000)
}

func TestRemovingAWalletRevivesNoChildOfItsLostPayment(t *testing.T) {
	f := newFixture(t, wallet.Watch{}, wallet.Watch{Wallet: "b", Descriptor: account(1)})
	parent := spending(wire.NewTxOut(1000, precomputed().scripts[1][0]), f.foreignCoin())
	child := spending(wire.NewTxOut(900, script(0)), firstCoin(parent))
	f.relay(parent, child)
	f.MarkDropped(parent.TxHash())
	require.NoError(t, f.Remove(func(w wallet.Watch) bool { return w.Wallet == "b" }))
	f.wantBalance(0, 0)
}
