package testnet

import (
	"errors"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestBitcoindFollowsAChain(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	node, err := StartBitcoind(ctx, BitcoindOptions{CFilters: true})
	if errors.Is(err, ErrNoBitcoind) {
		t.Skip(err)
	}
	require.NoError(t, err)
	defer node.Close()

	chain := NewChain(ChainOptions{Seed: 1})
	wallet := chain.NewWallet(P2WPKH)
	undone, pending := chain.Pay(wallet.Script(0, 0), 50_000), chain.Pay(wallet.Script(0, 1), 60_000)
	chain.MineAmong(5, undone)
	require.NoError(t, node.Sync(ctx, chain))
	chain.Reorg(1)
	require.NoError(t, chain.Broadcast(pending))
	block, err := node.MineMempool(ctx, chain)
	require.NoError(t, err)
	require.Len(t, block.Transactions, 3)

	hash, height, err := node.Tip(ctx)
	require.NoError(t, err)
	require.Equal(t, block.BlockHash(), hash)
	require.EqualValues(t, BaseHeight+3, height)
	var filter struct{ Filter string }
	require.NoError(t, node.Call(ctx, &filter, "getblockfilter", hash.String()))
	require.NotEmpty(t, filter.Filter)

	chain.Mine(&wire.MsgTx{TxIn: pending.TxIn, TxOut: undone.TxOut})
	require.ErrorContains(t, node.Sync(ctx, chain), "bad-txns")
}

func TestMissingBitcoindIsToldApart(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	_, err := StartBitcoind(t.Context(), BitcoindOptions{})
	require.ErrorIs(t, err, ErrNoBitcoind)
}
