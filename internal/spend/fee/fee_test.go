package fee

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/testnet"
)

func TestNewRate(t *testing.T) {
	for given, want := range map[float64]string{
		0.1:    "0.1 sat/vB",
		1:      "1 sat/vB",
		1.1:    "1.1 sat/vB",
		2.0004: "2.001 sat/vB",
		10_000: "10,000 sat/vB",
	} {
		rate, err := NewRate(given)
		require.NoError(t, err)
		require.Equal(t, want, rate.String())
	}
	for _, given := range []float64{0, -1, 0.099, 10_001, math.NaN(), math.Inf(1)} {
		_, err := NewRate(given)
		require.Error(t, err, given)
	}
}

func TestDustIsBitcoinCores(t *testing.T) {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	for kind, want := range map[testnet.Kind]int64{
		testnet.P2PKH: 546, testnet.P2SHP2WPKH: 540, testnet.P2WPKH: 294, testnet.P2WSHMultisig: 330, testnet.P2TR: 330,
	} {
		require.Equal(t, want, Dust(chain.NewWallet(kind).Script(0, 0), DustRate), kind)
	}
}

func TestAReplacementPaysForItselfAndHasTheHigherRate(t *testing.T) {
	terms := Terms{Rate: 2000, Replaced: new(Replaced)}
	terms.Replaced.Add(1000, 200)
	require.EqualValues(t, 1200, terms.For(200))
	require.EqualValues(t, 2001, terms.For(400))
	terms.Rate = 10_000
	terms.Ancestors = 7
	require.EqualValues(t, 2007, terms.For(200))
}

func TestSampleIsTheCoinbaseLessTheSubsidy(t *testing.T) {
	payment := &wire.MsgTx{
		TxIn:  []*wire.TxIn{{Witness: wire.TxWitness{make([]byte, 64)}}},
		TxOut: []*wire.TxOut{{PkScript: make([]byte, 34)}},
	}
	sample := func(height int32, payments int, claimed ...int64) Sample {
		block := &wire.MsgBlock{Transactions: append([]*wire.MsgTx{{}}, slices.Repeat([]*wire.MsgTx{payment}, payments)...)}
		for _, value := range claimed {
			block.Transactions[0].AddTxOut(&wire.TxOut{Value: value})
		}
		return NewSample(height, block, &chaincfg.RegressionNetParams)
	}
	require.Equal(t, 222, sample(149, 2, 50e8).VSize)
	require.Equal(t, 7*SatPerVB, sample(149, 2, 50e8, 222*7).Rate())
	require.Equal(t, 7*SatPerVB, sample(150, 2, 25e8+222*7).Rate())
	require.Zero(t, sample(149, 2, 1).Rate())
	require.Equal(t, MaxRate, sample(149, 2, math.MaxInt64, math.MaxInt64, math.MinInt64).Rate())
	require.Zero(t, sample(149, 0, 51e8).Fees)
}

// A fork is a chain whose blocks from a height on are its own.
type fork struct{ tip, from int32 }

func (f fork) Height() int32 { return f.tip }

func (f fork) Hash(height int32) chainhash.Hash {
	if f.from != 0 && height >= f.from {
		return chainhash.Hash{byte(height), 1}
	}
	return chainhash.Hash{byte(height)}
}

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

// sampled returns samples down from height 100. A rate of zero is an empty block.
func sampled(rates ...int64) *Samples {
	var s Samples
	for i, rate := range rates {
		height := int32(100 - i)
		s.Add(Sample{Height: height, Hash: fork{}.Hash(height), Time: noon, Fees: 100 * rate, VSize: 100})
	}
	return &s
}

func TestMissingLooksPastEmptyBlocks(t *testing.T) {
	require.Equal(t, []int32{100, 99, 98, 97, 96}, sampled().Missing(fork{tip: 100}, noon))
	require.Equal(t, []int32{95, 94}, sampled(3, 0, 4, 0, 5).Missing(fork{tip: 100}, noon))
	require.Equal(t, []int32{101}, sampled(1, 2, 3, 4, 5).Missing(fork{tip: 101}, noon))
	require.Equal(t, []int32{100, 99}, sampled(1, 2, 3, 4, 5).Missing(fork{tip: 100, from: 99}, noon))
	require.Empty(t, sampled(make([]int64, blocksSearched)...).Missing(fork{tip: 100}, noon))
	require.Empty(t, sampled(1).Missing(fork{tip: 100}, noon.Add(MaxAge+time.Second)))
	require.Equal(t, []int32{2, 1}, sampled().Missing(fork{tip: 2}, noon))
}

func TestEstimate(t *testing.T) {
	rates := func(s *Samples, chain fork, at time.Time, filters ...int64) [4]Rate {
		e := s.Estimate(chain, filters, at)
		return [4]Rate{e.Fast / 1000, e.Normal / 1000, e.Slow / 1000, e.Floor / 1000}
	}
	s := sampled(8, 0, 30, 5, 9, 2, 500)
	chain := fork{tip: 100}
	require.Equal(t, [4]Rate{30, 8, 2, 1}, rates(s, chain, noon))
	require.Equal(t, [4]Rate{30, 8, 6, 6}, rates(s, chain, noon, 6000, 900_000, 9_170_997, -1),
		"a syncing peer, and one of two others, move nothing")
	require.Equal(t, [4]Rate{60, 60, 60, 900}, rates(s, chain, noon, 900_000), "a lone peer can only double the rate")
	require.Equal(t, [4]Rate{500, 5, 2, 1}, rates(s, fork{tip: 100, from: 98}, noon), "undone blocks do not count")
	require.Equal(t, [4]Rate{0, 0, 0, 6}, rates(s, chain, noon.Add(MaxAge+time.Second), 6000), "a floor is no estimate")
	require.Equal(t, [4]Rate{0, 0, 0, 1}, rates(s, fork{tip: 100 + blocksSearched}, noon))
}

func TestAnEstimateIsBelowOneOnlyWherePeersRelayThat(t *testing.T) {
	var s Samples
	s.Add(Sample{Height: 100, Hash: fork{}.Hash(100), Time: noon, Fees: 40, VSize: 100})
	normal := func(filters ...int64) Rate { return s.Estimate(fork{tip: 100}, filters, noon).Normal }
	require.Equal(t, []Rate{1000, 1000, 400, 1000}, []Rate{normal(), normal(1000), normal(100), normal(100, 1000, 1000)})
}

func TestSamplesAreStored(t *testing.T) {
	data, err := sampled(3, 0, 4).Encode()
	require.NoError(t, err)
	require.Equal(t, *sampled(3, 0, 4), DecodeSamples(data))
	require.Zero(t, DecodeSamples(data[:len(data)/2]))
	require.Zero(t, DecodeSamples([]byte(`{"Version":2,"Samples":[{}]}`)))
}
