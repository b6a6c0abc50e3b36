package spend

import (
	"slices"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/wallet"
)

// pendingChange sends a small payment of that version from a new coin, and returns its change.
func (f *fixture) pendingChange(value int64, rate float64, version int32) (*wallet.Record, wire.OutPoint) {
	d := f.spend([]Payment{{Script: payee(byte(f.paid)), Value: 10_000}}, at(rate), f.receive(value, 9))
	d.PSBT = f.keys.Edit(d.PSBT, func(p *psbt.Packet) { p.UnsignedTx.Version = version })
	r := f.send(d)
	return r, changeCoin(r, d)
}

func changeCoin(r *wallet.Record, d *Draft) wire.OutPoint {
	return wire.OutPoint{Hash: r.ID, Index: uint32(slices.IndexFunc(d.Outputs, func(out Output) bool { return out.Change }))}
}

func (f *fixture) packageRate(txs ...*wire.MsgTx) float64 {
	var fees, size float64
	for _, tx := range txs {
		paid, vsize := f.paidBy(tx)
		fees += float64(paid)
		size += float64(vsize)
	}
	return fees / size
}

func TestTheRateHoldsForThePackage(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	parent := f.send(f.spend(slices.Repeat([]Payment{{Script: payee(1), Value: 1000}}, 30), at(1)))
	for _, payments := range [][]Payment{pay(1e6), payAll} {
		d := f.spend(payments, at(50))
		require.InDelta(t, 50.125, f.packageRate(parent.Tx, f.sign(d)), 0.125)
		require.Equal(t, *d.Fee-50*int64(d.VSize), d.ForAncestors)
	}
	f.refuses("of it for unconfirmed transactions", pay(1e8-40_000), at(50))

	// Other change needs nothing added, and so is cheaper.
	_, better := f.pendingChange(2e8, 60, 2)
	d := f.spend(pay(1e6), at(50))
	require.Equal(t, []wire.OutPoint{better}, coinsOf(d))
	require.EqualValues(t, 50*d.VSize, *d.Fee)
}

func TestARichAncestorDoesNotHideAPoorOne(t *testing.T) {
	f := newFixture(t, signer.WPKH)
	poor, poorChange := f.pendingChange(1e6, 1, 2)
	_, richChange := f.pendingChange(1e6, 200, 2)
	child := f.spend(pay(1e6), at(10), poorChange, richChange)
	require.InDelta(t, 10.125, f.packageRate(poor.Tx, f.sign(child)), 0.125)
	require.InDelta(t, 30.25, f.packageRate(poor.Tx, f.sign(f.bump(f.send(child), to(30)))), 0.25)

	// But a rich child has paid for its poor parent already.
	f = newFixture(t, signer.WPKH)
	f.pendingChange(1e6, 1, 2)
	f.send(f.spend(pay(100_000), at(20)))
	require.Zero(t, f.spend(pay(100_000), at(19)).ForAncestors)
}

func TestTheRulesForVersion3(t *testing.T) {
	f := newFixture(t, signer.WPKH)
	parent, v3 := f.pendingChange(1e6, 2, version3)
	_, v2 := f.pendingChange(500_000, 2, 2)

	f.refuses("0.00989718 BTC in 1 coin is unconfirmed change of a transaction of version 3", pay(1_200_000), at(2))
	f.refuses("must be the only unconfirmed", pay(1000), at(2), v3, v2)
	f.refuses("at most 1,000 vB", slices.Repeat(pay(1000), 40), at(2), v3)
	f.refuses("at most 1,000 vB", slices.Repeat(pay(20_000), 40), at(2))
	all := f.spend(payAll, at(2))
	require.Equal(t, []wire.OutPoint{v2}, coinsOf(all))
	require.EqualValues(t, 2, f.packet(all).UnsignedTx.Version)
	warned(t, all.Summary, "not everything is spent.*version 3")

	confirmed := f.receive(400_000, 9)
	d := f.spend(pay(1_200_000), at(2))
	require.ElementsMatch(t, []wire.OutPoint{v3, confirmed}, coinsOf(d))
	child := f.send(d)
	require.EqualValues(t, version3, child.Tx.Version)
	require.EqualValues(t, version3, f.sign(f.bump(child, to(9))).Version)

	f.refuses("can take no child", pay(600_000), at(2))
	f.refuses("must be the only unconfirmed", pay(1000), at(2), changeCoin(child, d))
	f.cannotBump("must be the only unconfirmed", child, BumpOptions{Options: at(9), Child: true})
	f.mine(parent.Tx, 1)
	f.spend(pay(1000), at(2), changeCoin(child, d))
}

func TestATransactionOfVersion3HasOneChild(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	d := f.spend([]Payment{{Script: f.keys.Script(0, 5), Value: 400_000}}, at(2))
	d.PSBT = f.keys.Edit(d.PSBT, func(p *psbt.Packet) { p.UnsignedTx.Version = version3 })
	parent := f.send(d)
	f.send(f.spend(payAll, at(2), wire.OutPoint{Hash: parent.ID, Index: 0}))
	f.refuses("has a child already", payAll, at(2), wire.OutPoint{Hash: parent.ID, Index: 1})
	f.refuses("can take no child", payAll, at(2))
}

func TestARateBelowOneNeedsAPeerThatRelaysIt(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	warned(t, f.spend(pay(100_000), at(0.5)).Summary, "only some nodes relay")
	f.Fees = fee.Estimate{Peers: 2, LowestFloor: 1000}
	f.refuses("no peer relays a fee rate of 0.5 sat/vB", pay(100_000), at(0.5))
	f.Fees.LowestFloor = 100
	d := f.spend(pay(100_000), at(0.5))
	require.Empty(t, d.Warnings)
	require.EqualValues(t, 71, *d.Fee)
}

func TestAHighEstimateIsNotUsedUnasked(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	f.Fees.Normal = highEstimate
	r := f.send(f.spend(pay(1e7), Options{}))
	f.Fees.Normal = 900 * fee.SatPerVB
	f.refuses("too high to use unasked", pay(1e7), Options{})
	f.cannotBump("too high to use unasked", r, BumpOptions{})
	require.NotNil(t, f.spend(pay(1e7), Options{AllowHighFee: true}).Estimate)
	require.Nil(t, f.spend(pay(1e7), at(900)).Estimate)
}

func TestATransactionGetsNoMoreDescendantsThanNodesAccept(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	toOurselves := slices.Repeat([]Payment{{Script: f.keys.Script(0, 1), Value: 50_000}}, maxDescendants+1)
	parent := f.send(f.spend(toOurselves, at(2)))
	var last *wallet.Record
	for index := range uint32(maxDescendants) {
		last = f.submit(f.packet(f.spend(payAll, at(2), wire.OutPoint{Hash: parent.ID, Index: index})).UnsignedTx)
	}
	f.refuses("all the descendants that nodes accept", pay(1000), at(2))
	f.refuses("over 24 unconfirmed descendants", payAll, at(2), wire.OutPoint{Hash: parent.ID, Index: maxDescendants})
	f.bump(last, BumpOptions{Options: at(9), TakeFrom: shop})

	f.Ledger.MarkRefused(last.ID, "no")
	f.spend(pay(1000), at(2))
}

func TestAPackageIsNoLargerThanNodesAccept(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	const outputsIn60kvB = 1935
	f.send(f.spend(slices.Repeat(pay(1000), outputsIn60kvB), at(1)))
	f.refuses("over 101,000 vB", slices.Repeat(pay(1000), outputsIn60kvB), at(1))
	f.spend(pay(1000), at(1))
}
