package spend

import (
	"encoding/base64"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/wallet"
)

func TestDraftsKeepOffEachOthersCoinsAndChange(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6, 1e6)
	rent := f.remember(f.spend([]Payment{{Script: payee(1), Value: 500_000}}, at(12)))
	groceries := f.remember(f.spend(pay(400_000), at(20)))
	require.Empty(t, slices.Concat(rent.Warnings, groceries.Warnings))
	require.NotEqual(t, coinsOf(rent), coinsOf(groceries))
	require.Equal(t, []string{f.keys.Address(1, 0), f.keys.Address(1, 1)},
		[]string{changeOf(rent).Address, changeOf(groceries).Address})

	// With no coin left, a draft takes another's, and may have its change address.
	third := f.spend([]Payment{{Script: payee(1), Value: 1000}}, at(1), coinsOf(groceries)...)
	warned(t, third.Summary, "draft "+groceries.DraftID+".* spends the same coin.*draft "+rent.DraftID+".* paid twice")
	require.Equal(t, f.keys.Address(1, 1), changeOf(third).Address)
	warned(t, f.spend([]Payment{{Script: payee(2), Value: 1000}}, at(1)).Summary, "spends the same coin")

	f.send(rent)
	require.Len(t, f.CurrentDrafts().Unsent, 1)
	f.mine(f.sign(third), 1)
	require.Empty(t, f.CurrentDrafts().Unsent, "its coin is spent in a block")

	f.remember(f.spend(pay(1000), at(1)))
	f.Now = f.Now.Add(14*24*time.Hour + time.Second)
	require.Empty(t, f.CurrentDrafts().Unsent)
}

func TestTheDraftsOfTheLastReleaseAreRead(t *testing.T) {
	f := newFixture(t, signer.WPKH)
	held := f.receive(1e6, 9)
	f.receive(2e6, 9)
	*f.Drafts = drafts.Decode(fmt.Appendf(nil,
		`{"Version":1,"Drafts":[{"Made":"2026-01-01T11:00:00Z","Inputs":[{"Hash":%q,"Index":1}],"Paid":[%q],"Change":%q,"Replaces":null}]}`,
		held.Hash, base64.StdEncoding.EncodeToString(shop), base64.StdEncoding.EncodeToString(f.keys.Script(1, 0))))

	d := f.spend(pay(100_000), at(1))
	require.NotContains(t, coinsOf(d), held)
	require.Equal(t, f.keys.Address(1, 1), changeOf(d).Address)
	warned(t, d.Summary, "paid twice")
	require.Empty(t, f.explain(f.spend(pay(100_000), at(1), held).PSBT).Alerts, "it has no amounts to differ from")
}

func TestARepeatedPaymentNamesTheEarlierOne(t *testing.T) {
	for fate, befall := range map[string]func(*fixture, *wallet.Record){
		"is pending":                        func(*fixture, *wallet.Record) {},
		"is confirmed":                      func(f *fixture, r *wallet.Record) { f.mine(r.Tx, recentBlocks) },
		"was refused":                       func(f *fixture, r *wallet.Record) { f.Ledger.MarkRefused(r.ID, "no") },
		"was abandoned":                     func(f *fixture, r *wallet.Record) { f.abandon(r.ID) },
		"has a replacement":                 func(f *fixture, r *wallet.Record) { f.send(f.bump(r, BumpOptions{Cancel: true})) },
		"is in no peer's mempool but can s": func(f *fixture, _ *wallet.Record) { f.pass(15 * 144); f.Ledger.Expire(f.Now) },
	} {
		t.Run(fate, func(t *testing.T) {
			f := newFixture(t, signer.WPKH)
			first, second := f.receive(1e6, 500), f.receive(1e6, 500)
			r := f.submit(f.sign(f.spend(pay(500_000), at(12), first)))
			befall(f, r)

			want := fmt.Sprintf("transaction %s, which %s.* 500,000 sat .* paid twice", r.ID, fate)
			again := f.spend(pay(500_000), at(12), second)
			alerted(t, again.Summary, want)
			signed, err := f.CheckFinished(t.Context(), serialised(t, f.sign(again)), false)
			require.NoError(t, err)
			alerted(t, signed.Summary, want)
			require.Empty(t, f.spend([]Payment{{Script: payee(1), Value: 500_000}}, at(12), second).Alerts)
		})
	}
}

func TestAnAbandonedPaymentIsRememberedThroughAReorg(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	r := f.send(f.spend(pay(100_000), at(2)))
	f.abandon(r.ID)
	f.pass(1)
	f.mine(f.sign(f.bump(r, cancelAt(0))), 1)
	other := f.receive(1e6, 9)
	require.Empty(t, f.remember(f.spend(pay(100_000), at(2), other)).Alerts)

	require.NoError(t, f.Ledger.Rewind(tip, f.Now))
	alerted(t, f.spend(pay(100_000), at(2), other).Summary, r.ID.String()+", which was abandoned")
}

func TestWhatCannotPayTwiceIsNoRepeat(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	r := f.send(f.spend(pay(100_000), at(2)))
	require.Empty(t, f.explain(serialised(t, r.Tx)).Warnings, "the same transaction")
	faster := f.bump(r, to(5))
	require.Empty(t, faster.Alerts)
	alerted(t, f.spend(pay(100_000), at(2)).Summary, r.ID.String()) // from its own change

	f.mine(f.send(faster).Tx, 1)
	f.pass(recentBlocks)
	require.Empty(t, f.spend(pay(100_000), at(2)).Warnings, "a day has passed")
}

func TestReplacingAPaymentToSomeoneElseIsAnAlert(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	rent := f.remember(f.spend([]Payment{{Script: payee(1), Value: 500_000}}, at(12)))
	groceries := f.remember(f.spend(pay(400_000), at(20)))
	r := f.send(rent)
	child := f.send(f.spend([]Payment{{Script: payee(2), Value: 7000}}, at(12)))

	s := f.explain(groceries.PSBT)
	require.Equal(t, groceries.DraftID, s.DraftID)
	alerted(t, s, "cancels the payment of 500,000 sat .*"+r.ID.String()+".*cancels the payment of 7,000 sat .*"+child.ID.String())
}

func TestATransactionThatDiffersFromItsDraftIsAnAlert(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	d := f.remember(f.spend(pay(100_000), at(2)))
	change := slices.IndexFunc(d.Outputs, func(out Output) bool { return out.Change })
	edited := func(edit func(tx *wire.MsgTx)) Summary {
		tx, err := f.finish(f.keys.Sign(f.keys.Edit(d.PSBT, func(p *psbt.Packet) { edit(p.UnsignedTx) }), 0))
		require.NoError(t, err)
		signed, err := f.CheckFinished(t.Context(), serialised(t, tx), false)
		require.NoError(t, err)
		return signed.Summary
	}
	require.Empty(t, edited(func(*wire.MsgTx) {}).Warnings)
	require.Empty(t, edited(func(tx *wire.MsgTx) { tx.LockTime-- }).Warnings, "that moves no money")
	alerted(t, edited(func(tx *wire.MsgTx) { tx.TxOut[change].PkScript = payee(9) }),
		"differs from draft "+d.DraftID+".* pays 99,899,718 sat to .* which the draft does not, and "+changeOf(d).Address+
			" gets nothing")
	alerted(t, edited(func(tx *wire.MsgTx) { tx.TxOut[change].Value -= 5000 }), "its fee is 5,282 sat in place of 282 sat")

	f.freeze(coinsOf(d)[0])
	alerted(t, edited(func(*wire.MsgTx) {}), "spends the frozen coin")
}

func TestUnsafeAddressesAreAlerts(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	for _, script := range [][]byte{
		append([]byte{txscript.OP_2, 32}, make([]byte, 32)...),
		append([]byte{txscript.OP_1, 20}, make([]byte, 20)...),
		{txscript.OP_1, 2, 0x4e, 0x73},
	} {
		alerted(t, f.spend([]Payment{{Script: script, Value: 1e6}}, at(1)).Summary, "anyone can take the 1,000,000 sat")
	}

	changeTo := func(index uint32) Summary {
		return f.explain(f.spend(pay(100_000), Options{Rate: 1000, ChangeScript: f.keys.Script(1, index)}).PSBT)
	}
	require.Empty(t, changeTo(19).Warnings)
	beyond := changeTo(20)
	alerted(t, beyond, "past its gap limit")
	require.False(t, beyond.Outputs[0].Change || beyond.Outputs[1].Change)
}
