package spvnode

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/source/bip37"
)

// It exports eight descriptors of 1,000 keys, which are watched with a look-ahead.
func TestNewBitcoinCoreWalletFitsOneFilter(t *testing.T) {
	require.Equal(t, 1, bip37.CapacityAt(defaultRate).Parts(9440))
}
