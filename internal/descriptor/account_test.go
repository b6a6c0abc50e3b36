package descriptor

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOtherBranch(t *testing.T) {
	spell := itemSpeller(t)
	for text, want := range map[string]string{
		"wpkh([d34db33f/0/1]$TPUB/0/*)":          "wpkh([d34db33f/0/1]$TPUB/1/*)",
		"wsh(multi(1,$KEY,$TPUB/5/0/*))":         "wsh(multi(1,$KEY,$TPUB/5/1/*))",
		"wsh(or_i(pk($TPUB/0/*),pk($TPUB/2/*)))": "wsh(or_i(pk($TPUB/1/*),pk($TPUB/3/*)))",
		"wsh(multi(1,$TPUB/0/*,$OTHER/1/*))":     "",
		"wsh(multi(1,$TPUB/0/*,$OTHER/*))":       "",
		"wpkh($TPUB/2/*)":                        "",
		"wpkh($TPUB/0/0)":                        "",
		"$SEGWIT":                                "",
	} {
		d := mustParseItem(t, spell(text))[0]
		other, change := d.OtherBranch()
		if want == "" {
			require.Empty(t, other, text)
			continue
		}
		require.Equal(t, withChecksum(spell(want)), other)
		back, backIsChange := mustParseItem(t, other)[0].OtherBranch()
		require.Equal(t, d.String(), back)
		require.True(t, change && !backIsChange, text)
	}
}

func TestOnlyTheStatedKindAgreesWithAnOrigin(t *testing.T) {
	for origin, want := range map[string][]Kind{
		"": SingleKeyKinds, "[d34db33f/84]": SingleKeyKinds,
		"[d34db33f/44h]": {PKH}, "[d34db33f/49h]": {SHWPKH}, "[d34db33f/84h]": {WPKH}, "[d34db33f/86h/1h/0h]": {TR},
	} {
		var got []Kind
		for _, d := range mustParseItem(t, itemSpeller(t)(origin+"$TPUB/0/*")) {
			if !d.AgainstOrigin() {
				got = append(got, d.root.kind())
			}
		}
		require.Equal(t, want, got, origin)
	}
}

func TestDescribe(t *testing.T) {
	for text, want := range map[string]string{
		"$UPUB":                             "single key, nested segwit (sh(wpkh))",
		"wsh(sortedmulti(1,$KEY,$OTHER))":   "1-of-2 multisig, native segwit (wsh)",
		"wsh(and_v(v:pk($KEY),older(5)))":   "miniscript, native segwit (wsh)",
		"tr($X,{pk($OTHER),n:pk($TPUB/*)})": "a key and 2 scripts, taproot (tr)",
	} {
		require.Equal(t, want, mustExpand(t, text, 0)[0].Describe())
	}
}

func TestAnnotations(t *testing.T) {
	spell := itemSpeller(t)
	text := withChecksum(spell("wpkh($TPUB/0/*)?gl=30&new=99999999999&bh=800000"))
	require.Equal(t, Annotations{Height: 800000, Gap: 30}, AnnotationsOf(text))
	require.Equal(t, withChecksum(spell("wpkh($TPUB/0/*)")), mustParseItem(t, text)[0].String())
	require.Zero(t, AnnotationsOf(spell("bitcoin:$SEGWIT?bh=5")))
	_, _, err := Parse(strings.Replace(text, "800000", "900000", 1), itemNet)
	require.ErrorContains(t, err, "checksum")
}

// policies maps a template and its keys to the descriptor or the error wanted.
var policies = map[string]string{
	"pkh(@0/**) [d34db33f/44']$TPUB":                        "pkh([d34db33f/44']$TPUB/<0;1>/*)",
	"tr(@0/**,multi_a(1,@0/<2;3>/*,@1/**)) $TPUB $OTHER/**": "tr($TPUB/<0;1>/*,multi_a(1,$TPUB/<2;3>/*,$OTHER/<0;1>/*))",
	"pkh(@0) $TPUB":                               "written like",
	"pkh(@0/0/**) $TPUB":                          "written like",
	"pkh(@0/<0;1;2>/*) $TPUB":                     "written like",
	"sh(multi(1,@1/**,@0/**)) $TPUB $OTHER":       "@1 before @0",
	"sh(multi(1,@0/**,@2/**)) $TPUB $OTHER $VPUB": "@2 before @1",
	"sh(multi(1,@0/**,@0/**)) $TPUB":              "twice",
	"sh(multi(1,@0/**,@0/<01;2>/*)) $TPUB":        "twice",
	"sh(multi(1,@0/**,$OTHER/**)) $TPUB":          "is a placeholder",
	"sh(multi(1,@0/**,@1/**)) $TPUB $VPUB":        "are the same",
	"sh(multi(1,@0/**,@1/**)) $TPUB":              "names 2 keys, and 1 are listed",
	"pkh(@0/**) $TPUB $OTHER":                     "names 1 keys, and 2 are listed",
	"pkh(@0/**) $TPUB/7":                          "no path after it",
	"pkh(@0/**) $KEY":                             "extended public key",
	"tr(musig(@0,@1)/**) $TPUB $OTHER":            "musig",
}

func TestPolicies(t *testing.T) {
	spell := itemSpeller(t)
	for policy, want := range policies {
		fields := strings.Fields(spell(policy))
		text, err := FromPolicy(fields[0], fields[1:], itemNet)
		if strings.Contains(want, "$") {
			require.NoError(t, err)
			require.Equal(t, spell(want), text)
		} else {
			require.ErrorContains(t, err, want, policy)
		}
	}
	_, err := FromPolicy("pkh(@0/**)", []string{itemPrivateKey(t, 1).String()}, itemNet)
	require.ErrorIs(t, err, ErrSecret)
}

func FuzzFromPolicy(f *testing.F) {
	spell := itemSpeller(f)
	for policy := range policies {
		f.Add(policy)
	}
	f.Fuzz(func(t *testing.T, policy string) {
		fields := strings.Split(spell(policy), " ")
		text, err := FromPolicy(fields[0], fields[1:], itemNet)
		if err != nil {
			require.Regexp(t, `^[ -~]{1,300}$`, err.Error())
			return
		}
		descriptors := mustParseItem(t, text)
		require.Len(t, descriptors, 2)
		require.Len(t, descriptors[0].Accounts(), len(fields)-1)
	})
}
