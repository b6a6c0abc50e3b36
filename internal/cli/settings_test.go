package cli

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/text/units"
)

func checkParser[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range bad {
		if got, err := parse(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func TestValues(t *testing.T) {
	checkParser(t, parseTimeout,
		map[string]time.Duration{"90": 90 * time.Second, "0.5": 500 * time.Millisecond, "2m": 2 * time.Minute},
		"", "0", "-1s", "inf", "1e30", "soon")
	checkParser(t, units.ParseSize, map[string]int64{"0": 0, "512": 512, "1.5 MB": 1_500_000, "2GiB": 2 << 30},
		"", "MB", "-1", "5bb", "1e30", "nan", "1,5MB")
	parseCount := func(text string) (int64, error) { return units.ParseCount(text, 1, 1e9) }
	checkParser(t, parseCount, map[string]int64{"20": 20, "1,000": 1000, "1.5e6": 1_500_000},
		"", "0", "1.000", "1,5", "2.5", "1e10", "NaN")
	checkParser(t, parseListenAddress, map[string]string{"8080": "127.0.0.1:8080", "[::1]:0": "[::1]:0", ":80": ":80"},
		"localhost", "http://localhost:80", "localhost:http")
}

func TestConfigTables(t *testing.T) {
	file, err := parseConfig(`
connect = "a"
cross_check = 3
fp = 1e-7
[testnet]
connect = ["b", "c"]
[signet]
connect = []
`)
	require.NoError(t, err)
	require.Equal(t, []string{"a"}, file.values("mainnet", "connect"))
	require.Equal(t, []string{"b", "c"}, file.values("testnet3", "connect"))
	require.Empty(t, file.values("signet", "connect"))
	require.Equal(t, []string{"3"}, file.values("testnet3", "cross-check"))
	require.Equal(t, []string{"0.0000001"}, file.values("regtest", "fp"))
}

func TestConfigCopiedFromAPage(t *testing.T) {
	file, err := parseConfig("\u00a0mode\u00a0=\u202f'full'\u200b # it's\n\u00a0\nwallet\u00a0= \"my\u00a0shop\"\n")
	require.NoError(t, err)
	require.Equal(t, []string{"full"}, file.values("mainnet", "mode"))
	require.Equal(t, []string{"my\u00a0shop"}, file.values("mainnet", "wallet"))
}

func TestConfigMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"\nmode = bloom":                   "line 2",
		"# caf\xe9":                        "save it as UTF-8",
		"\nmode = “full”":                  "line 2: unexpected character U+201C '“'",
		"modé = 'full'":                    "U+00E9",
		"mode = 'fast'":                    `mode: unknown mode "fast"`,
		"mode = ['full']":                  "one value",
		"fp = 2024-01-01":                  "takes text",
		"proxy = ''":                       "empty",
		"datadir = 'x'":                    "use --datadir",
		"cross-check = 1\ncross_check = 2": "twice",
		"[moon]":                           `unknown network "moon"`,
		"[testnet]\n[testnet3]":            "two tables",
		"[signet]\nnetwork = 'signet'":     "at the top",
		"[signet]\nfp = 0":                 "[signet]: fp:",
		"[signet.friends]\nfirst = 'a'":    `unknown key "friends"`,
	} {
		_, err := parseConfig(text)
		require.ErrorContains(t, err, want, text)
	}
}

func TestTextAsEditorsSaveIt(t *testing.T) {
	for _, saved := range []string{
		"0a\r\n", "0a\r", "\xef\xbb\xbf0a\n",
		"\xff\xfe0\x00a\x00\n\x00", "\xfe\xff\x000\x00a\x00\n", "0\x00a\x00\n\x00", "\x000\x00a\x00\n",
	} {
		require.Equal(t, "0a\n", decodeText([]byte(saved)), "%q", saved)
	}
	checkParser(t, func(text string) (string, error) {
		raw, err := decodeHex(text)
		return string(raw), err
	}, map[string]string{"\u200b4a 4B\u00a0\n": "JK", `"0x4a"`: "J"}, "", "4a4", "4a,4b", `{"hex": "4a"}`)
}
