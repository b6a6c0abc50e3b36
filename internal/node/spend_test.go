package node

import (
	"context"
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/spend"
)

func TestWorkOnAWalletLeavesTheLockFreeAndEndsWithTheNode(t *testing.T) {
	n, err := Open(Config{Params: &chaincfg.RegressionNetParams, Dir: t.TempDir()})
	require.NoError(t, err)
	_, err = WithWallet(t.Context(), n, "", func(ctx context.Context, w *spend.Wallet) (struct{}, error) {
		require.NoError(t, w.Read(func(*spend.State) { require.False(t, n.mu.TryLock(), "a read holds the lock") }))
		require.NoError(t, n.Close()) // which takes the lock
		<-ctx.Done()
		return struct{}{}, ctx.Err()
	})
	require.ErrorIs(t, err, ErrClosed)
	require.NotErrorIs(t, err, ErrInvalid)
}
