package spend

import (
	"fmt"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

func to(satPerVB float64) BumpOptions { return BumpOptions{Options: at(satPerVB)} }

func (f *fixture) bump(r *wallet.Record, o BumpOptions) *Draft {
	f.t.Helper()
	d, err := f.Bump(f.t.Context(), r.ID, o)
	require.NoError(f.t, err)
	return d
}

func (f *fixture) cannotBump(want string, r *wallet.Record, o BumpOptions) {
	f.t.Helper()
	_, err := f.Bump(f.t.Context(), r.ID, o)
	require.Error(f.t, err)
	require.Contains(f.t, advice.Text(err), want)
}

// checkReplaces holds a draft to BIP125, and returns it signed.
func (f *fixture) checkReplaces(d *Draft, old *wire.MsgTx) *wire.MsgTx {
	f.t.Helper()
	tx := f.sign(d)
	oldFee, oldSize := f.paidBy(old)
	paid, size := f.paidBy(tx)
	require.GreaterOrEqual(f.t, paid, oldFee+int64(size))
	require.Greater(f.t, paid*1000/int64(size), oldFee*1000/int64(oldSize))
	for _, in := range old.TxIn {
		require.Contains(f.t, coinsOf(d), in.PreviousOutPoint)
	}
	require.Equal(f.t, old.TxHash(), *d.Replaces)
	return tx
}

func TestAReplacementTakesItsFeeFromTheChange(t *testing.T) {
	for _, kind := range signer.Kinds() {
		for _, local := range []bool{true, false} {
			f := newFixture(t, kind, 300_000, 400_000)
			first := f.spend(pay(500_000), at(2))
			old := f.sign(first)
			r := f.Ledger.Offer(wallet.WithoutWitness(old), tip, noon)
			if local {
				r = f.send(first)
			}
			f.receive(1e8, 9)
			f.cannotBump("only at a fee rate of 3 sat/vB or more", r, to(2.9))
			for asked, want := range map[struct{ rate, estimate float64 }]float64{{3, 0}: 3, {0, 0}: 7, {0, 20}: 20, {9, 20}: 9} {
				f.Fees.Normal = at(asked.estimate).Rate
				d := f.bump(r, to(asked.rate))
				paid, size := f.paidBy(f.checkReplaces(d, old))
				require.InEpsilon(t, 1.01*want, float64(paid)/float64(size), 0.01, kind)
				require.Len(t, d.Inputs, 2)
				require.Equal(t, !local && old.HasWitness(), strings.Contains(fmt.Sprint(d.Alerts), "a peer can invent"))
				require.Equal(t, changeOf(first).Address, changeOf(d).Address)
				require.Equal(t, 200_000-paid, changeOf(d).Value)
			}
		}
	}
}

func TestAReplacementAddsOnlyConfirmedCoins(t *testing.T) {
	f := newFixture(t, signer.WPKH, 100_000)
	r := f.send(f.spend(pay(99_000), at(2)))
	require.Len(t, f.checkReplaces(f.bump(r, to(8)), r.Tx).TxOut, 1, "small change goes to the fee")

	f.receive(1e6, 0)
	f.spendAndSend(f.receive(1e6, 9))
	f.cannotBump("not enough money", r, to(50))
	added := f.receive(50_000, 1)
	d := f.bump(r, to(50))
	require.Contains(t, coinsOf(d), added)
	require.Equal(t, 150_000-99_000-50*int64(d.VSize), changeOf(d).Value)
	f.checkReplaces(d, r.Tx)
}

func TestASweepPaysLessOnlyWhenTold(t *testing.T) {
	f := newFixture(t, signer.WPKH, 100_000)
	r := f.send(f.spend(payAll, at(2)))
	f.cannotBump("--take-from", r, to(10))
	f.cannotBump("does not pay", r, BumpOptions{Options: at(10), TakeFrom: f.keys.Script(0, 7)})
	d := f.bump(r, BumpOptions{Options: at(10), TakeFrom: shop})
	require.Equal(t, []*wire.TxOut{{Value: 100_000 - 1100, PkScript: shop}}, f.checkReplaces(d, r.Tx).TxOut)
}

func TestChangeStaysChangeWhenARecipientPaysTheFee(t *testing.T) {
	f := newFixture(t, signer.WPKH, 100_000)
	first := f.spend(pay(50_000), at(2))
	d := f.bump(f.send(first), BumpOptions{Options: at(10), TakeFrom: shop})
	require.Equal(t, changeOf(first), changeOf(d))
	require.EqualValues(t, 1410, *d.Fee)
}

func TestWhatCannotBeBumped(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	first := f.send(f.spend(pay(100_000), at(2)))
	second := f.send(f.bump(first, to(5)))
	f.cannotBump("has lost to another", first, to(9))
	f.refuses("has a replacement", pay(1000), at(2))
	f.mine(second.Tx, 1)
	f.cannotBump("already confirmed", f.Ledger.Record(second.ID), to(9))

	parent := f.send(f.spend(pay(100_000), at(2)))
	child := f.send(f.spend(pay(100_000), at(2)))
	f.cannotBump("would cancel its child "+child.ID.String(), parent, to(9))
	paid, size := f.paidBy(f.checkReplaces(f.bump(child, to(9)), child.Tx))
	parentFee, parentSize := f.paidBy(parent.Tx)
	require.InEpsilon(t, 9.09, float64(paid+parentFee)/float64(size+parentSize), 0.011, "the child lifts its parent")
}

func TestAChildPaysForAPaymentToUs(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	coin := f.receive(100_000, 0)
	r := f.Ledger.Record(coin.Hash)
	_, err := f.Bump(f.t.Context(), r.ID, BumpOptions{})
	require.ErrorIs(t, err, ErrNoRate)
	f.cannotBump("too little for a child", r, to(400))

	f.Fees.Normal = 10 * fee.SatPerVB
	d := f.bump(r, BumpOptions{})
	require.Equal(t, r.ID, *d.Parent)
	require.Equal(t, []wire.OutPoint{coin}, coinsOf(d))
	const parentSize, childSize = 141, 110
	require.Equal(t, []*wire.TxOut{{Value: 100_000 - 10*(parentSize+childSize), PkScript: f.keys.Script(1, 0)}}, f.sign(d).TxOut)
	warned(t, d.Summary, "taken to pay none")

	child := f.send(d)
	f.cannotBump("has the child "+child.ID.String(), r, to(20))
	f.cannotBump("10.44 sat/vB or more", child, to(10))
	require.EqualValues(t, 20*(parentSize+childSize), *f.bump(child, to(20)).Fee)
	require.InDelta(t, 15*(parentSize+childSize), *f.bump(child, BumpOptions{}).Fee, 1)
}

func TestATransactionThatDoesNotSignalGetsAChild(t *testing.T) {
	f := newFixture(t, signer.TR, 1e6)
	d := f.spend(pay(100_000), at(4))
	d.PSBT = f.keys.Edit(d.PSBT, func(p *psbt.Packet) { p.UnsignedTx.TxIn[0].Sequence++ })
	r := f.send(d)
	f.cannotBump("pays 4 sat/vB already", r, to(4))
	child := f.bump(r, to(10))
	warned(t, child.Summary, "does not signal")
	require.EqualValues(t, 10*(d.VSize+child.VSize), *d.Fee+*child.Fee)
}
