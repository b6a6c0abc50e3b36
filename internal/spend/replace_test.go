package spend

import (
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/wallet"
)

func cancelAt(satPerVB float64) BumpOptions { return BumpOptions{Options: at(satPerVB), Cancel: true} }

func TestCancellingSendsEverythingBack(t *testing.T) {
	for _, kind := range signer.Kinds() {
		f := newFixture(t, kind, 300_000, 400_000)
		r := f.send(f.spend(pay(500_000), at(20)))
		d := f.remember(f.bump(r, cancelAt(0)))
		tx := f.checkReplaces(d, r.Tx)
		require.Equal(t, []*wire.TxOut{{Value: 700_000 - *d.Fee, PkScript: f.keys.Script(1, 1)}}, tx.TxOut)
		warned(t, d.Summary, "cancels the payment of 500,000 sat")
		require.Empty(t, f.explain(serialised(t, tx)).Alerts, "that is what it was made for")

		cancel := f.send(d)
		f.cannotBump("nothing to cancel", cancel, cancelAt(0))
		require.Len(t, f.checkReplaces(f.bump(cancel, to(0)), tx).TxOut, 1)
	}
}

func TestACancellationPaysForAllThatItEvicts(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	r := f.send(f.spend(pay(100_000), at(20)))
	f.cannotBump("at a fee rate of 26.63 sat/vB or more", r, cancelAt(22))
	require.EqualValues(t, 2820+110, *f.bump(r, cancelAt(26.63)).Fee)

	child := f.send(f.spend([]Payment{{Script: payee(1), Value: 100_000}}, at(20)))
	f.cannotBump("also cancel the payment in transaction "+child.ID.String(), r, cancelAt(0))
	childCancelled := f.bump(child, cancelAt(0))
	f.send(childCancelled)
	require.Equal(t, 2820+*childCancelled.Fee+110, *f.bump(r, cancelAt(0)).Fee)

	f.cannotBump("only their owner can cancel", f.Ledger.Record(f.receive(1e6, 0).Hash), cancelAt(50))
}

func TestARefusedOrAbandonedPaymentIsRetriedWithItsOwnCoins(t *testing.T) {
	for _, abandon := range []bool{false, true} {
		f := newFixture(t, signer.WPKH, 1e6)
		first := f.spend(pay(100_000), at(20))
		r := f.sendRefused(first)
		if abandon {
			f.abandon(r.ID)
			sweep := f.spend([]Payment{{Script: f.keys.Script(0, 3), All: true}}, at(22))
			warned(t, sweep.Summary, "abandoned transaction "+r.ID.String()+".* only with a fee of 2,930 sat or more")
		}
		spare := f.receive(5e6, 9)

		retry := f.bump(r, to(30))
		require.Empty(t, retry.Alerts)
		require.Equal(t, coinsOf(first), coinsOf(retry))
		f.checkReplaces(retry, r.Tx)
		f.checkReplaces(f.bump(r, cancelAt(0)), r.Tx)
		f.cannotBump("none would take a child", r, BumpOptions{Options: at(30), Child: true})
		if !abandon {
			require.Equal(t, []wire.OutPoint{spare}, coinsOf(f.spend([]Payment{{Script: payee(1), Value: 100_000}}, at(2))))
		}

		sent := f.send(retry)
		f.cannotBump("bump that one, "+sent.ID.String(), r, to(50))
	}
}

func TestBumpingAChildLeavesSavingsAlone(t *testing.T) {
	f := newFixture(t, signer.WPKH, 90e6)
	parent := &wire.MsgTx{Version: 2, TxOut: slices.Repeat([]*wire.TxOut{{Value: 1000, PkScript: shop}}, 100)}
	parent.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{7}}})
	parent.AddTxOut(wire.NewTxOut(300_000, f.keys.Script(0, 1)))
	child := f.send(f.bump(f.Ledger.Offer(parent, tip, noon), to(10)))

	f.cannotBump("300,000 sat cannot pay the fee", child, to(300))
	f.cannotBump("looks absurd", child, to(60))
	require.Len(t, f.bump(child, to(30)).Inputs, 1)
}

func TestChangeDoesNotExcuseTheFeeOfABump(t *testing.T) {
	f := newFixture(t, signer.WPKH, 90e6)
	r := f.send(f.spend(pay(10_000), at(2)))
	const want = "to move 10,000 sat looks absurd"
	f.cannotBump(want, r, cancelAt(600))
	f.cannotBump(want, r, BumpOptions{Options: at(600), Child: true})
	f.cannotBump(want, f.send(f.bump(r, BumpOptions{Options: at(10), Child: true})), to(600))

	f = newFixture(t, signer.WPKH, 90e6)
	f.cannotBump(want, f.send(f.bump(f.send(f.spend(pay(10_000), at(2))), cancelAt(0))), to(600))

	small := f.receive(40_000, 9)
	moved := f.send(f.spend([]Payment{{Script: f.keys.Script(1, 5), All: true}}, at(2), small))
	f.receive(1e8, 9)
	f.cannotBump("to move 0 sat looks absurd", moved, to(600))
}

func (f *fixture) labelsOf(r *wallet.Record, d *Draft) []string {
	change := changeCoin(r, d)
	return []string{
		f.Labels.OfTx(r.ID.String()),
		f.Labels.Get("output", refOf(r.ID, int(1-change.Index))).Label,
		f.Labels.Get("output", change.String()).Label,
	}
}

func TestLabelsAndFrozenChangeSurviveBumps(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	d := f.remember(f.spend([]Payment{{Script: shop, Value: 100_000, Label: "Landlord"}}, Options{Rate: 2000, Label: "Rent"}))
	require.Empty(t, f.Labels.Sorted(), "a draft labels nothing yet")
	r := f.send(d)
	f.Labels.Put(wallet.Label{Type: "output", Ref: changeCoin(r, d).String(), Label: "Tainted"})
	f.freeze(changeCoin(r, d))

	for i := range 6 {
		if i == 3 {
			f.abandon(r.ID)
			for _, earlier := range f.Ledger.Pending() {
				f.abandon(earlier.ID)
			}
		}
		d = f.bump(r, to(0))
		r = f.send(d)
		require.Equal(t, []string{"Rent", "Landlord", "Tainted"}, f.labelsOf(r, d))
		require.True(t, IsFrozen(f.Labels, changeCoin(r, d), ""))
	}
	d = f.remember(f.bump(r, BumpOptions{Options: Options{Label: "Rent for May"}}))
	r = f.send(d)
	require.Equal(t, []string{"Rent for May", "Landlord", "Tainted"}, f.labelsOf(r, d))
	require.Empty(t, f.Labels.OfTx(f.send(f.bump(r, cancelAt(0))).ID.String()), "a cancellation is no rent")
}

func TestFreezingCoinsAndAddresses(t *testing.T) {
	f := newFixture(t, signer.WPKH)
	a := f.receive(1e6, 9)
	b := f.receiveAt(f.keys.Script(0, 0), 2e6, 9)
	set := func(frozen bool, texts ...string) error {
		var items []Freezable
		for _, text := range texts {
			item, err := ParseFreezable(text, regtest)
			require.NoError(t, err)
			items = append(items, item)
		}
		_, err := f.SetFrozen(items, frozen)
		return err
	}
	address := strings.ToUpper(f.keys.Address(0, 0))
	f.Labels.Put(wallet.Label{Type: "output", Ref: a.String(), Label: "From Sparrow", Spendable: new(true)})

	require.NoError(t, set(true, address))
	f.refuses("0.03000000 BTC in 2 coins is marked unspendable", payAll, at(1))
	require.NoError(t, set(false, b.String()))
	require.Equal(t, []wire.OutPoint{b}, coinsOf(f.spend(payAll, at(1))))
	require.NoError(t, set(true, b.String()))
	require.NoError(t, set(false, address))
	require.Equal(t, []wire.OutPoint{a}, coinsOf(f.spend(payAll, at(1))))
	require.NoError(t, set(false, b.String()))
	require.Equal(t, []wallet.Label{{Type: "output", Ref: a.String(), Label: "From Sparrow"}}, f.Labels.Sorted())

	require.ErrorContains(t, set(true, a.String(), a.Hash.String()+":0"), "no wallet has the coin")
	require.ErrorContains(t, set(true, a.String(), signer.New(t, signer.TR, 1).Address(0, 0)), "no wallet watches")
	require.Len(t, f.spend(payAll, at(1)).Inputs, 2, "nothing was frozen")
	_, err := ParseFreezable(a.Hash.String(), regtest)
	require.ErrorContains(t, err, "TXID:INDEX")
}

func TestARetryBySpendCannotBeMinedBesideTheFirstTry(t *testing.T) {
	for fate, befall := range map[string]func(*fixture, *wallet.Record){
		"refused":   func(f *fixture, r *wallet.Record) { f.Ledger.MarkRefused(r.ID, "no") },
		"abandoned": func(f *fixture, r *wallet.Record) { f.abandon(r.ID) },
		"expired":   func(f *fixture, _ *wallet.Record) { f.pass(15 * 144); f.Ledger.Expire(f.Now) },
	} {
		t.Run(fate, func(t *testing.T) {
			f := newFixture(t, signer.WPKH)
			coin := f.receive(102_000, 9)
			r := f.submit(f.sign(f.spend(pay(100_000), at(1))))
			befall(f, r)
			spare := f.receive(1e6, 9)

			retry := f.spend(pay(100_000), at(5))
			require.Equal(t, []wire.OutPoint{coin}, coinsOf(retry))
			require.Empty(t, retry.Alerts)
			warned(t, retry.Summary, "retry of transaction "+r.ID.String())
			require.ElementsMatch(t, []wire.OutPoint{coin, spare}, coinsOf(f.spend(pay(100_000), at(50))))
			alerted(t, f.spend(pay(200_000), at(5)).Summary, "paid twice")
		})
	}
}

func TestFrozenMoneyStaysFrozenWhereAReplacementMovesIt(t *testing.T) {
	for name, c := range map[string]struct {
		freeze func(f *fixture, coin, change wire.OutPoint) Freezable
		cancel bool
		want   bool
	}{
		"a coin, cancelled":   {freeze: theCoin, cancel: true, want: true},
		"change, cancelled":   {freeze: theChange, cancel: true, want: true},
		"address, cancelled":  {freeze: theChangeAddress, cancel: true, want: true},
		"another, cancelled":  {freeze: anotherCoin, cancel: true},
		"change, sent afresh": {freeze: theChange, want: true},
		"a coin, still spent": {freeze: theCoin},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, signer.WPKH, 1e6)
			first := f.spend(pay(100_000), at(2))
			r := f.send(first)
			_, err := f.SetFrozen([]Freezable{c.freeze(f, coinsOf(first)[0], changeCoin(r, first))}, true)
			require.NoError(t, err)

			d := f.bump(r, BumpOptions{Options: Options{ChangeScript: f.keys.Script(1, 3)}, Cancel: c.cancel})
			require.Equal(t, c.want && c.cancel, strings.Contains(strings.Join(d.Warnings, " "), "is frozen"))
			require.Equal(t, c.want, IsFrozen(f.Labels, changeCoin(f.send(d), d), ""))
		})
	}
}

func theCoin(_ *fixture, coin, _ wire.OutPoint) Freezable     { return Freezable{coin: coin} }
func theChange(_ *fixture, _, change wire.OutPoint) Freezable { return Freezable{coin: change} }
func anotherCoin(f *fixture, _, _ wire.OutPoint) Freezable    { return Freezable{coin: f.receive(1e6, 9)} }

func theChangeAddress(f *fixture, _, _ wire.OutPoint) Freezable {
	return Freezable{script: f.keys.Script(1, 0)}
}

func TestBumpingWhatAPeerMayHaveInventedIsAnAlertUntilItIsSent(t *testing.T) {
	for _, abandon := range []bool{false, true} {
		f := newFixture(t, signer.WPKH, 1e6)
		invented := f.Ledger.Offer(f.packet(f.spend(pay(900_000), at(2))).UnsignedTx, tip, noon)
		if abandon {
			f.abandon(invented.ID)
		}
		want := invented.ID.String() + " was not sent from here.* meant to pay 900,000 sat"
		d := f.bump(invented, to(9))
		alerted(t, d.Summary, want)
		signed := serialised(t, f.sign(d))
		alerted(t, f.explain(signed), want)
		f.remember(d)
		alerted(t, f.explain(signed), want)

		cancel := f.bump(invented, cancelAt(9))
		require.Empty(t, cancel.Alerts)
		warned(t, cancel.Summary, "a peer can invent")
	}
}
