package walletfile

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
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

	"github.com/spvnode/spvnode/internal/text/advice"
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
	keys := anyExtendedKey().FindAllString(sample(t, "multisig/descriptor.txt"), 2)
	return strings.NewReplacer(
		"$A", addresses[0], "$B", addresses[1], "$C", base58.CheckEncode(bytes.Repeat([]byte{7}, 20), regtest.PubKeyHashAddrID),
		"$TPUB", keys[1], "$OTHER", keys[0],
		"$KEY", key, "$MULTI", "wsh(multi(1,"+key+"/<0;1>/*,"+key+"/<2;3>/*))", "$TX", strings.Repeat("ab", 32),
		"$WIF", base58.CheckEncode(bytes.Repeat([]byte{1}, 33), regtest.PrivateKeyID), "$SEED", seedPhrase,
	).Replace
}

func read(text string, opts Options) (File, error) {
	return Read(strings.NewReader(text), regtest, opts)
}

func mustRead(t testing.TB, text string) File {
	t.Helper()
	result, err := read(text, Options{})
	require.NoError(t, err, text)
	return result
}

// addressesOf lists what a result watches at the first three indexes.
func addressesOf(t testing.TB, result File) []string {
	t.Helper()
	var addresses []string
	for _, entry := range result.Entries {
		descriptors, _, err := wallet.ParseItem(entry.Item, regtest)
		require.NoError(t, err)
		for _, d := range descriptors {
			for index := uint32(0); index == 0 || (d.Ranged() && index < 3); index++ {
				scripts, err := d.Scripts(index)
				require.NoError(t, err)
				addresses = append(addresses, wallet.Address(scripts[0], regtest))
			}
		}
	}
	return addresses
}

var sampleForms = map[string]string{
	"addresses.txt": formList, "key.txt": formList, "sparrow.txt": formList, "sheet.csv": formSheet,
	"listdescriptors.json": formCore, "importdescriptors.json": formCore, "specter.json": "Specter wallet",
	"electrum_standard": formElectrum, "electrum_imported": formElectrum, "electrum_2.0": formElectrum,
	"annotated.txt": formList, "core-command.txt": formCore, "specter-wallet.json": "Specter wallet",
	"coldcard.json": "Coldcard generic JSON", "cobo.json": "Cobo or Keystone account", "wasabi.json": "Wasabi wallet",
	"liana.json": "Liana backup", "output.ur": "UR code", "account.ur": "UR code",
	"passport.json": "Passport wallet", "hwi.json": "HWI descriptors", "ledger-live.json": "Ledger Live account",
}

func TestEveryFormGivesOneWallet(t *testing.T) {
	want := strings.Fields(sample(t, "addresses.txt"))
	for name, form := range sampleForms {
		result := mustRead(t, sample(t, name))
		require.Equal(t, form, result.Form, name)
		require.ElementsMatch(t, want, addressesOf(t, result), name)
	}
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
		"listdescriptors.json":   {{Time: birthday, Range: 1000, Reserved: 3}, {Time: birthday, Range: 1000, Change: true}},
		"importdescriptors.json": {{Range: 50}, {Change: true}},
		"specter.json":           {{Height: 120}},
		"electrum_standard":      {{Gap: 50, Range: 2}},
		"annotated.txt":          {{Height: 120, Gap: 30}, {Height: 120, Gap: 30}},
		"specter-wallet.json":    {{Height: 120, Range: 81, Reserved: 60}, {Height: 120, Range: 30, Change: true}},
		"liana.json":             {{Time: birthday, Range: 61}},
		"hwi.json":               {{}, {Change: true}},
		"ledger-live.json":       {{Range: 28, Reserved: 7}},
		"wasabi.json":            {{Gap: 21, Range: 70}},
	} {
		entries := mustRead(t, sample(t, name)).Entries
		for i := range entries {
			entries[i].Item = ""
		}
		require.Equal(t, want, entries, name)
	}
}

func TestAddressesThatCoreHandedOutAreReserved(t *testing.T) {
	record := func(fields string) string { return speller(t)(`{"desc": "wpkh($KEY/0/*)", ` + fields + `}`) }
	for fields, want := range map[string]uint32{
		`"range": 99`:                       0,
		`"next": 7`:                         7,
		`"next_index": 8, "active": true`:   8,
		`"next": 7, "next_index": 8`:        8,
		`"next_index": 8, "active": false`:  0,
		`"next_index": 8, "internal": true`: 0,
	} {
		entries := mustRead(t, record(fields)).Entries
		require.Equal(t, want, entries[0].Reserved, fields)
		require.Zero(t, entries[1].Reserved, "the change branch, with %s", fields)
	}
	for _, fields := range []string{`"next": -1`, `"next_index": "soon"`, `"next_index": 5000001`} {
		_, err := Read(strings.NewReader(record(fields)), regtest, Options{})
		require.ErrorContains(t, err, "must be a whole number", fields)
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
		for flag, charset := range map[string]*charmap.Charmap{
			"cp1252":    charmap.Windows1252,
			"CP850":     charmap.CodePage850,
			"macintosh": charmap.Macintosh,
		} {
			text, err := charset.NewEncoder().String(sample(t, name))
			require.NoError(t, err)
			_, err = read(text, Options{})
			require.Regexp(t, `^line [25]: .*--encoding`, advice.Text(err))
			got, err := read(text, Options{Encoding: flag})
			require.NoError(t, err)
			require.Equal(t, mustRead(t, sample(t, name)), got)
		}
	}
	require.Len(t, mustRead(t, speller(t)("Caf\xe9\naddress;city\n$A;Z\xfcrich")).Entries, 1)
	_, err := read("x", Options{Encoding: "klingon"})
	require.ErrorContains(t, err, "no known character set")
}

func TestSecretsAreRefused(t *testing.T) {
	spell := speller(t)
	for _, text := range []string{
		"$WIF", "$WIFx\n$A", "$A\np2wpkh:$WIF", "# $WIF\n$A", "address,key\n$A,$WIF", "address,key\n$A,$WIFx",
		"$SEED", "$SEED\n$A", "# $SEED\n$A", "$A\n$SEED", "$A,$SEED", "$A $SEED", strings.ReplaceAll(seedPhrase, " ", "\n"),
		`[{"desc": "wpkh($WIFx)"}]`, `{"type": "tx", "ref": "$TX", "label": "$SEED"}`,
		`{"keystore": {"xpub": "$KEY", "xprv": "ZW5jcnlwdGVk"}}`,
		`{"keystore": {"xpub": "$KEY"}},{"op": "add", "path": "/keystore/seed", "value": "x"}`,
		`{"wallet_type": "2of2", "master_private_keys": {"x1/": "ZW5jcnlwdGVk"}}`,
		`{"wallet_type": "imported", "accounts": {"/x": {"imported": {"$A": ["02", "ZW5jcnlwdGVk"]}}}}`,
		`{"ExtPubKey": "$TPUB", "EncryptedSecret": "6PY"}`,
		"Policy: 1 of 2\n0BADF00D: $TPUB\nseed: $SEED", "BSMS 1.0\n# $SEED\nwpkh($TPUB/**)",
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
	for _, name := range []string{"sheet.csv", "electrum_standard"} {
		result, err = ReadLabels(strings.NewReader(sample(t, name)), regtest, Options{})
		require.NoError(t, err)
		require.Len(t, result.Labels, 2)
		require.Empty(t, result.Entries)
	}
	for _, name := range []string{"addresses.txt", "specter.json"} {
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
	f.Fuzz(func(t *testing.T, text, column string) { checkAnyText(t, spell(text), column, spell) })
}

// FuzzForms starts from a sample of each form, and writes over part of it.
func FuzzForms(f *testing.F) {
	spell := speller(f)
	var texts []string
	for _, name := range slices.Sorted(maps.Keys(sampleForms)) {
		texts = append(texts, sample(f, name))
	}
	for _, name := range slices.Sorted(maps.Keys(multisigForms)) {
		texts = append(texts, sample(f, name))
	}
	for _, text := range slices.Sorted(maps.Keys(formCases)) {
		texts = append(texts, spell(text))
	}
	for i := range texts {
		f.Add(uint8(i), uint16(40), uint8(0), " ")
	}
	f.Fuzz(func(t *testing.T, which uint8, at uint16, cut uint8, insert string) {
		text := texts[int(which)%len(texts)]
		start := int(at) % (len(text) + 1)
		checkAnyText(t, text[:start]+spell(insert)+text[min(start+int(cut), len(text)):], "", spell)
	})
}

func checkAnyText(t *testing.T, text, column string, spell func(string) string) {
	result, err := read(text, Options{Column: column})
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
