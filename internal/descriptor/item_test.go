package descriptor

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/text/advice"
)

var itemNet = &chaincfg.RegressionNetParams

func itemPrivateKey(t testing.TB, seed byte) *hdkeychain.ExtendedKey {
	t.Helper()
	key, err := hdkeychain.NewMaster(bytes.Repeat([]byte{seed}, 32), itemNet)
	require.NoError(t, err)
	return key
}

func itemKey(t testing.TB, seed byte) *hdkeychain.ExtendedKey {
	t.Helper()
	key, err := itemPrivateKey(t, seed).Neuter()
	require.NoError(t, err)
	return key
}

func mustParseItem(t testing.TB, text string) []*Descriptor {
	t.Helper()
	descriptors, _, err := Parse(text, itemNet)
	require.NoError(t, err, text)
	return descriptors
}

func itemScript(t testing.TB, d *Descriptor, index uint32) []byte {
	t.Helper()
	scripts, err := d.Scripts(index)
	require.NoError(t, err)
	require.Len(t, scripts, 1)
	return scripts[0]
}

// itemSpeller fills in the $NAMES that keep the tables below readable.
func itemSpeller(t testing.TB) func(string) string {
	key := itemKey(t, 1)
	versioned := func(version uint32) string {
		clone, err := key.CloneWithVersion(binary.BigEndian.AppendUint32(nil, version))
		require.NoError(t, err)
		return clone.String()
	}
	public := childByBtcd(t, key)
	hash := bytes.Repeat([]byte{7}, 20)
	segwit := Address(payToWitness(0, hash), itemNet)
	return strings.NewReplacer(
		"$TPUB", key.String(), "$OTHER", itemKey(t, 2).String(), "$XPUB", versioned(0x0488b21e),
		"$UPUB", versioned(0x044a5262), "$VPUB", versioned(0x045f1cf6), "$COSIGNER", versioned(0x02575483),
		"$CLIPPED", key.String()[:110],
		"$KEY", hex.EncodeToString(public.SerializeCompressed()),
		"$LONG", hex.EncodeToString(public.SerializeUncompressed()),
		"$X", hex.EncodeToString(public.SerializeCompressed()[1:]),
		"$SEGWIT", segwit, "$UPPER", strings.ToUpper(segwit), "$MIXED", "BCRT"+segwit[4:],
		"$LEGACY", Address(payToKeyHash(hash), itemNet),
		"$MAINNET", Address(payToScriptHash(hash), &chaincfg.MainNetParams),
		"$SIGNET", Address(payToWitness(0, hash), &chaincfg.SigNetParams),
	).Replace
}

// itemSpellings maps the descriptors wanted, without checksums, to ways of writing them.
var itemSpellings = map[string][]string{
	"addr($SEGWIT)": {
		"$SEGWIT", "$UPPER", "\ufeff $SEGWIT\u200b\n", "addr($UPPER)", "addr( $SEGWIT )", "bitcoin:$SEGWIT",
		"BITCOIN:$UPPER?amount=1&label=Rent%20(May)", "Bitcoin://$SEGWIT/", "bitcoin:?BCRT=$UPPER",
	},
	"addr($LEGACY)":               {"$LEGACY", "bitcoin:$LEGACY?x", "addr($LEGACY)?bh=12345"},
	"addr($LEGACY) addr($SEGWIT)": {"bitcoin:$LEGACY?bcrt=$SEGWIT", "bitcoin:$LEGACY?label=a;b&BCRT=$UPPER&bcrt=$SEGWIT&bcrt="},
	"wsh(or_d(pk($TPUB/0/*),and_v(v:pkh($TPUB/2/*),older(5)))) wsh(or_d(pk($TPUB/1/*),and_v(v:pkh($TPUB/3/*),older(5))))": {
		"wsh(or_d(pk($VPUB/**), and_v(v:pkh($TPUB/<2;3>/*), older(05))))",
	},
	"tr([d34db33f/86h]$TPUB/0/*) wpkh([d34db33f/86h]$TPUB/0/*)":                                                        {"[d34db33f/86h]$VPUB/0/*"},
	"pkh([d34db33f/44h]$TPUB/*) wpkh([d34db33f/44h]$TPUB/*) tr([d34db33f/44h]$TPUB/*) sh(wpkh([d34db33f/44h]$TPUB/*))": {"[d34db33f/44h]$TPUB/*"},
	"wpkh($TPUB/0/*) wpkh($TPUB/1/*)": {
		"$VPUB", "wpkh($TPUB/<0;1>/*)", "wpkh($VPUB/<0;1>/*)", "wpkh($TPUB/**)", "wpkh(\n$TPUB/<00;1>/*\n)",
	},
	"sh(wpkh($TPUB/0/*)) sh(wpkh($TPUB/1/*))":                          {"$UPUB"},
	"wpkh($TPUB/0/*) tr($TPUB/0/*) sh(wpkh($TPUB/0/*)) pkh($TPUB/0/*)": {"$TPUB/0/*"},
	"wpkh([d34db33f/84h/1h]$TPUB/0/*)": {
		"wpkh([D34DB33F/84'/1']$TPUB/0/*)", "wpkh([d34db33f/84H/1’]$TPUB/0/*)", "[d34db33f/84h/1h]$VPUB/0/*",
	},
	"wsh(multi(2,$TPUB/0/*,$OTHER/2/*,$KEY)) wsh(multi(2,$TPUB/1/*,$OTHER/3/*,$KEY))": {
		"wsh(multi(2, $COSIGNER/<0;1>/*, $OTHER/<2;3>/*, $KEY))",
	},
	"tr($X,{pkh($KEY),multi_a(1,$TPUB/*)})": {"tr($X,{pkh($KEY),multi_a(01,$TPUB/*)})"},
	"rawtr($X)":                             {"rawtr($X)"},
	"combo($LONG)":                          {"combo($LONG)"},
	"raw(01ab)":                             {"raw(01AB)"},
}

func TestItemSpellings(t *testing.T) {
	spell := itemSpeller(t)
	for bodies, texts := range itemSpellings {
		var want []string
		for body := range strings.FieldsSeq(spell(bodies)) {
			want = append(want, withChecksum(body))
		}
		for _, text := range texts {
			variants := []string{spell(text)}
			if strings.HasSuffix(text, ")") && !strings.Contains(text, ":") {
				variants = append(variants, withChecksum(spell(text)))
			}
			for _, variant := range variants {
				var got []string
				for _, d := range mustParseItem(t, variant) {
					got = append(got, d.String())
				}
				require.Equal(t, want, got, text)
			}
		}
	}
}

func TestItemBranches(t *testing.T) {
	spell := itemSpeller(t)
	for text, want := range map[string][]bool{
		"$TPUB":                             {false, true, false, true, false, true, false, true},
		"wpkh($TPUB/<2;3;4>/*)":             {false, true, false},
		"wpkh($TPUB/<1;0>/*)":               {true, false},
		"wpkh($TPUB/1/*)":                   {true},
		"tr($TPUB/1/*,pk($TPUB/3/*))":       {true},
		"wpkh($TPUB/1/0/*)":                 {false},
		"wsh(multi(1,$TPUB/1/*,$OTHER/*))":  {false},
		"wsh(multi(1,$KEY,$OTHER/5/6/1/*))": {true},
	} {
		var got []bool
		for _, d := range mustParseItem(t, spell(text)) {
			require.True(t, d.Ranged(), text)
			got = append(got, d.Change())
		}
		require.Equal(t, want, got, text)
	}
	fixed := mustParseItem(t, spell("wpkh($TPUB/1)"))[0]
	require.False(t, fixed.Ranged() || fixed.Change())
}

func TestItemNotes(t *testing.T) {
	spell := itemSpeller(t)
	for text, want := range map[string]string{
		"$TPUB": "all four", "wpkh($TPUB)": "one key only", "raw(51)": "BIP37", "raw(0051)": "BIP37",
		"bitcoin:$LEGACY?bcrt=$SEGWIT": "several", "bitcoin:$SEGWIT?sp=x": "silent", "[d34db33f/86h]$VPUB": "both",
		"$VPUB": "^$", "raw(01ab)": "^$", "$SEGWIT": "^$",
	} {
		_, note, err := Parse(spell(text), itemNet)
		require.NoError(t, err)
		require.Regexp(t, want, note, text)
	}
}

var itemRefusals = map[string]string{
	" ":                                  "empty",
	"hello":                              "not an address",
	"$SEGWITq":                           "mistyped",
	"$MIXED":                             "upper and lower",
	"$LEGACYx":                           "mistyped",
	"$LEGACY€":                           "not an address",
	"$MAINNET":                           "--network mainnet",
	"$SIGNET":                            "--network testnet4 or --network signet",
	"$XPUB":                              "--network mainnet",
	"wsh(multi(1,$KEY,$XPUB))":           "key 2: the xpub key belongs to another network",
	"$CLIPPED":                           "has 110",
	"$CLIPPED1":                          "mistyped",
	"$COSIGNER":                          "give the wallet's descriptor",
	"$KEY":                               "wpkh(KEY)",
	"bitcoin:?lightning=x":               "no address",
	"wpkh($KEY)#aaaaaaaa":                "checksum",
	"wpkh($KEY)#":                        "checksum",
	"wpkh($TPUB/0h/*)":                   "hardened",
	"wpkh($TPUB/0/*')":                   "hardened",
	"wpkh($TPUB/2147483648)":             "path step",
	"wpkh($TPUB/*/0)":                    "path step",
	"wpkh($TPUB/<0;0>/*)":                "twice",
	"wpkh($TPUB/<0>/*)":                  "multipath",
	"wpkh($TPUB/<0;1>/<0;1>)":            "only one",
	"wpkh([d34db3]$KEY)":                 "origin",
	"wpkh($KEY/0)":                       "extended key only",
	"wpkh($LONG)":                        "uncompressed",
	"wsh(pk($LONG))":                     "uncompressed",
	"wpkh($X)":                           "inside tr()",
	"wpkh($KEY":                          "brackets",
	"wpkh($KEY)x":                        "text follows",
	"wpkh($KEY,$KEY)":                    "too many",
	"sh($KEY)":                           "expected a script",
	"pkh(pk($KEY))":                      "takes a key",
	"wsh(wpkh($KEY))":                    "wpkh() cannot stand inside wsh()",
	"tr($X,multi(1,$KEY))":               "multi() cannot stand inside tr()",
	"tr($X,{pk($X)})":                    "exactly two",
	"multi(0,$KEY)":                      "0 of 1",
	"multi(2,$KEY)":                      "2 of 1",
	"multi(1,$KEY,$KEY,$KEY,$KEY)":       "at most 3",
	"sh(and_v(v:pk($KEY),older(5)))":     "only inside wsh() or tr()",
	"wsh(or_i(pk($TPUB/*),pk($TPUB/*)))": "key twice",
	"tr($X,or_i(pk($X),pk($KEY)))":       "key twice",
	"wsh(c:pk_k($LONG))":                 "uncompressed",
	"tr($X,c:pk_k(musig($KEY,$KEY)))":    "musig()",
	"wsh(older(5))":                      "without a signature",
	"wpkh(@0/**)":                        "wallet policy",
	"[d34db33f/48h/1h/0h/2h]$TPUB":       "one cosigner",
	"[d34db33f/45h]$TPUB":                "one cosigner",
	"bitcoin:$LEGACY?bcrt=$SEGWITq":      "mistyped",
	"raw(01ab)?Bh=1":                     "annotations",
	"raw(01ab)?bh=01":                    "annotations",
	"raw(01ab)?bh=1&":                    "annotations",
	"raw(01ab)?bh=1&bh=2":                "annotations",
	"raw(01ab)?bh=1?gl=2":                "annotations",
	"raw(01ab)?bh=4294967296":            "bh is over",
	"tr(musig($KEY,$KEY))":               "musig()",
	"sp($KEY,$KEY)":                      "silent payments",
	"[d34db33f/352h]tspscan1qq":          "silent payments",
	"UR:CRYPTO-OUTPUT/TAAD":              "watch import",
	"wphk($KEY)":                         "wphk() is not",
	"raw(abc)":                           "hex",

	"wsh(multi(1,$TPUB/<0;1>,$OTHER/<0;1;2>))": "same number",
}

func TestItemRefusals(t *testing.T) {
	spell := itemSpeller(t)
	for _, refusals := range []map[string]string{itemRefusals, {
		"pk(02" + strings.Repeat("00", 32) + ")":                       "curve",
		"sh(multi(1" + strings.Repeat(",$KEY", 16) + "))":              "520",
		"wsh(multi(1" + strings.Repeat(",$KEY", 21) + "))":             "at most 20",
		strings.Repeat("sh(", 129) + "$KEY" + strings.Repeat(")", 129): "nesting limit is 128",
		strings.Repeat("sh(", 1e6):                                     "nesting limit is 128",
		strings.Repeat("a", 1e6):                                       "256 KiB",

		"pk($TPUB/<0;1;2;3;4;5;6;7;8;9>" + strings.Repeat("/0", 1000) + ")": "derivation steps",
	}} {
		for text, want := range refusals {
			_, _, err := Parse(spell(text), itemNet)
			require.Error(t, err, "%.80s", text)
			require.Contains(t, advice.Text(err), want, "%.80s", text)
			require.NotContains(t, err.Error(), "--network")
		}
	}
}

// FuzzParseItem expands $NAMES, as the fuzzer would never find a valid key.
func FuzzParseItem(f *testing.F) {
	spell := itemSpeller(f)
	for _, texts := range itemSpellings {
		for _, text := range texts {
			f.Add(text)
		}
	}
	for text := range itemRefusals {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		descriptors, _, err := Parse(spell(text), itemNet)
		if err != nil {
			require.Empty(t, descriptors)
			require.Regexp(t, `^[ -~]{1,300}$`, err.Error())
			return
		}
		require.NotEmpty(t, descriptors)
		for _, d := range descriptors {
			again := mustParseItem(t, d.String())
			require.Len(t, again, 1)
			require.Equal(t, d.String(), again[0].String())
			want, err := d.Scripts(3)
			require.NoError(t, err)
			got, err := again[0].Scripts(3)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	})
}
