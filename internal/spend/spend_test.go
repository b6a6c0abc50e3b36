package spend

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/testkit/signer"
)

// Kinds beyond the usual ones, which take the same code.
var rareKinds = []signer.Kind{"wsh(pk(@0))", "sh(pkh(@0))", "combo(@0)", "wsh(multi(2,@2,@1,@0))"}

func TestRandomPaymentsBalanceAndPayTheirRate(t *testing.T) {
	rounds := 16
	if testing.Short() {
		rounds = 3
	}
	for k, kind := range append(signer.Kinds(), rareKinds...) {
		t.Run(kind.Name(), func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, kind)
			random := rand.New(rand.NewPCG(uint64(k), 0))
			for range 12 {
				f.receive(30_000+random.Int64N(300_000), 1+random.Int32N(9))
			}
			for range rounds {
				var payments []Payment
				for i := range 1 + random.IntN(3) {
					payments = append(payments, Payment{Script: payee(byte(i)), Value: 60_000 + random.Int64N(150_000)})
				}
				if random.IntN(8) == 0 {
					payments[0].Value = 0
					payments[0].All = true
				}
				rate := fee.Rate(1000 + random.Int64N(int64(1+random.IntN(30))*1000))
				f.checkDraft(f.spend(payments, Options{Rate: rate}), payments, rate)
			}
		})
	}
}

func (f *fixture) checkDraft(d *Draft, payments []Payment, rate fee.Rate) {
	t := f.t
	tx := f.sign(d)
	paid, vsize := f.paidBy(tx)
	require.Equal(t, paid, *d.Fee)
	require.LessOrEqual(t, vsize, d.VSize)
	require.GreaterOrEqual(t, paid*1000, int64(rate)*int64(vsize))

	rest := slices.Clone(tx.TxOut)
	for _, p := range payments {
		i := slices.IndexFunc(rest, func(out *wire.TxOut) bool { return string(out.PkScript) == string(p.Script) })
		require.True(t, i >= 0 && (p.All || rest[i].Value == p.Value), "a payment is missing")
		rest = slices.Delete(rest, i, i+1)
	}
	for _, out := range tx.TxOut {
		require.GreaterOrEqual(t, out.Value, fee.Dust(out.PkScript, fee.DustRate))
	}
	if len(rest) > 0 {
		require.Equal(t, []*wire.TxOut{{Value: changeOf(d).Value, PkScript: f.keys.Script(1, 0)}}, rest)
	}
	if len(rest) > 0 || payments[0].All {
		require.Equal(t, rate.For(d.VSize), paid)
		require.LessOrEqual(t, float64(paid)/float64(vsize), 1.02*rate.Float())
	}
}

func TestInputWeights(t *testing.T) {
	want := []int{592, 364, 272, 230, 435, 1188, 418, 558}
	for i, kind := range signer.Kinds() {
		f := newFixture(t, kind)
		f.receive(1e6, 9)
		b, err := f.newBuilder(t.Context(), Options{}, nil)
		require.NoError(t, err)
		require.Equal(t, want[i], b.complete(&b.unspent[0]).weight, kind)
	}
}

func TestManyInputsAndOutputsLengthenTheirCounts(t *testing.T) {
	f := newFixture(t, signer.WPKH)
	script := f.keys.Script(0, 0)
	for range 260 {
		f.receiveAt(script, 10_000, 10)
	}
	d := f.spend(slices.Repeat(pay(10_000), 252), at(1))
	require.GreaterOrEqual(t, min(len(d.Inputs), len(d.Outputs)), 253)
	require.EqualValues(t, d.VSize, *d.Fee)
}

func TestMistakesAreRefused(t *testing.T) {
	f := newFixture(t, signer.WPKH, 100_000)
	f.refuses("at least one", nil, at(1))
	f.refuses("is dust, which nodes do not relay: the least for that address is 294 sat", pay(293), at(1))
	f.refuses("21 million", append(pay(21e14), pay(1000)...), at(1))
	f.refuses("only one recipient", append(payAll, payAll...), at(1))
	f.refuses("has 0.00100000 BTC (100000 sat) spendable, and this takes 99,891 sat and a fee of 110 sat", pay(99_891), at(1))
	f.refuses("would be dust", payAll, at(907))
	f.refuses("a fee of 70,500 sat to move 1,000 sat looks absurd", pay(1000), at(500))
	f.refuses("no unspent coin", payAll, at(1), wire.OutPoint{})
	f.spend(pay(294), at(1))
	f.spend(pay(99_890), at(1))

	coin := f.receive(50e8, 100)
	f.refuses("named twice", payAll, at(1), coin, coin)
	f.refuses("1,001 sat/vB looks absurd", pay(1e8), at(1001))
	f.spend(pay(1e8), Options{Rate: fee.MaxRate, AllowHighFee: true})
	f.refuses("the limit is 0.10000000 BTC", slices.Repeat(pay(1e8), 40), Options{Rate: fee.MaxRate, AllowHighFee: true})
}

func TestTooLittleMoneySaysWhyTheRestIsNotSpendable(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1_000_000, 600)
	f.send(f.spend(payAll, at(1), f.receive(2_000_000, 9)))
	frozen, pending := f.receive(3_000_000, 9), f.receive(4_000_000, 0)
	f.freeze(frozen)
	coinbase := &wire.MsgTx{
		TxIn:  []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Index: wire.MaxPrevOutIndex}}},
		TxOut: []*wire.TxOut{{Value: 50e8, PkScript: f.keys.Script(0, 9)}},
	}
	f.mine(coinbase, 99)
	other := signer.New(t, signer.WPKH, 1)
	f.watch(other.Address(0, 0))
	f.receiveAt(other.Script(0, 0), 6_000_000, 9)

	for _, want := range []string{
		"0.01000000 BTC (1000000 sat) spendable", "0.00000600 BTC in 1 coin is worth less than the fee",
		"0.02000000 BTC in 1 coin is being spent", "0.03000000 BTC in 1 coin is marked unspendable",
		"0.04000000 BTC in 1 coin is an unconfirmed payment", "50.00000000 BTC in 1 coin is an immature",
		"0.06000000 BTC in 1 coin is watched as an address",
	} {
		f.refuses(want, pay(1_500_000), at(10))
	}
	d := f.spend(payAll, at(10))
	require.EqualValues(t, 1_000_000-1100, d.Outputs[0].Value)
	warned(t, d.Summary, "not everything is spent: .*unspendable")

	f.refuses("is marked unspendable", payAll, at(1), frozen)
	f.refuses("immature", payAll, at(1), wire.OutPoint{Hash: coinbase.TxHash()})
	warned(t, f.spend(payAll, at(1), pending).Summary, "spends an unconfirmed coin")
	f.pass(1)
	f.spend(pay(49e8), at(1))
}

func TestNamedCoinsAreAllSpentAndNoOthers(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	a, b := f.receive(50_000, 9), f.receive(60_000, 9)
	require.ElementsMatch(t, []wire.OutPoint{a, b}, coinsOf(f.spend(pay(1000), at(1), a, b)))
	f.refuses("the coins named have 0.00050000 BTC", pay(55_000), at(1), a)
}

func TestSettledCoinsGoFirstAndUnconfirmedChangeLast(t *testing.T) {
	f := newFixture(t, signer.WPKH)
	change := changeOf(f.spendAndSend(f.receive(1_000_000, 9)))
	deep, shallow := f.receive(100_000, 6), f.receive(200_000, 5)
	require.Equal(t, []wire.OutPoint{deep}, coinsOf(f.spend(pay(90_000), at(20))))
	require.Equal(t, []wire.OutPoint{shallow}, coinsOf(f.spend(pay(150_000), at(20))))
	require.Equal(t, change.Address, f.spend(pay(500_000), at(20)).Inputs[0].Address)
}

func (f *fixture) spendAndSend(coins ...wire.OutPoint) *Draft {
	d := f.spend(pay(10_000), at(2), coins...)
	f.send(d)
	return d
}

func TestAChainOfUnconfirmedChangeEndsWhereNodesEndIt(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	for range 1 + maxAncestors {
		f.send(f.spend(pay(10_000), Options{Rate: 1000, ChangeScript: f.keys.Script(1, 0)}))
	}
	f.refuses("too long a chain", pay(10_000), at(1))
}

func TestChangeStaysWithTheKeysOfTheCoins(t *testing.T) {
	f := newFixture(t, signer.WPKH, 5e8)
	vault := signer.New(t, signer.WSHMulti, 1)
	f.watch(vault.Descriptor())
	f.receiveAt(vault.Script(0, 0), 1e6, 9)
	f.freeze(f.receive(9e8, 9))
	require.Equal(t, f.keys.Address(1, 0), changeOf(f.spend(pay(2e6), at(20))).Address)

	f = newFixture(t, signer.WPKH)
	f.receive(5e8, 1)
	f.watch(vault.Descriptor())
	f.receiveAt(vault.Script(0, 0), 1e6, 9)
	require.Equal(t, vault.Address(1, 0), changeOf(f.spend(pay(100_000), at(20))).Address)
}

func TestAWalletWithoutAChangeBranch(t *testing.T) {
	for _, item := range []func(*signer.Wallet) string{
		func(w *signer.Wallet) string { return w.Branch("0") }, func(w *signer.Wallet) string { return w.Address(0, 0) },
	} {
		f := emptyFixture(t)
		f.keys = signer.New(t, signer.WPKH, 0)
		f.watch(item(f.keys))
		f.receive(1e6, 9)
		f.refuses("no change branch", pay(100_000), at(1))
		require.EqualValues(t, 110, *f.spend(payAll, at(1)).Fee)
		d := f.spend(pay(100_000), Options{Rate: 1000, ChangeScript: f.keys.Script(1, 5)})
		require.Equal(t, f.keys.Address(1, 5), changeOf(d).Address)
		warned(t, d.Summary, "does not watch")
	}
}

func TestWhatCannotBeSpentIsRefusedByName(t *testing.T) {
	for kind, want := range map[signer.Kind]string{
		"wsh(and_v(v:pk(@0),hash160(1111111111111111111111111111111111111111)))": "the preimage of a hash",
		"tr(" + signer.Unspendable + ",and_v(v:pk(@0),older(99)))":               "time-locked for 90 blocks more",
	} {
		f := newFixture(t, kind)
		coin := f.receive(1e6, 9)
		f.refuses(want, pay(1000), at(1))
		f.refuses(want, payAll, at(1), coin)
	}
	f := emptyFixture(t)
	f.keys = signer.New(t, signer.WSHMulti, 0)
	f.watch(f.keys.Address(0, 0))
	f.receive(1e6, 9)
	f.refuses("watch its descriptor", payAll, at(1))
}

func TestOrderAndLockTimeGiveNothingAway(t *testing.T) {
	f := newFixture(t, signer.WPKH, 60_000, 70_000)
	seen := make(map[string]int)
	for range 200 {
		d := f.spend(pay(100_000), at(1))
		tx := f.packet(d).UnsignedTx
		require.EqualValues(t, []uint32{2, 0xfffffffd, 0xfffffffd},
			[]uint32{uint32(tx.Version), tx.TxIn[0].Sequence, tx.TxIn[1].Sequence})
		require.InDelta(t, tip-49.5, tx.LockTime, 49.5)
		seen[fmt.Sprint(*d.Inputs[0].Value, d.Outputs[0].Change)]++
		seen[fmt.Sprint(tx.LockTime == tip)]++
	}
	for _, order := range []string{"60000 true", "60000 false", "70000 true", "70000 false"} {
		require.InDelta(t, 50, seen[order], 20, order)
	}
	require.InDelta(t, 20, seen["false"], 12)

	f.Now = noon.Add(9 * time.Hour)
	d := f.spend(pay(100_000), at(1))
	require.Zero(t, f.packet(d).UnsignedTx.LockTime)
	warned(t, d.Summary, "sync first")
}
