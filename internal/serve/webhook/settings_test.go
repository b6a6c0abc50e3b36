package webhook

import (
	"bytes"
	"encoding/base64"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
)

func TestURLsAreSplitOnlyWhereAnotherBegins(t *testing.T) {
	for text, want := range map[string][]Config{
		"http://a.invalid/x,y?k=v":                 {{URL: "http://a.invalid/x,y?k=v"}},
		"http://a.invalid/?to=x,http://b.invalid":  {{URL: "http://a.invalid/?to=x,http://b.invalid"}},
		"http://a.invalid,https://b.invalid":       {{URL: "http://a.invalid"}, {URL: "https://b.invalid"}},
		"http://a.invalid/?k=v b=http://b.invalid": {{URL: "http://a.invalid/?k=v"}, {Name: "b", URL: "http://b.invalid"}},
		"http://a.invalid http://a.invalid":        {{URL: "http://a.invalid"}},
	} {
		var s Settings
		require.NoError(t, s.AddURLs(text), text)
		configs, err := s.Configs()
		require.NoError(t, err)
		assert.Equal(t, want, configs, text)
	}
}

func TestSecretsAndTypesAreSharedOrOwn(t *testing.T) {
	long := bytes.Repeat([]byte("k"), 64)
	encoded := base64.StdEncoding.EncodeToString(long)
	var s Settings
	require.NoError(t, s.AddURLs("http://a.invalid shop=http://b.invalid"))
	require.NoError(t, s.AddSecrets("YWI=")) // not a name with nothing after it
	require.NoError(t, s.AddSecrets("shop=whsec_"+encoded[:76]+"\n"+encoded[76:]))
	require.NoError(t, s.AddTypes("shop=order, Settled"))
	configs, err := s.Configs()
	require.NoError(t, err)
	assert.Equal(t, []Config{
		{URL: "http://a.invalid", Secrets: [][]byte{[]byte("ab")}},
		{Name: "shop", URL: "http://b.invalid", Secrets: [][]byte{long}, Types: []spvnode.EventType{"order", "settled"}},
	}, configs)
	assert.True(t, configs[0].HasShortSecret())
	assert.False(t, configs[1].HasShortSecret())

	require.NoError(t, s.AddTypes("shpo=tip"))
	_, err = s.Configs()
	assert.ErrorContains(t, err, "no webhook has that name")
}

func TestBadSettingsAreRefused(t *testing.T) {
	for _, text := range []string{
		"", "127.0.0.1:80", "file:///x", "http://", "http://a b/", "http://shop.invalid:/paid", "2=http://a.invalid",
		"a=http://a.invalid a=http://b.invalid",
	} {
		assert.Error(t, new(Settings).AddURLs(text), text)
	}
	for _, text := range []string{"whsec_", "not base64", ",", "shop=!"} {
		assert.Error(t, new(Settings).AddSecrets(text), text)
	}
	for _, text := range []string{"paid", "tip,", "shop="} {
		assert.Error(t, new(Settings).AddTypes(text), text)
	}
}
