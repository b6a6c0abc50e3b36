package units

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestParseAmount(t *testing.T) {
	for text, want := range map[string]int64{
		"100000sat": 100_000, "1 sats": 1, "1,500sat": 1500, "1_000_000SAT": 1e6, "0.0005btc": 50_000, " .1 BTC ": 1e7,
		"0.00000001btc": 1, "0.290000000btc": 29e6, "20999999.99999999btc": 21e14 - 1, "2btc": 2e8,
	} {
		got, err := ParseAmount(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	for text, want := range map[string]string{
		"100000":                     "needs a unit",
		"0.5":                        "needs a unit",
		"":                           "not an amount",
		"btc":                        "not an amount",
		"-5sat":                      "not an amount",
		"1e3sat":                     "not an amount",
		"1.000sat":                   "whole number",
		"0,5btc":                     "comma",
		"1,000btc":                   "comma",
		"1,5sat":                     "comma",
		"5mbtc":                      "unknown unit",
		"0.000000001btc":             "8 decimals",
		"0sat":                       "above zero",
		"0.0btc":                     "above zero",
		"_sat":                       "underscore",
		"0_001btc":                   "underscore",
		"0_5btc":                     "underscore",
		"1_000btc":                   "underscore",
		"1_5sat":                     "underscore",
		"0,100sat":                   "comma",
		"001btc":                     "starts with a zero",
		"01.5btc":                    "starts with a zero",
		"0100sat":                    "starts with a zero",
		"1,000_000sat":               "thousands",
		"21000001btc":                "21 million",
		"99999999999999999999999sat": "21 million",
	} {
		_, err := ParseAmount(text)
		require.ErrorContains(t, err, want, text)
	}
}
