package spend

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/testkit/signer"
)

func TestChangeNeverGoesToOtherKeys(t *testing.T) {
	f := emptyFixture(t)
	other := signer.New(t, signer.WPKH, 1)
	f.keys = signer.New(t, signer.WPKH, 0)
	receiving, _, _ := strings.Cut(f.keys.Descriptor(), "<0;1>")
	f.watch(receiving + "0/*)")
	f.watch(other.Descriptor())
	f.receive(1e6, 9)
	f.refuses("no change branch", pay(100_000), at(1))
	require.Len(t, f.spend(payAll, at(1)).Outputs, 1)
	warned(t, f.spend(pay(100_000), Options{Rate: 1000, ChangeScript: other.Script(1, 0)}).Summary, "other keys")

	f.receiveAt(other.Script(0, 0), 5000, 9)
	f.refuses("no change branch", pay(100_000), at(50))

	// The owner's own wallet would not show another script type of the same keys.
	f.watch("sh(" + receiving + "1/*))")
	f.refuses("no change branch", pay(100_000), at(50))
}

// Each case watches a first, wrong try at a descriptor, and then the one that is paid.
func TestChangeReturnsToThePolicyOfTheCoins(t *testing.T) {
	const hexKey = "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"

	for name, c := range map[string]struct{ wrong, paid string }{
		"threshold": {"wsh(sortedmulti(1,@A/**,@B/**,@C/**))", "wsh(sortedmulti(2,@A/**,@B/**,@C/**))"},
		"sorting":   {"wsh(multi(2,@C/**,@B/**,@A/**))", "wsh(sortedmulti(2,@C/**,@B/**,@A/**))"},
		"key order": {"wsh(multi(2,@B/**,@A/**))", "wsh(multi(2,@A/**,@B/**))"},
		"hex key":   {"tr(@A/**,pk(" + hexKey + "))", "tr(@A/**)"},
		"time lock": {"tr(@A/**,and_v(v:pk(@B/**),older(10)))", "tr(@A/**,and_v(v:pk(@B/**),older(52596)))"},
		"Liana": {
			"wsh(or_d(pk(@A/<2;3>/*),and_v(v:pkh(@A/**),older(9))))", "wsh(or_d(pk(@A/**),and_v(v:pkh(@A/<2;3>/*),older(9))))",
		},
		"inner step": {"wsh(multi(1,@A/7/**))", "wsh(multi(1,@A/8/**))"},
		"branches":   {"wsh(multi(1,@A/<2;3>/*))", "wsh(multi(1,@A/**))"},
	} {
		t.Run(name, func(t *testing.T) {
			f := emptyFixture(t)
			f.watch(spell(t, c.wrong))
			f.watch(spell(t, c.paid))
			f.receiveAt(derive(t, c.paid, 0, firstIndex(t, c.wrong, c.paid, false)), 100_000_000, 9)

			d := f.spend(pay(1_000_000), at(2))
			require.Equal(t, hex.EncodeToString(derive(t, c.paid, 1, 0)), changeOf(d).Script)
		})
	}
}

// spell puts keys for @A, @B and @C, and both branches for /**.
func spell(t testing.TB, template string) string {
	keyOf := func(seed int) string {
		body, _, _ := strings.Cut(signer.New(t, signer.WPKH, seed).Descriptor(), "/<0;1>/*")
		return strings.TrimPrefix(body, "wpkh(")
	}
	return strings.NewReplacer("@A", keyOf(0), "@B", keyOf(1), "@C", keyOf(2), "/**", "/<0;1>/*").Replace(template)
}

func derive(t testing.TB, template string, branch int, index uint32) []byte {
	branches, _, err := descriptor.Parse(spell(t, template), regtest)
	require.NoError(t, err)
	scripts, err := branches[branch].Scripts(index)
	require.NoError(t, err)
	return scripts[0]
}

// firstIndex returns the first at which two receiving branches have the same script, or not.
func firstIndex(t testing.TB, a, b string, same bool) uint32 {
	index := uint32(0)
	for bytes.Equal(derive(t, a, 0, index), derive(t, b, 0, index)) != same {
		index++
	}
	return index
}

func TestACoinOfTwoPoliciesGivesChangeToNeitherUnasked(t *testing.T) {
	const unsorted, sorted = "wsh(multi(2,@A/**,@B/**))", "wsh(sortedmulti(2,@A/**,@B/**))"
	for _, order := range [][2]string{{unsorted, sorted}, {sorted, unsorted}} {
		f := emptyFixture(t)
		f.watch(spell(t, order[0]))
		f.watch(spell(t, order[1]))
		f.receiveAt(derive(t, sorted, 0, firstIndex(t, unsorted, sorted, true)), 1e8, 9)

		f.refuses("belong to both wsh(", pay(100_000), at(2))
		require.Empty(t, f.spend(payAll, at(2)).Warnings)
		require.Empty(t, f.spend(pay(100_000), Options{Rate: 2000, ChangeScript: derive(t, sorted, 1, 0)}).Warnings)

		own := f.receiveAt(derive(t, sorted, 0, firstIndex(t, unsorted, sorted, false)), 1e6, 1)
		d := f.spend(pay(100_000), at(2))
		require.Equal(t, []wire.OutPoint{own}, coinsOf(d))
		require.Equal(t, hex.EncodeToString(derive(t, sorted, 1, 0)), changeOf(d).Script)
		f.refuses("belong to both", pay(100_500_000), at(2))
	}
}

func TestTwoSpellingsOfOneDescriptorAreOneAccount(t *testing.T) {
	for _, c := range [][2]string{
		{"wsh(sortedmulti(2,@B/**,@A/**))", "wsh(sortedmulti(2,@A/**,@B/**))"},
		{"combo(@A/0/*)", "wpkh(@A/**)"},
		{"wpkh(@A/0/0)", "wpkh(@A/**)"},
	} {
		f := emptyFixture(t)
		f.watch(spell(t, c[0]))
		f.watch(spell(t, c[1]))
		f.receiveAt(derive(t, c[1], 0, 0), 1e6, 9)
		f.receiveAt(derive(t, c[1], 1, 0), 1e6, 9)
		d := f.spend(pay(1_500_000), at(2))
		require.Empty(t, d.Warnings, c)
		require.Equal(t, hex.EncodeToString(derive(t, c[1], 1, 1)), changeOf(d).Script, c)
	}
}

func TestChangeGoesOnlyToTheBranchThatGoesWithTheCoins(t *testing.T) {
	f := emptyFixture(t)
	f.watch(spell(t, "wpkh(@A/0/*)"))
	f.watch(spell(t, "wpkh(@A/<2;3>/*)"))
	f.receiveAt(derive(t, "wpkh(@A/0/*)", 0, 0), 1e6, 9)
	f.refuses("no change branch", pay(100_000), at(2))

	const unusual = "wpkh(@B/<5;9>/*)"
	f.watch(spell(t, "wpkh(@B/**)"))
	f.watch(spell(t, unusual))
	f.receiveAt(derive(t, unusual, 0, 0), 1e6, 9)
	require.Equal(t, hex.EncodeToString(derive(t, unusual, 1, 0)), changeOf(f.spend(pay(100_000), at(2))).Script)
}

func TestAccountsAreMergedOnlyIfNoneIsEnough(t *testing.T) {
	f := newFixture(t, signer.WPKH, 30e6, 30e6)
	bob := signer.New(t, signer.TR, 1)
	f.watch(bob.Descriptor())
	f.receiveAt(bob.Script(0, 0), 50e6, 9)

	// One coin of each would be lighter.
	d := f.spend(pay(55e6), at(2))
	require.Empty(t, d.Warnings)
	require.ElementsMatch(t, []string{f.keys.Address(0, 0), f.keys.Address(0, 1)},
		[]string{d.Inputs[0].Address, d.Inputs[1].Address})
	require.Equal(t, bob.Address(1, 0), changeOf(f.spend(pay(40e6), at(2))).Address)

	d = f.spend(pay(61e6), at(2))
	warned(t, d.Summary, `merges the coins of 2 accounts.* All the change goes to tr\(`)
	require.Equal(t, bob.Address(1, 0), changeOf(d).Address)
	warned(t, f.spend(payAll, at(2)).Summary, "merges the coins of 2 accounts")

	// A bump adds no coin of another account.
	f.cannotBump("not enough money", f.send(f.spend(pay(60e6-500), at(2))), to(50))
}

func TestChangeStaysWithinElectrumsGap(t *testing.T) {
	const electrumsGap = 10
	for _, refused := range []bool{false, true} {
		f := newFixture(t, signer.WPKH, slices.Repeat([]int64{1e6}, 18)...)
		visible := make(map[string]bool)
		for index := range uint32(electrumsGap) {
			visible[f.keys.Address(1, index)] = true
		}
		used := make(map[string]bool)
		for i := range byte(17) {
			d := f.remember(f.spend([]Payment{{Script: payee(i), Value: 100_000}}, at(2)))
			require.Contains(t, visible, changeOf(d).Address)
			require.Equal(t, used[changeOf(d).Address], len(d.Warnings) > 0, "an address is used twice only with a warning")
			used[changeOf(d).Address] = true
			if refused {
				f.sendRefused(d)
			}
		}
		require.Len(t, used, changeWindow)
	}
}
