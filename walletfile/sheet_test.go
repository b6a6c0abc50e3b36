package walletfile

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/text/advice"
)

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
	{text: "bitcoin:$C?bcrt=$A&label=a", want: "bitcoin:$C?bcrt=$A&label=a a a"},
	{text: "$MULTI\n$KEY/<4;5>/*", want: "$MULTI $KEY/<4;5>/*"},
	{text: "name,descriptor\nVault,$MULTI\nHot,$KEY", want: "$MULTI $KEY Hot"},
	{
		text: "sep=;\nExport $TX;;\n;;\nNr;Bezeichnung;Adresse\n1;a, b;$A\n2;\"x;\"\"y\"\"\nz\";$B\nTotal;2;",
		want: "$A $B a, b x;\"y\"\nz",
	},
	{text: "\tlabel\taddress\n\t\t$A\n\t\"Big\" Jim\t$B", want: "$A $B \"Big\" Jim"},
	{text: "| Address | Label |\n|---|---|\n| $A | a |", want: "$A a"},
	{text: "#,Address,Label\n#1,$A,a\n#2,$B,b", want: "$A $B a b"},
	{text: "# address,city,label\n$A,Rome,a", want: "$A a"},
	{text: "address,txid\n$A,$TX\naddress,txid\n$B,$TX", want: "$A $B"},
	{text: "Osoite,Label,Summa\n$A,$TX,1", want: "$A $TX"},
	{text: "address,amount\n$A,1\nSubtotal:,1\n$B,2\nTOTAL (2 addresses),3", want: "$A $B"},
	{text: "n;address;label\n1;$A;Total recall\nSumme;1", want: "$A Total recall"},
	{text: "address,label\n$A,$B", want: "$A $B"},
	{text: "from,to\n$A,$B\n$C,", column: "To", want: "$B"},
	{text: "from,to\n$A,$B\n$C,", column: "1,2", want: "$A $B $C"},
	{text: "```json\n// saved today\n[\"$A\"]\n```\n", want: "$A"},
	{text: `["$A", "$B"]`, want: "$A $B"},
	{text: `{"result": {"descriptors": [{"desc": "addr($A)", "label": "a"}]}, "error": null}`, want: "addr($A) a"},
	{
		text: `{"wallet_type": "imported", "addresses": {"$A": {}, "$B": {}}},{"op": "remove", "path": "/addresses/$A"}`,
		want: "$B",
	},
	{text: `{"keystore": {"xpub": "$KEY"}, "labels": {"$TX": "a", "invoice": "b"}}`, want: "wpkh($KEY/<0;1>/*) a"},
	{
		text: `{"type": "new", "ref": "x", "label": "a"} {"type": "tx", "ref": "$TX"} {"type": "addr", "ref": "$A", "label": "\u00e9"}`,
		want: "é",
	},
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
	"address,n\n$A,1\nTotal $Bx,1":           "line 3: ",
	"address,n\n$A,1\nTotalling,1":           "line 3: not an address",
	"[\"$A\",\n]":                            "line 2: the JSON is malformed",
	"[\"$A\"\n\"$B\"]":                       "line 2: the JSON is malformed",
	"[\n\"$A\",\n\n":                         "line 2: the JSON is cut short",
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
			require.Regexp(t, want, advice.Text(err))
			require.NotContains(t, err.Error(), " --")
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
