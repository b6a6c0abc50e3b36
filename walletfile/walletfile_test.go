package walletfile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/spvnode/spvnode/wallet"
)

var regtest = &chaincfg.RegressionNetParams

const seedPhrase = "legal winner thank year wave sausage worth useful legal winner thank yellow"

func sample(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	require.NoError(t, err)
	return string(data)
}

// speller fills in the $NAMES that keep the tables readable.
func speller(t testing.TB) func(string) string {
	addresses := strings.Fields(sample(t, "addresses.txt"))
	key := strings.TrimSpace(sample(t, "key.txt"))
	return strings.NewReplacer(
		"$A", addresses[0], "$B", addresses[1], "$C", base58.CheckEncode(bytes.Repeat([]byte{7}, 20), regtest.PubKeyHashAddrID),
		"$KEY", key, "$MULTI", "wsh(multi(1,"+key+"/<0;1>/*,"+key+"/<2;3>/*))", "$TX", strings.Repeat("ab", 32),
		"$WIF", base58.CheckEncode(bytes.Repeat([]byte{1}, 33), regtest.PrivateKeyID), "$SEED", seedPhrase,
	).Replace
}

func read(text string, opts Options) (Result, error) {
	return Read(strings.NewReader(text), regtest, opts)
}

func mustRead(t testing.TB, text string) Result {
	t.Helper()
	result, err := read(text, Options{})
	require.NoError(t, err, text)
	return result
}

// addressesOf lists what a result watches at the first three indexes.
func addressesOf(t testing.TB, result Result) []string {
	t.Helper()
	var addresses []string
	for _, entry := range result.Entries {
		descriptors, _, err := wallet.ParseItem(entry.Item, regtest)
		require.NoError(t, err)
		for _, d := range descriptors {
			for index := uint32(0); index == 0 || d.Ranged() && index < 3; index++ {
				scripts, err := d.Scripts(index)
				require.NoError(t, err)
				addresses = append(addresses, wallet.Address(scripts[0], regtest))
			}
		}
	}
	return addresses
}

var sampleForms = map[string]string{
	"addresses.txt": FormList, "key.txt": FormList, "sparrow.txt": FormList, "sheet.csv": FormSheet,
	"listdescriptors.json": FormCore, "importdescriptors.json": FormCore, "specter.json": FormSpecter,
	"electrum_standard": FormElectrum, "electrum_imported": FormElectrum,
}

func TestEveryFormGivesOneWallet(t *testing.T) {
	want := strings.Fields(sample(t, "addresses.txt"))
	for name, form := range sampleForms {
		result := mustRead(t, sample(t, name))
		require.Equal(t, form, result.Form, name)
		require.ElementsMatch(t, want, addressesOf(t, result), name)
	}
	require.Equal(t, addressesOf(t, mustRead(t, sample(t, "multisig.txt"))), addressesOf(t, mustRead(t, sample(t, "electrum_multisig"))))
}

func TestSpecterImpliesItsChangeBranch(t *testing.T) {
	for _, text := range []string{
		`{"descriptor": "wpkh($KEY/0/*)"}`,
		`{"descriptor": "wpkh($KEY/<0;1>/*)"}`,
		`{"recv_descriptor": "wpkh($KEY/0/*)", "change_descriptor": "wpkh($KEY/1/*)"}`,
	} {
		require.Equal(t, strings.Fields(sample(t, "addresses.txt")), addressesOf(t, mustRead(t, speller(t)(text))), text)
	}
}

func TestSettingsInFiles(t *testing.T) {
	birthday := time.Date(2024, time.January, 3, 0, 0, 0, 0, time.UTC)
	for name, want := range map[string][]Entry{
		"listdescriptors.json":   {{Time: birthday, Range: 1000}, {Time: birthday, Range: 1000, Change: true}},
		"importdescriptors.json": {{Range: 50}, {Change: true}},
		"specter.json":           {{Height: 120}},
		"electrum_standard":      {{Gap: 50, Range: 2}},
	} {
		entries := mustRead(t, sample(t, name)).Entries
		for i := range entries {
			entries[i].Item = ""
		}
		require.Equal(t, want, entries, name)
	}
}

func TestEncodingsAndLineEndings(t *testing.T) {
	for name := range sampleForms {
		want := mustRead(t, sample(t, name))
		for _, ending := range []string{"\n", "\r\n", "\r"} {
			for _, charset := range []encoding.Encoding{
				utf.UTF8, utf.UTF8BOM, utf32.UTF32(utf32.BigEndian, utf32.UseBOM), utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
				utf.UTF16(utf.LittleEndian, utf.UseBOM), utf.UTF16(utf.BigEndian, utf.UseBOM),
				utf.UTF16(utf.LittleEndian, utf.IgnoreBOM), utf.UTF16(utf.BigEndian, utf.IgnoreBOM),
			} {
				text, err := charset.NewEncoder().String(strings.ReplaceAll(sample(t, name), "\n", ending))
				require.NoError(t, err)
				require.Equal(t, want, mustRead(t, text), name)
			}
		}
	}
}

func TestCodePageMattersOnlyInLabels(t *testing.T) {
	for _, name := range []string{"sheet.csv", "electrum_standard", "labels.jsonl"} {
		for flag, charset := range map[string]*charmap.Charmap{"cp1252": charmap.Windows1252, "CP850": charmap.CodePage850, "macintosh": charmap.Macintosh} {
			text, err := charset.NewEncoder().String(sample(t, name))
			require.NoError(t, err)
			_, err = read(text, Options{})
			require.Regexp(t, `^line [25]: .*--encoding`, err)
			got, err := read(text, Options{Encoding: flag})
			require.NoError(t, err)
			require.Equal(t, mustRead(t, sample(t, name)), got)
		}
	}
	require.Len(t, mustRead(t, speller(t)("Caf\xe9\naddress;city\n$A;Z\xfcrich")).Entries, 1)
	_, err := read("x", Options{Encoding: "klingon"})
	require.ErrorContains(t, err, "--encoding")
}

// A reading is a file, and its items followed by its labels.
type reading struct{ text, column, want string }

var readings = []reading{
	{text: "$A\n\n  $B \n$A", want: "$A $B"},
	{text: "$A, $B, $C", want: "$A $B $C"},
	{text: "$A $B", want: "$A $B"},
	{text: "\"$A\",\n'$B',\n=\"$C\"", want: "$A $B $C"},
	{text: "My coins\n========\n$A\n# it's \"old\n#$B\n$C", want: "$A $C"},
	{text: "- $A\n- $B", want: "$A $B"},
	{text: "$A my rent\n$B\n$C   # tips", want: "$A $B $C my rent tips"},
	{text: "Savings: $A\nTips: $B", want: "$A $B Savings Tips"},
	{text: "$A\n$B,Rent, May\n$C,0.5", want: "$A $B $C Rent, May"},
	{text: "bitcoin:$A?amount=1&label=Big%20Jim\n$B", want: "bitcoin:$A?amount=1&label=Big%20Jim $B Big Jim"},
	{text: "$MULTI\n$KEY/<4;5>/*", want: "$MULTI $KEY/<4;5>/*"},
	{text: "name,descriptor\nVault,$MULTI\nHot,$KEY", want: "$MULTI $KEY Hot"},
	{text: "sep=;\nExport $TX;;\n;;\nNr;Bezeichnung;Adresse\n1;a, b;$A\n2;\"x;\"\"y\"\"\nz\";$B\nTotal;2;", want: "$A $B a, b x;\"y\"\nz"},
	{text: "\tlabel\taddress\n\t\t$A\n\t\"Big\" Jim\t$B", want: "$A $B \"Big\" Jim"},
	{text: "| Address | Label |\n|---|---|\n| $A | a |", want: "$A a"},
	{text: "#,Address,Label\n#1,$A,a\n#2,$B,b", want: "$A $B a b"},
	{text: "# address,city,label\n$A,Rome,a", want: "$A a"},
	{text: "address,txid\n$A,$TX\naddress,txid\n$B,$TX", want: "$A $B"},
	{text: "Osoite,Label,Summa\n$A,$TX,1", want: "$A $TX"},
	{text: "address,label\n$A,$B", want: "$A $B"},
	{text: "from,to\n$A,$B\n$C,", column: "To", want: "$B"},
	{text: "from,to\n$A,$B\n$C,", column: "1,2", want: "$A $B $C"},
	{text: "```json\n// saved today\n[\"$A\"]\n```\n", want: "$A"},
	{text: `["$A", "$B"]`, want: "$A $B"},
	{text: `{"result": {"descriptors": [{"desc": "addr($A)", "label": "a"}]}, "error": null}`, want: "addr($A) a"},
	{text: `{"wallet_type": "imported", "addresses": {"$A": {}, "$B": {}}},{"op": "remove", "path": "/addresses/$A"}`, want: "$B"},
	{text: `{"keystore": {"xpub": "$KEY"}, "labels": {"$TX": "a", "invoice": "b"}}`, want: "$KEY a"},
	{text: `{"type": "new", "ref": "x", "label": "a"} {"type": "tx", "ref": "$TX"} {"type": "addr", "ref": "$A", "label": "\u00e9"}`, want: "é"},
}

func TestReadings(t *testing.T) {
	spell := speller(t)
	for _, test := range readings {
		t.Run(test.text, func(t *testing.T) {
			result, err := read(spell(test.text), Options{Column: test.column})
			require.NoError(t, err)
			var got []string
			for _, entry := range result.Entries {
				got = append(got, entry.Item)
			}
			for _, label := range result.Labels {
				got = append(got, label.Label)
			}
			require.Equal(t, spell(test.want), strings.Join(got, " "))
		})
	}
}

var refusals = map[string]string{
	"":                                       "holds no address",
	"address,label\n":                        "holds no address",
	"Mine:\n{\n\"desc\": \"$A\"\n}":          "line 2: JSON starts here",
	"Mine:\n{\"desc\": \"$A\"}":              "line 2: JSON starts here",
	"{\"label\": \"\x83\\\x83t\"}":           "line 1: .*--encoding",
	"[]":                                     "holds no address",
	"$A\nhello\n$B":                          "line 2: not an address",
	"address\noops\n$A":                      "line 2: not an address",
	"address,label\n$A,\"a\nb\"\nx":          "line 4: not an address",
	"$A,$B\n$C,$B":                           "line 1: .*--column 1, --column 2 or --column 1,2",
	"address,x\n$A,\n$B,$C":                  "line 3: .*--column",
	"address,label\n$A,a\n,$B":               "line 3: .*--column",
	"$A,\"a\n$B,b":                           "line 1: a quoted cell",
	"$A,\"a\n$B,b\"":                         "line 1: .*inside quotes",
	"$A,\"a\n$B,\"b\"":                       "line 1: a quoted cell",
	"$A\n3PUNyaW7M55oKWJ3kDukwk9bsKvryra15j": "line 2: .*--network mainnet",
	"QklFMQabc":                              "encrypted Electrum",
	"PK\x03\x04":                             "as CSV",
	"$A\n\x00\x00":                           "not text",
	"\xff\xfea\x00b":                         "cut short",
	"{\n\"desc\": \"$A\",\n}":                "line 3: the JSON is malformed",
	"[\n{\"desc\": \"$A\"":                   "line 2: the JSON is cut short",
	"[{\"desc\": \"$A\"},\n{}]":              "line 2: this JSON is not",
	`{"desc": "$A", "desc": "$B"}`:           "same name twice",

	`{"desc": "$A", "timestamp": 1704247200000}`:            `"timestamp" must be`,
	`{"desc": "$A", "timestamp": 4200000000}`:               "future",
	`{"desc": "$KEY", "range": [9, 1]}`:                     `"range" must be`,
	`{"desc": "$KEY", "range": 2147483647}`:                 `"range" must be`,
	`{"descriptor": "wpkh($KEY)#aaaaaaaa"}`:                 "checksum",
	`{"descriptor": "wpkh($KEY)", "blockheight": -1}`:       `"blockheight" must be`,
	`{"wallet_type": "standard", "keystore": {"mpk": "a"}}`: `no "xpub"`,
	`{"wallet_type": "1of1", "x1": {"xpub": "$KEY"}}`:       "cosigners' keys",
	`{"wallet_type": "imported"}, {"op": "add"}`:            "does not fit",
	`{"type": "tx", "ref": "ab", "label": "a"}`:             "transaction ID",
	`{"type": "addr", "ref": "$Aq", "label": "a"}`:          "mistyped",
}

func TestRefusals(t *testing.T) {
	spell := speller(t)
	for text, want := range refusals {
		t.Run(text, func(t *testing.T) {
			result, err := read(spell(text), Options{})
			require.Error(t, err)
			require.Regexp(t, want, err.Error())
			require.Zero(t, result)
		})
	}
}

// The first row matters most: there, a damaged address could pass for a title.
func TestDamagedAddressIsNeverSkipped(t *testing.T) {
	spell := speller(t)
	for _, address := range []string{spell("$A"), spell("$C")} {
		var damaged []string
		for _, i := range []int{1, 2, 5, 6, len(address) / 2, len(address) - 1} {
			damaged = append(damaged, address[:i-1]+address[i:])
			for _, slip := range []string{"O", " ", "-", "é", "..."} {
				damaged = append(damaged, address[:i]+slip+address[i:], address[:i-1]+slip+address[i:])
			}
		}
		for _, layout := range []string{"@\n$B", "$B\n@", "Title\n@,a\n$B,b", "1;@\n2;$B", "@ a\n$B b", "n,address\n1,@\n2,$B"} {
			for _, text := range damaged {
				text = strings.Replace(spell(layout), "@", text, 1)
				_, err := read(text, Options{})
				require.Error(t, err, text)
			}
		}
	}
}

func TestSecretsAreRefused(t *testing.T) {
	spell := speller(t)
	for _, text := range []string{
		"$WIF", "$WIFx\n$A", "$A\np2wpkh:$WIF", "# $WIF\n$A", "address,key\n$A,$WIF", "address,key\n$A,$WIFx",
		"$SEED", "$SEED\n$A", "# $SEED\n$A", "$A\n$SEED", "$A,$SEED", "$A $SEED", strings.ReplaceAll(seedPhrase, " ", "\n"),
		`[{"desc": "wpkh($WIFx)"}]`, `{"type": "tx", "ref": "$TX", "label": "$SEED"}`,
		`{"keystore": {"xpub": "$KEY", "xprv": "ZW5jcnlwdGVk"}}`,
		`{"keystore": {"xpub": "$KEY"}},{"op": "add", "path": "/keystore/seed", "value": "x"}`,
		`{"wallet_type": "imported", "keystore": {"keypairs": {"02": "x"}}}`,
	} {
		t.Run(text, func(t *testing.T) {
			_, err := read(spell(text), Options{})
			require.ErrorIs(t, err, wallet.ErrSecret)
			require.NotRegexp(t, "winner|"+spell("$WIF")[:8], err.Error())
		})
	}
}

func TestLimits(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "large"))
	require.NoError(t, err)
	defer file.Close()
	require.NoError(t, file.Truncate(maxFileBytes+1))
	_, err = Read(file, regtest, Options{})
	require.ErrorIs(t, err, errTooLarge)

	_, err = read(strings.Repeat("x\n", maxItems+1), Options{})
	require.ErrorIs(t, err, errTooMany)
	for _, depth := range []int{129, maxLineBytes} {
		_, err = read(strings.Repeat("sh(", depth)+strings.Repeat(")", depth), Options{})
		require.ErrorContains(t, err, "nesting limit")
	}
	_, err = read(strings.Repeat("x", maxLineBytes+1), Options{})
	require.ErrorContains(t, err, "line 1: the line is over")
}

func TestLabelsRoundTrip(t *testing.T) {
	text := sample(t, "labels.jsonl")
	result, err := ReadLabels(strings.NewReader(text), regtest, Options{})
	require.NoError(t, err)
	require.Equal(t, mustRead(t, text), result)
	require.Empty(t, result.Entries)
	var written strings.Builder
	require.NoError(t, WriteLabels(&written, result.Labels))
	require.Equal(t, text, written.String())

	result, err = ReadLabels(strings.NewReader("\n"), regtest, Options{})
	require.NoError(t, err)
	require.Empty(t, result.Labels)
	for _, name := range []string{"sheet.csv", "specter.json"} {
		_, err = ReadLabels(strings.NewReader(sample(t, name)), regtest, Options{})
		require.ErrorContains(t, err, "not BIP329")
	}
}

func FuzzRead(f *testing.F) {
	spell := speller(f)
	for _, test := range readings {
		f.Add(test.text, test.column)
	}
	for text := range refusals {
		f.Add(text, "")
	}
	f.Add(sample(f, "electrum_standard"), "")
	f.Fuzz(func(t *testing.T, text, column string) {
		result, err := read(spell(text), Options{Column: column})
		if err != nil {
			require.Zero(t, result)
			require.NotContains(t, err.Error(), spell("$WIF")[:8])
			return
		}
		require.GreaterOrEqual(t, len(addressesOf(t, result)), len(result.Entries))
		var written bytes.Buffer
		require.NoError(t, WriteLabels(&written, result.Labels))
		require.NotContains(t, written.String(), spell("$WIF"))
		again, err := ReadLabels(&written, regtest, Options{})
		require.NoError(t, err)
		require.Equal(t, result.Labels, again.Labels)
	})
}

func BenchmarkReadSheet(b *testing.B) {
	const count = 100_000
	var text strings.Builder
	text.WriteString("address,label\n")
	for i := range count {
		fmt.Fprintf(&text, "%s,Customer %d\n", wallet.Address(fmt.Appendf([]byte{0, 20}, "%020d", i), regtest), i)
	}
	for b.Loop() {
		result, err := read(text.String(), Options{})
		require.NoError(b, err)
		require.Equal(b, count, len(result.Entries))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*count), "ns/row")
}
