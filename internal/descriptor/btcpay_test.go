package descriptor

import (
	"bytes"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"
)

func TestDerivationSchemes(t *testing.T) {
	net := &chaincfg.RegressionNetParams
	key := func(seed byte, version ...byte) string {
		private, err := hdkeychain.NewMaster(bytes.Repeat([]byte{seed}, 32), net)
		require.NoError(t, err)
		public, err := private.Neuter()
		require.NoError(t, err)
		public, err = public.CloneWithVersion(version)
		require.NoError(t, err)
		return public.String()
	}
	spell := strings.NewReplacer(
		"$A", key(1, net.HDPublicKeyID[:]...),
		"$B", key(2, net.HDPublicKeyID[:]...),
		"$VPUB", key(1, 0x04, 0x5f, 0x1c, 0xf6),
	).Replace

	for scheme, same := range map[string]string{
		"$A-[legacy]":                     "pkh($A/**)",
		"$A-[p2sh]":                       "sh(wpkh($A/**))",
		"$A-[taproot]":                    "tr($A/**)",
		"$A-[p2sh]-[legacy]":              "pkh($A/**)",
		"2-of-$B-$A":                      "wsh(sortedmulti(2,$B/**,$A/**))",
		"1-of-$B-$A-[legacy]":             "sh(sortedmulti(1,$B/**,$A/**))",
		"2-of-$B-$A-[keeporder]-[p2sh]\n": "sh(wsh(multi(2,$B/**,$A/**)))",
	} {
		got, note, err := Parse(spell(scheme), net)
		require.NoError(t, err, scheme)
		require.Contains(t, note, "BTCPay", scheme)
		want, _, err := Parse(spell(same), net)
		require.NoError(t, err)
		require.Equal(t, want, got, scheme)
	}
	for scheme, want := range map[string]string{
		"3-of-$A-$B":            "cannot need 3 of 2",
		"2-of-$A-$B-":           "key 3",
		"2-of-$A-$B-[taproot]":  "has one key",
		"$A-[taproot]-[legacy]": "no other script type",
		"$A-[legacy]-$B":        "starts with the signatures needed",
		"$A-[unblinded]":        "options are",
		"$VPUB-[p2sh]":          "says sh(wpkh), and its vpub key says wpkh",
	} {
		_, _, err := Parse(spell(scheme), net)
		require.ErrorContains(t, err, want, scheme)
	}
}
