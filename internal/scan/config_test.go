package scan

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLimitOfOneStrangerAsksForOneAnswer(t *testing.T) {
	discovering := (&Config{Mode: Bloom, MaxPeers: 1}).settings()
	require.Equal(t, 1, discovering.Want())

	named := (&Config{Mode: Bloom, MaxPeers: 1, Named: []string{"a", "b"}}).settings()
	require.Equal(t, 2, named.Want())
}
