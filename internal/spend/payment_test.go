package spend

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/internal/text/advice"
)

func TestPaymentsFromAddressesAndURIs(t *testing.T) {
	address := signer.New(t, signer.WPKH, 0).Address(0, 0)
	uri := "bitcoin:" + address
	for to, want := range map[string]Payment{
		uri + "?amount=0.0005&label=Luke%20Jr&message=x&other=%zz": {Value: 50_000, Label: "Luke Jr"},
		strings.ToUpper(uri + "?amount=20.3"):                      {Value: 20.3e8},
		"bitcoin:?bcrt=" + address + "&amount=1&message=a+b":       {Value: 1e8, Label: "a+b"},
	} {
		got, err := Recipient{To: to}.Payment(regtest)
		require.NoError(t, err, to)
		want.Script = signer.New(t, signer.WPKH, 0).Script(0, 0)
		require.Equal(t, want, got)
	}
	for to, want := range map[string]string{
		uri + "?amount=0.002":                        "asks for 0.00200000 BTC",
		uri + "?amount=1,5":                          "not a number",
		uri + "?amount=1e-3":                         "not a number",
		uri + "?amount=0.001&amount=0.001":           "two amounts",
		uri + "?req-pop=x":                           "requires",
		uri + "?%72eq-x=1":                           "requires",
		uri + "?label=a&LABEL=b":                     "two labels",
		uri + "?amount=001":                          "not a number",
		uri + "?label=x&amp;req-x=1":                 "requires",
		"bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4": "another network",
		address[:len(address)-1]:                     "mistyped",
		"shop":                                       "not an address or",
		signer.New(t, signer.WPKH, 0).Descriptor():   "cannot be paid",
	} {
		_, err := Recipient{To: to, Value: 100_000}.Payment(regtest)
		require.ErrorContains(t, err, want, to)
	}
	_, err := Recipient{To: uri + "?amount=0"}.Payment(regtest)
	require.ErrorContains(t, err, "needs an amount")
	p, err := Recipient{To: uri + "?amount=0.00", Value: 5000}.Payment(regtest)
	require.NoError(t, err)
	require.EqualValues(t, 5000, p.Value)

	_, err = Recipient{To: "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4", Value: 5000}.Payment(regtest)
	require.NotContains(t, advice.Text(err), "--network")
}

func TestRecipientsFromAFile(t *testing.T) {
	keys := signer.New(t, signer.WPKH, 0)
	a, b := keys.Address(0, 0), keys.Address(0, 1)
	addresses := strings.NewReplacer("@A", a, "@B", b)
	want := []Recipient{{To: a, Value: 150_000, Label: "Rent, May"}, {To: b, Value: 2000}}
	for _, file := range []string{
		"@A,150000sat,\"Rent, May\"\n@B,0.00002btc",
		"# May\n\naddress,amount_sat,label\n@A, \"150,000\", \"Rent, May\"\n,,\n@B,2000,\n",
		"Label;Amount (BTC);Address;Paid by\nRent, May;0.0015;@A;Bob\n;2000 sat;@B\n",
		"sep=;\nWages for May\n\naddress;amount_sat;label\n@A;150000;Rent, May\n@B;2000\n",
		"Address\tAmount [tSat]\tLabel\n@A\t150000\tRent, May\n@B\t2000\t\n",
	} {
		got, err := ReadRecipients(addresses.Replace(file), regtest)
		require.NoError(t, err, file)
		require.Equal(t, want, got, file)
	}

	got, err := ReadRecipients(addresses.Replace("label,address,amount\n#17,@A,1btc"), regtest)
	require.NoError(t, err)
	require.Equal(t, []Recipient{{To: a, Value: 1e8, Label: "#17"}}, got)

	for file, want := range map[string]string{
		"address,amount_btc\n@A,2.5E-04":       "line 2: .* has an exponent",
		"@Aq,1btc\naddress,amount\n@B,1btc":    "line 1: .*mistyped.*line 2: not an address",
		"":                                     "names no recipient",
		"address,amount\n":                     "names no recipient",
		"@A,5000\n":                            `line 1: the amount "5000" needs a unit`,
		"@A,1btc\n\n@Bq,1btc\n@B,001btc\n@B":   "line 3: .*mistyped.*; line 4: .*starts with a zero.*; line 5: .*needs an amount",
		"@A,1btc\n@B,200sat":                   "line 2: 200 sat .* is dust",
		"address,amount_mbtc\n@A,1":            `line 1: the amounts are in "mbtc"`,
		"address,amount_sat,amount_btc\n":      "line 1: two columns could be the amount",
		"address,amount_sat\n@A,600,000":       "line 2: it has 3 cells",
		"address,amount_sat,label\n@A,600,000": `line 2: "600,000" could be one amount`,
		"address,amount_btc,label\n@A,1,5":     `line 2: "1,5" could be one amount`,
		"address;amount_btc\n@A;0,5":           "line 2: the comma .* is ambiguous",
		"@A,1btc\n@B,1btc,\"Rent\n@A,1btc":     "line 2: a quotation mark",
		strings.Repeat("x,1btc\n", 12):         "line 10: .*; and 2 more lines$",
		strings.Repeat("@A,1btc\n", 4000):      "more recipients than fit",
	} {
		got, err := ReadRecipients(addresses.Replace(file), regtest)
		require.Regexp(t, want, err, "%.80s", file)
		require.Empty(t, got)
	}
}
