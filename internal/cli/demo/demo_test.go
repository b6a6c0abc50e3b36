package demo

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// The command's tests run the demo. This shows that its check can fail.
func TestCheck(t *testing.T) {
	chain, wallet := testnet.Shape{Blocks: MinBlocks, Txs: MinTxs, Payments: payments, Sweeps: sweeps}.Build()
	truth := chain.Truth(wallet.Scripts()...)
	require.Len(t, truth.History, payments+sweeps)

	var found Result
	require.ErrorContains(t, check(found, truth), "true balance")
	found.Balance.Confirmed = truth.Balance
	for _, e := range truth.History {
		require.ErrorContains(t, check(found, truth), "history")
		found.History = append(found.History, spvnode.Transaction{TxID: e.TxID.String(), Net: e.Net, Height: &e.Height})
	}
	require.NoError(t, check(found, truth))
}
