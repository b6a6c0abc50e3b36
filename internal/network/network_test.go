package network

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestEachPublicNetworkHasRecentFacts(t *testing.T) {
	for params, least := range map[*chaincfg.Params]int32{
		&chaincfg.MainNetParams: 930_000, &chaincfg.TestNet3Params: 4_800_000,
		&chaincfg.TestNet4Params: 120_000, &chaincfg.SigNetParams: 290_000,
	} {
		var height int32
		for _, point := range Checkpoints(params) {
			require.Greater(t, point.Height, height, params.Name)
			require.Negative(t, blockchain.HashToBig(point.Hash).Cmp(params.PowLimit), "%s at %d", params.Name, point.Height)
			height = point.Height
		}
		require.Greater(t, height, least, params.Name)
		require.Positive(t, MinimumWork(params).Sign(), params.Name)
		require.GreaterOrEqual(t, len(Seeds(params)), 2, params.Name)
	}
	regtest := &chaincfg.RegressionNetParams
	require.Zero(t, MinimumWork(regtest).Sign())
	require.Empty(t, Checkpoints(regtest))
	require.Empty(t, Seeds(regtest))
}

func TestSeedsThatCoreDroppedAreNotAsked(t *testing.T) {
	for _, seed := range Seeds(&chaincfg.MainNetParams) {
		require.NotRegexp(t, "sipa|dashjr|bitnodes", seed.Host)
	}
	own := chaincfg.MainNetParams
	own.DNSSeeds = []chaincfg.DNSSeed{{Host: "a.test", HasFiltering: true}, {Host: "b.test"}}
	require.Equal(t, []Seed{{"a.test", UsualFilters}, {Host: "b.test"}}, Seeds(&own))
}

func TestSeedIsAskedOnlyWhatItAnswers(t *testing.T) {
	const blocks = wire.SFNodeNetwork
	const bloom = wire.SFNodeBloom
	const compact = wire.SFNodeCF
	for _, c := range []struct {
		filters      []wire.ServiceFlag
		wanted, want wire.ServiceFlag
	}{
		{UsualFilters, blocks, 0x9},
		{UsualFilters, blocks | bloom, 0xd},
		{UsualFilters, blocks | compact, 0x49},
		{UsualFilters, wire.SFNodeNetworkLimited | compact, 0x49},
		{UsualFilters, blocks | bloom | compact, 0x49},
		{noCompactFilters, blocks | bloom | compact, 0xd},
		{noCompactFilters, blocks | compact, 0x9},
		{segwitOnly, blocks | bloom, 0x9},
		{nil, blocks, 0},
	} {
		got, ok := Seed{Filters: c.filters}.Filter(c.wanted)
		require.Equal(t, c.want, got, "for %v", c.wanted)
		require.Equal(t, c.want != 0, ok)
	}
}

func TestCustomSignet(t *testing.T) {
	// The example of BIP325, whose magic bytes are 7e c6 53 a5.
	const challenge = "512103ad5e0edad18cb1f0fc0d28a3d4f1f3e445640337489abb10404f2d1e086be43051ae"
	params, err := CustomSignet(strings.ToUpper(challenge))
	require.NoError(t, err)
	require.EqualValues(t, 0xa553c67e, params.Net)
	require.Equal(t, "signet-"+challenge, params.Name)
	require.Empty(t, Checkpoints(params))
	require.Zero(t, MinimumWork(params).Sign())

	params, err = CustomSignet(hex.EncodeToString(chaincfg.DefaultSignetChallenge))
	require.NoError(t, err)
	require.Same(t, &chaincfg.SigNetParams, params)

	for _, bad := range []string{"", "5", "../x", strings.Repeat("51", maxChallenge+1)} {
		_, err = CustomSignet(bad)
		require.ErrorContains(t, err, "hexadecimal")
	}
}
