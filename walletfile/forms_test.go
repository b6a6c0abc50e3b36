package walletfile

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// The UR samples were written by @keystonehq/bc-ur-registry and @ngraveio/bc-ur.
// The animated one has only parts that mix several fragments.
var multisigForms = map[string]string{
	"multisig/coldcard.txt": "Coldcard multisig setup", "multisig/bytes.ur": "Coldcard multisig setup",
	"multisig/caravan.json": "Caravan wallet", "multisig/record.bsms": "BSMS record",
	"multisig/addwallet.txt": "Specter DIY wallet", "multisig/animated.ur": "UR code",
	"multisig/policy.json": formPolicy, "multisig/policy.txt": formPolicy,
	"multisig/wrapped.txt": formList, "multisig/electrum": formElectrum,
	"multisig/bitkey.txt": "Bitkey wallet", "multisig/btcpay.txt": formList,
}

func TestEveryMultisigFormGivesOneWallet(t *testing.T) {
	want := mustRead(t, sample(t, "multisig/descriptor.txt"))
	require.Equal(t, "2-of-2 multisig, native segwit (wsh)", want.Accounts[0].Kind)
	for name, form := range multisigForms {
		got := mustRead(t, sample(t, name))
		require.Equal(t, form, got.Form, name)
		require.Equal(t, addressesOf(t, want), addressesOf(t, got), name)
		require.Equal(t, want.Accounts, got.Accounts, name)
	}
}

func TestNunchukDescriptorIsItsAccount(t *testing.T) {
	want := mustRead(t, sample(t, "multisig/coldcard.txt"))
	body, _, _ := strings.Cut(want.Entries[0].Item, "#")
	got := mustRead(t, strings.ReplaceAll(body, bothBranches, "/*")+"?bh=7")
	require.Equal(t, want.Accounts[0], got.Accounts[0])
	require.Subset(t, addressesOf(t, got), addressesOf(t, want))
	require.Equal(t, int32(7), got.Entries[0].Height)
}

func TestOriginsAreKept(t *testing.T) {
	origins := func(name string) (all []string) {
		descriptors, _, err := descriptor.Parse(mustRead(t, sample(t, name)).Entries[0].Item, regtest)
		require.NoError(t, err)
		for _, account := range descriptors[0].Accounts() {
			all = append(all, account.String())
		}
		return all
	}
	for _, name := range []string{
		"coldcard.json", "cobo.json", "wasabi.json", "liana.json", "output.ur", "account.ur", "passport.json", "hwi.json",
	} {
		require.Equal(t, []string{"5a3c9e01/84h/1h/0h"}, origins(name), name)
	}
	for name := range multisigForms {
		if name != "multisig/electrum" && name != "multisig/btcpay.txt" { // they have none
			require.Equal(t, []string{"0badf00d/48h/1h/0h/2h", "5a3c9e01/48h/1h/0h/2h"}, origins(name), name)
		}
	}
}

// The worst outcome would be another wallet, such as one for each cosigner.
func TestDamagedMultisigIsNeverAnotherWallet(t *testing.T) {
	want := addressesOf(t, mustRead(t, sample(t, "multisig/descriptor.txt")))
	for name := range multisigForms {
		lines := slices.Collect(strings.Lines(sample(t, name)))
		for from := range lines {
			for to := from + 1; to <= len(lines); to++ {
				before, after := strings.Join(lines[:from], ""), strings.Join(lines[to:], "")
				for _, text := range []string{before + after, before + "#" + strings.Join(lines[from:to], "#") + after} {
					switch got, err := read(text, Options{}); {
					case err != nil:
						require.NotRegexp(t, "with #|--column", advice.Text(err), text)
					case strings.Contains(strings.Join(got.Notes, ""), "P2SH"): // a sound file of that type
						require.NotRegexp(t, "(?m)^(Format|Derivation)", text)
					case len(got.Accounts) == 0: // only its address is left
						require.Equal(t, want[:1], addressesOf(t, got), text)
					default:
						require.ElementsMatch(t, want, addressesOf(t, got), text)
					}
				}
			}
		}
	}
}

func TestLabelsInWalletFiles(t *testing.T) {
	spell := speller(t)
	cafe := wallet.Label{Type: "addr", Ref: spell("$A"), Label: "Café"}
	const payment = "1b5b9ccb3e8d006a5230de9bda23ff91edc794d4f56410560830b418528e446c"
	frozen := wallet.Label{Type: "output", Ref: payment + ":1", Spendable: new(false)}
	for text, want := range map[string][]wallet.Label{
		sample(t, "wasabi.json"):          {cafe},
		sample(t, "liana.json"):           {cafe},
		sample(t, "electrum_2.0"):         {cafe},
		sample(t, "specter-wallet.json"):  {cafe, frozen},
		sample(t, "electrum-labels.json"): {{Type: "tx", Ref: payment, Label: "Salary"}, cafe},
		spell(`{"keystore": {"xpub": "$KEY"}, "frozen_coins": {"` + payment + `:1": true, "$TX:0": false}}`): {frozen},
	} {
		require.Equal(t, want, mustRead(t, text).Labels, text)
	}
}

// formCases maps a file to its items, with "(change)" after those so marked and
// a word of a note after "//", or to "!" and the error wanted.
var formCases = map[string]string{
	"wpkh($TPUB/0/*)":                                 "wpkh($TPUB/0/*) wpkh($TPUB/1/*)(change) // change branch, /1/*, is watched",
	"wpkh($TPUB/1/*)":                                 "wpkh($TPUB/1/*) wpkh($TPUB/0/*) // receiving branch, /0/*, is watched",
	"wpkh($TPUB/1/*)\n$KEY/0/*":                       "wpkh($TPUB/1/*) $KEY/0/*",
	"wpkh($TPUB/<0;2>/*)":                             "wpkh($TPUB/<0;2>/*)",
	"tr($TPUB)":                                       "tr($TPUB/<0;1>/*) tr($TPUB) // has no path",
	"wsh(multi(1,\n$TPUB/**,\n$OTHER/**))#abc":        "! line 1: the descriptor's checksum",
	"wsh(multi(1,\n$TPUB/**,\n$OTHER/**))\n#qqqqqqqq": "! checksum",
	"wpkh($TPUB/*)?gl=5000001":                        "! gl is over",

	"wpkh([00000001/84h]$TPUB/*)":                      "wpkh([00000001/84h]$TPUB/<0;1>/*) wpkh([00000001/84h]$TPUB/*) // Nunchuk",
	"BSMS 1.0\nwpkh([00000001/84h]$TPUB/*)\n/0/*,/1/*": "wpkh([00000001/84h]$TPUB/<0;1>/*) wpkh([00000001/84h]$TPUB/*) // Nunchuk",
	"wpkh([00000001/84h/0]$TPUB/*)":                    "wpkh([00000001/84h/0]$TPUB/*)",
	"wsh(multi(1,[00000001/48h]$TPUB/*,$OTHER/5/*))":   "wsh(multi(1,[00000001/48h]$TPUB/*,$OTHER/5/*))",

	"Policy: 1/2\n# derivation: m/45'/7\n00000001: $TPUB\n00000002: $OTHER":          "sh(sortedmulti(1,[00000001/45h/7]$TPUB/<0;1>/*,$OTHER/<0;1>/*)) // P2SH",
	"policy: 1 of 2\nFormat: p2wsh-p2sh\nSorted: False\n$TPUB\n00000002: $OTHER # x": "sh(wsh(multi(1,$TPUB/<0;1>/*,$OTHER/<0;1>/*)))",
	"Policy: 2 of 3\n00000001: $TPUB\n00000002: $OTHER":                              "! line 1: Coldcard multisig setup: .*2 of 3, and has 2 keys",
	"Policy: 1 of 2\n00000001: $TPUB\n00000002: $TPUB":                               "! keys 1 and 2 are the same",
	"Policy: 1 of 1\nFormat: P2TR\n00000001: $TPUB":                                  `! line 2: .*"Format:": expected P2SH`,
	"Policy: 1 of 1\nOrder: odd\n00000001: $TPUB":                                    "! line 2: .*expected Name",
	"Policy: 1 of 1\n00000001: $TPUB\nPolicy: 1 of 1":                                "! line 3: .*one wallet at a time",
	"00000001: $TPUB\n00000002: $OTHER":                                              `! no "Policy:" line`,
	"Our 2-of-2\n$TPUB\n$OTHER":                                                      "! list of cosigners",
	"# Multisig\n[00000001/44h]$TPUB\n[00000002/44h]$OTHER":                          "! list of cosigners",
	"Cosigner 1: $TPUB\nCosigner 2: $OTHER":                                          "! list of cosigners",
	"2,$TPUB,$OTHER\n":                                                               "! each wallet's descriptor instead$",
	"$TPUB,Shop 1 of 2\n$OTHER,Shop 2 of 2":                                          "$TPUB $OTHER // all four",
	"# Coldcard Wallet Summary File\n$TPUB":                                          "! Coldcard summary: .*Generic JSON",

	`{"bip84": {"xpub": "$TPUB", "first": "$B"}}`:             `! "first": the address is not the first`,
	`{"bip48_2": {"xpub": "$TPUB"}}`:                          `! Coldcard generic JSON: "bip48_2": this is one cosigner's`,
	`{"p2sh": "$TPUB"}`:                                       `! Coldcard cosigner export: "p2sh"`,
	`{"keys": [{"xpub": "$TPUB"}]}`:                           `! Specter device`,
	`{"xpub": "$TPUB", "path": "m/48'/1'/0'/2'"}`:             `! "xpub": this is one cosigner's`,
	`{"xpub": "$TPUB"}`:                                       `! neither its prefix nor its path`,
	`{"ExtPubKey": "$TPUB", "MasterFingerprint": "5A3C9E01"}`: `wpkh([5a3c9e01/84h/1h/0h]$TPUB/<0;1>/*)`,
	`{"ExtPubKey": "$KEY", "MasterFingerprint": "5A3C9E01", "AccountKeyPath": "m/86'"}`:           "tr([5a3c9e01/86h]$KEY/<0;1>/*) wpkh([5a3c9e01/86h]$KEY/<0;1>/*) // both are watched",
	`{"ExtPubKey": "$TPUB", "MasterFingerprint": "019E3C5A", "ColdCardFirmwareVersion": "2.1.0"}`: "wpkh([5a3c9e01/84h/1h/0h]$TPUB/<0;1>/*) // backwards",
	`{"ExtPubKey": "$KEY", "MasterFingerprint": "5A3C", "AccountKeyPath": "84'"}`:                 "! fingerprint is 8 hex digits",
	`{"ExtPubKey": "$KEY", "AccountKeyPath": "84']$KEY"}`:                                         "! derivation path",
	`{"ExtPubKey": "", "TaprootExtPubKey": "$TPUB", "TaprootAccountKeyPath": "86'"}`:              "tr($TPUB/<0;1>/*)",

	`{"addressType": "P2SH_P2WSH", "quorum": {"requiredSigners": 1}, "extendedPublicKeys": [{"xpub": "$TPUB", "xfp": "00000001", "bip32Path": "Unknown"}]}`: "sh(wsh(sortedmulti(1,$TPUB/<0;1>/*)))",
	`{"addressType": "P2TR", "quorum": {}, "extendedPublicKeys": []}`:                                                                                       `! Caravan wallet: "addressType"`,

	`{"keystore": {"xpub": "$TPUB"}}`:                                                                                      "pkh($TPUB/<0;1>/*)",
	`{"keystore": {"xpub": "$KEY", "ckcc_xfp": 27147354, "derivation": "m/84'"}}`:                                          "wpkh([5a3c9e01/84h]$KEY/<0;1>/*)",
	`{"keystore": {"xpub": "$KEY", "derivation": "m/44'"}, "addresses": {"receiving": ["$A"]}}`:                            "wpkh($KEY/<0;1>/*)",
	`{"keystore": {"xpub": "$KEY"}, "addresses": {"receiving": ["$B"]}}`:                                                   `! "receiving": the address is not the first`,
	`{"wallet_type": "1of2", "master_public_keys": {"x1/": "$TPUB", "x2/": "$OTHER"}}`:                                     "sh(sortedmulti(1,$TPUB/<0;1>/*,$OTHER/<0;1>/*))",
	`{"wallet_type": "1of1", "x1": {"xpub": "$TPUB"}, "x2": {"xpub": "$OTHER"}}`:                                           "! more keys",
	`{"wallet_type": "trezor", "accounts": {"0": {}, "2": {}}, "master_public_keys": {"x/0'": "$TPUB", "x/2'": "$OTHER"}}`: "pkh($TPUB/<0;1>/*) pkh($OTHER/<0;1>/*)",
	`{"keystore": {"xprv": "$WIF"}}`:                                                                                       `! ^line 1: Electrum wallet: "xprv": this looks like a private key`,
	`{"3PUNyaW7M55oKWJ3kDukwk9bsKvryra15j": "a"}`:                                                                          "! Electrum labels: .*--network mainnet",

	`{"descriptor": "wpkh($TPUB/2/*)", "isrange": true, "multipath_expansion": ["wpkh($TPUB/2/*)", "wpkh($TPUB/3/*)"]}`: "wpkh($TPUB/2/*) wpkh($TPUB/3/*)(change)",
	"bitcoin-cli importdescriptors '[{}]'": `! no "desc"`,

	`{"descriptors": [{"desc": "wpkh($OTHER/**)", "active": false}, {"desc": "wpkh($TPUB/**)", "active": true}]}`:         "wpkh($TPUB/**) wpkh($OTHER/**)",
	`importdescriptors '[{"desc": "tr($TPUB/**)"}]'; importmulti '[{"desc": "tr($TPUB/**)"}, {"desc": "tr($OTHER/**)"}]'`: "tr($TPUB/**) tr($OTHER/**)",

	"BSMS 1.0\nwpkh($TPUB/**)\n/2/*,/3/*":                       "wpkh($TPUB/2/*) wpkh($TPUB/3/*)(change) // no first address",
	"BSMS 1.0\nwpkh($TPUB/*)\nNo path restrictions\n$A":         "wpkh($TPUB/**)",
	"BSMS 1.0\nwpkh($TPUB/0/0)\nNo path restrictions\n$A":       "wpkh($TPUB/0/0) // one address",
	"BSMS 1.0\nwpkh($TPUB/**)\n/0/*,/1/*\n$B":                   "! line 4: BSMS record: the address is not the first",
	"BSMS 1.0\nwpkh($TPUB/**)\n/0h/*\n$A":                       "! line 3: .*path restrictions",
	"BSMS 1.0\n00\n[5a3c9e01/48h]$TPUB\nSigner 1\nH0signature=": "! line 3: BSMS record: this is one cosigner's",
	"BSMS 1.0\nwpkh(0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798)\nbc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4": "! --network mainnet",
	"BSMS 2.0\nwpkh($TPUB/**)": `! must be "BSMS 1.0"`,
	strings.Repeat("5a", 200):  "! encrypted BSMS",

	"Descriptor template: wpkh(@0/**)\nKeys info: [\"[5a3c9e01]$TPUB\"]\nDescriptor: wpkh([5a3c9e01]$TPUB/<0;1>/*)": "wpkh([5a3c9e01]$TPUB/<0;1>/*)",
	"wpkh(@0/**)\n$TPUB\nwpkh($OTHER/**)":            "! line 3: wallet policy: the descriptor is not the one",
	"wsh(multi(1,@0/**,@1/**))\n@1 $TPUB\n@0 $OTHER": "! line 2: .*in order",
	"wpkh(@0/**)\n[5a3c9e01/84h$TPUB":                "! line 2: .*expected an extended public key",

	"Vault: wsh(multi(1,$TPUB/<0;1>/*,$OTHER/<0;1>/*))":     "wsh(multi(1,$TPUB/<0;1>/*,$OTHER/<0;1>/*)) // left out",
	"Vault: wsh(multi(1,$TPUB/<0;1>/*,$OTHER/<0;1>/*":       "! line 1: .*brackets do not balance",
	"External: wpkh($TPUB/0/*)\nInternal: wpkh($TPUBx/1/*)": "! line 2: Bitkey wallet: an extended public key has 111",
	"Policy: 1 of 1\nBlindingKey: $TX\n00000001: $TPUB":     `! line 2: .*"BlindingKey:" belongs to a wallet on Liquid`,
	"# Our 2-of-2\n2-of-$TPUB-$OTHER-[p2sh]":                "2-of-$TPUB-$OTHER-[p2sh] // as sh(wsh)",
	"store,xpub\nShop,$TPUB-[legacy]":                       "$TPUB-[legacy] // as pkh",
	"$TPUB-[segwit]":                                        "! options are",
	`{"receive": ["wpkh($TPUB/0/*)", 7]}`:                   `! HWI descriptors: "receive": not an address`,

	"$TPUB -[p2sh]":            "! line 1: column 2 looks like the rest of a derivation scheme",
	"$TPUB - [legacy]":         "! line 1: column 3 looks like the rest of a derivation scheme",
	"1-of-$TPUB-$OTHER -$KEY":  "! line 1: column 2 looks like the rest of a derivation scheme",
	"1-of-$TPUB-$OTHER,[p2sh]": "! line 1: column 2 looks like the rest of a derivation scheme",
	"2-of-\n$TPUB\n$OTHER":     "! list of cosigners",

	`{"xpub": "$TPUB", "freshAddressPath": "49'/1'/0'/0/0", "id": "js:2:bitcoin_testnet:$OTHER:segwit"}`: `! "id": .*another key`,

	`{"xpub": "$TPUB", "freshAddressPath": "49'/1'/0'/0/0"}`:                                         "sh(wpkh($TPUB/<0;1>/*)) // fingerprint",
	`{"xpub": "$TPUB", "freshAddressPath": "44'/1'/0'/0/0", "id": "js:2:bitcoin_testnet:x:"}`:        "pkh($TPUB/<0;1>/*) // fingerprint",
	`{"xpub": "$TPUB", "freshAddressPath": "84'/1'/0'/0/0", "id": "js:2:bitcoin_testnet:x:taproot"}`: "! the path says wpkh and the rest says tr",
	`{"xpub": "$TPUB", "freshAddressPath": "44'/0'/0'/0/0", "id": "js:2:bitcoin_cash:x:unsplit"}`:    "! another coin",
	`{"xpub": "$TPUB", "freshAddressPath": "44'/145'/0'/0/0"}`:                                       "! another coin",
	`{"xpub": "$TPUB", "freshAddressPath": "0'/1'/0'/0/0"}`:                                          "! does not tell the script type",

	"ur:crypto-output/aeadaolazmjendeota": "! line 1: UR code: the code is damaged",
	"ur:crypto-seed/aeadaolazmjendeoti":   "! private key or a seed",
	"B$ZJ0100AAAA":                        "! BBQr",
	"BEB\x01\x01":                         "! encrypted Liana",
}

func TestFormCases(t *testing.T) {
	spell := speller(t)
	checksum := regexp.MustCompile(`#\w+$`)
	for text, want := range formCases {
		file, err := read(spell(text), Options{})
		if pattern, refused := strings.CutPrefix(want, "! "); refused {
			if assert.Error(t, err, text) {
				assert.Regexp(t, pattern, advice.Text(err), text)
			}
			continue
		}
		var items []string
		for _, entry := range file.Entries {
			items = append(items, checksum.ReplaceAllString(entry.Item, "")+map[bool]string{true: "(change)"}[entry.Change])
		}
		wantItems, note, noted := strings.Cut(spell(want), " // ")
		assert.NoError(t, err, text)
		assert.Equal(t, wantItems, strings.Join(items, " "), text)
		assert.Equal(t, noted, len(file.Notes) > 0, "%s: %q", text, file.Notes)
		assert.Contains(t, strings.Join(file.Notes, "\n"), note, text)
	}
}
