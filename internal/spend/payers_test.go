package spend

import (
	"encoding/hex"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/wallet"
)

// watchIn watches descriptors in another wallet than the fixture's.
func (f *fixture) watchIn(name string, items ...string) {
	own := f.Name
	f.Name = name
	for _, item := range items {
		f.watch(item)
	}
	f.Name = own
}

func TestARecipientThatIsWatchedTooIsStillPaid(t *testing.T) {
	bob := signer.New(t, signer.WPKH, 1)
	toBob := []Payment{{Script: bob.Script(0, 0), Value: 900_000}}
	for name, watchBob := range map[string]func(*fixture){
		"as an account of the wallet": func(f *fixture) { f.watch(bob.Descriptor()) },
		"as an address of the wallet": func(f *fixture) { f.watch("addr(" + bob.Address(0, 0) + ")") },
		"in a wallet that has both":   func(f *fixture) { f.watchIn("all", f.keys.Descriptor(), bob.Descriptor()) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, signer.WPKH)
			watchBob(f)
			first := f.receive(1e6, 9)
			second := f.receive(1e6, 9)
			rival := f.spend(pay(5000), at(50), first)
			d := f.spend(toBob, at(2), first)
			r := f.send(d)

			t.Run("twice", func(t *testing.T) {
				alerted(t, f.spend(toBob, at(2), second).Summary, r.ID.String()+".* paid twice")
			})
			t.Run("replaced", func(t *testing.T) {
				alerted(t, f.explain(rival.PSBT), "cancels the payment of 900,000 sat")
			})
			t.Run("cancelled", func(t *testing.T) {
				cancel, err := f.Bump(t.Context(), r.ID, cancelAt(0))
				require.NoError(t, err)
				require.Equal(t, f.keys.Address(1, 1), changeOf(cancel).Address)
			})
			t.Run("with a child", func(t *testing.T) {
				child, err := f.Bump(t.Context(), r.ID, BumpOptions{Options: at(10), Child: true})
				require.NoError(t, err)
				require.Equal(t, []wire.OutPoint{changeCoin(r, d)}, coinsOf(child))
			})
		})
	}
}

func TestAMoveWithinAnAccountPaysNobody(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6, 1e6)
	toSelf := []Payment{{Script: f.keys.Script(0, 5), Value: 900_000}}
	r := f.send(f.spend(toSelf, at(2)))
	require.Empty(t, f.spend(toSelf, at(2)).Alerts)
	f.cannotBump("nothing to cancel", r, cancelAt(0))
}

func TestAChangeAddressThatIsGivenAgainIsNotPaidTwice(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6, 1e6)
	cold := payee(7)
	f.watch("addr(" + descriptor.Address(cold, regtest) + ")")
	for i, changeTo := range [][]byte{cold, payee(8)} {
		o := Options{Rate: 2000, ChangeScript: changeTo}
		f.send(f.spend([]Payment{{Script: payee(byte(i)), Value: 100_000}}, o, f.receive(1e6, 9)))
		d := f.remember(f.spend(pay(100_000), o))
		require.Empty(t, d.Alerts)
		require.Empty(t, f.explain(d.PSBT).Alerts)
	}
}

func TestABumpTakesItsFeeFromTheChangeOfTheCoins(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e6)
	bob := signer.New(t, signer.WPKH, 1)
	f.watch(bob.Descriptor())
	r := f.send(f.spend([]Payment{{Script: bob.Script(1, 0), Value: 900_000}}, at(2)))

	d := f.bump(r, to(20))
	require.Equal(t, f.keys.Address(1, 0), changeOf(d).Address)
	require.Contains(t, d.Outputs, Output{
		Address: bob.Address(1, 0),
		Script:  hex.EncodeToString(bob.Script(1, 0)),
		Value:   900_000,
		Wallet:  f.Name,
	})
}

func TestChangeOfAnotherPolicyInSomeoneElsesPSBTIsAnAlert(t *testing.T) {
	const loose, strict = "wsh(sortedmulti(1,@A/**,@B/**,@C/**))", "wsh(sortedmulti(2,@A/**,@B/**,@C/**))"
	f := emptyFixture(t)
	f.watch(spell(t, loose))
	f.watch(spell(t, strict))
	f.receiveAt(derive(t, strict, 0, 0), 1e8, 9)
	require.Empty(t, f.explain(f.spend(pay(1e6), at(2)).PSBT).Warnings)

	d := f.spend(pay(1e6), Options{Rate: 2000, ChangeScript: derive(t, loose, 1, 0)})
	alerted(t, f.explain(d.PSBT), "the change of .* other spending rules")
	require.Empty(t, f.explain(f.remember(d).PSBT).Alerts, "the user has asked for it")
}

func TestAFeeAboveTheAmountInSomeoneElsesTransactionIsAnAlert(t *testing.T) {
	f := newFixture(t, signer.WPKH, 1e8)
	file := f.keys.Edit(f.spend(pay(10_000), at(1)).PSBT, func(p *psbt.Packet) {
		for _, out := range p.UnsignedTx.TxOut {
			if out.Value != 10_000 {
				out.Value = 99_000_000
			}
		}
	})
	tx, err := f.finish(f.keys.Sign(file, 0))
	require.NoError(t, err)
	signed, err := f.CheckFinished(t.Context(), serialised(t, tx), false)
	require.NoError(t, err)
	alerted(t, signed.Summary, "a fee of 990,000 sat to move 10,000 sat looks absurd")

	meant := f.remember(f.spend(pay(10_000), Options{Rate: 900_000, AllowHighFee: true}))
	require.Empty(t, f.explain(meant.PSBT).Alerts)
}

func TestTheCoinsOfACancellationDoNotExcuseItsFee(t *testing.T) {
	const want = "to move 10,000 sat looks absurd"
	cancelled := func(t *testing.T, abandon bool) (*fixture, *wallet.Record) {
		f := newFixture(t, signer.WPKH, 90e6)
		r := f.send(f.spend(pay(10_000), at(2)))
		if abandon {
			f.abandon(r.ID)
		}
		return f, f.send(f.bump(r, cancelAt(0)))
	}
	t.Run("with a child", func(t *testing.T) {
		f, cancel := cancelled(t, false)
		f.cannotBump(want, cancel, BumpOptions{Options: at(600), Child: true})
	})
	t.Run("of an abandoned payment", func(t *testing.T) {
		f, cancel := cancelled(t, true)
		f.cannotBump(want, cancel, to(600))
	})
}
