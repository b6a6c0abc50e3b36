package testnet_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/testnet"
)

func TestPayAddress(t *testing.T) {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	for _, kind := range testnet.Kinds() {
		wallet := chain.NewWallet(kind)
		for _, text := range []string{wallet.Address(0, 0), "bitcoin:" + wallet.Address(0, 1) + "?label=x"} {
			tx, err := chain.PayAddress(text, 5000)
			require.NoError(t, err)
			chain.Mine(tx)
		}
		require.EqualValues(t, 10_000, chain.Truth(wallet.Scripts()...).Balance, kind)
	}
	for _, text := range []string{"", "nonsense", "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4",
		"1BvBMSEYstWetqTFn5Au4m4GFg7xJaNVN2"} {
		_, err := chain.PayAddress(text, 5000)
		require.ErrorContains(t, err, "not an address on regtest", text)
	}
	for _, value := range []int64{-1, 1, 1000e8} {
		_, err := chain.PayAddress(chain.NewWallet(testnet.P2WPKH).Address(0, 0), value)
		require.ErrorContains(t, err, "the chain can pay from")
	}
}
