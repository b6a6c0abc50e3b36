package label_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	bip39 "github.com/blinklabs-io/go-bip39"
	"github.com/blinklabs-io/go-bip39/wordlists"
	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/wallet"
	"github.com/spvnode/spvnode/walletfile"
)

const (
	address       = "bcrt1qw508d6qejxtdg4y5r3zarvary0c5xw7kygt080"
	seed          = "legal winner thank year wave sausage worth useful legal winner thank yellow"
	ordinaryWords = "blue cotton shirt large size gift wrap please ship fast monday morning"
)

var (
	regtest = &chaincfg.RegressionNetParams
	txid    = strings.Repeat("ab", 32)
	wif     = base58.CheckEncode(bytes.Repeat([]byte{1}, 33), regtest.PrivateKeyID)
)

func TestSecretsAreRefused(t *testing.T) {
	master, err := hdkeychain.NewMaster(make([]byte, 32), regtest)
	require.NoError(t, err)
	secrets := []string{
		master.String(), wif, "é" + wif, wif[:30] + "x" + wif[30:],
		seed, strings.ToUpper(seed), "1." + strings.ReplaceAll(seed, " ", ",\n2) "), "my own secret word " + seed + " end",
		strings.Join(wordlists.English[100:124], " "),

		// Electrum made these.
		"hidden truck rule learn recipe sing acquire people general wrap hire canoe",
		"common drive hidden lion year grit cactus place catalog estate seed try",
		"emotion must arctic rebuild farm hard erase winter vote runway empty way",
		"crecer este sacar banco unir papá matiz colmo deseo manga cúpula rincón",
		"さびしい ざいえき ちさい あたえる ていおん きいろ きろく やぶる へいせつ せんよう たんおん おきる",
		"要 副 婚 写 吞 锦 污 溶 凶 从 基 棱",
	}
	for size := 16; size <= 32; size += 4 {
		phrase, err := bip39.NewMnemonic(bytes.Repeat([]byte{byte(size)}, size))
		require.NoError(t, err)
		var french []string
		for word := range strings.FieldsSeq(phrase) {
			french = append(french, wordlists.French[slices.Index(wordlists.English, word)])
		}
		secrets = append(secrets, phrase, strings.Join(french, " "))
	}
	for _, secret := range secrets {
		for _, l := range []wallet.Label{
			{Type: "tx", Ref: txid, Label: secret},
			{Type: "tx", Ref: txid, Label: "rent", Origin: secret},
			{Type: "xpub", Ref: secret, Label: "rent"},
			{Type: "addr", Ref: secret, Label: "rent"},
		} {
			_, err := label.Check(l, regtest)
			require.ErrorIs(t, err, wallet.ErrSecret, "%+v", l)
		}
	}
}

func TestOrdinaryTextIsNoSecret(t *testing.T) {
	for _, text := range []string{
		ordinaryWords, txid, "refund of " + txid, address,
		"legal winner thank year wave sausage worth useful legal winner thank year", // listed words, but no checksum
	} {
		require.NoError(t, label.CheckShortText(text), text)
	}
}

func TestBadLabelsAreRefused(t *testing.T) {
	for want, l := range map[string]wallet.Label{
		"needs a type":       {Ref: txid},
		"type is one of":     {Type: "txx", Ref: txid},
		"64 hex digits":      {Type: "tx", Ref: txid[1:]},
		"TXID:INDEX":         {Type: "output", Ref: txid},
		"mistyped":           {Type: "addr", Ref: address[:len(address)-1] + "q"},
		"limit of 64 KiB":    {Type: "tx", Ref: txid, Label: strings.Repeat("x", 64<<10+1)},
		"is not UTF-8 text":  {Type: "tx", Ref: txid, Label: "Caf\xe9"},
		"must be an address": {Type: "addr", Ref: "raw(51)"},
	} {
		_, err := label.Check(l, regtest)
		require.ErrorContains(t, err, want)
	}
}

func TestWhatPassesTheCheckIsImportedAgain(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{
		"", " ", "\n", "\r", "\x00", "\x1b", "\"", "\\", "\ufeff", "\ufffd", "\u2028", "é", "語", "{", "#", ",",
		ordinaryWords, txid, address, wif[:26], wif[26:], seed[:37], seed[37:], strings.Repeat("\x01", 30<<10),
	}
	text := func() string {
		var joined string
		for range random.IntN(4) {
			joined += pieces[random.IntN(len(pieces))]
		}
		return joined
	}
	refs := []wallet.Label{
		{Type: "TX", Ref: " " + strings.ToUpper(txid)}, {Type: "addr", Ref: strings.ToUpper(address)},
		{Type: "output", Ref: txid + ":7"}, {Type: "input", Ref: txid + ":0"}, {Type: "pubkey", Ref: "02" + txid},
	}
	passed := 0
	for range 500 {
		l := refs[random.IntN(len(refs))]
		l.Label = text()
		l.Origin = text()
		l.Spendable = []*bool{nil, new(true), new(false)}[random.IntN(3)]
		stored, err := label.Check(l, regtest)
		if err != nil {
			continue
		}
		passed++
		var exported bytes.Buffer
		require.NoError(t, walletfile.WriteLabels(&exported, []wallet.Label{stored}))
		file, err := walletfile.ReadLabels(&exported, regtest, walletfile.Options{})
		require.NoError(t, err, "%.200q", stored.Label)
		require.Equal(t, []wallet.Label{stored}, file.Labels)
	}
	require.Greater(t, passed, 400)
}

func TestLabelStoredInCapitalsIsFoundAndReplaced(t *testing.T) {
	old := wallet.Label{Type: "addr", Ref: strings.ToUpper(address), Label: "dust", Spendable: new(false)}
	set := label.NewSet([]wallet.Label{old})
	require.Equal(t, "dust", set.OfAddress(address))
	require.Equal(t, old.Spendable, set.Get("addr", address).Spendable)

	thawed := wallet.Label{Type: "addr", Ref: address, Label: "dust"}
	removal := wallet.Label{Type: "addr", Ref: old.Ref}
	require.ElementsMatch(t, []wallet.Label{removal, thawed}, set.SetSpendable("addr", address, nil))
	require.Equal(t, []wallet.Label{thawed}, set.Sorted())
}
