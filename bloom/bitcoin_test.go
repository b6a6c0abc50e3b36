package bloom

import (
	"testing"

	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/stretchr/testify/require"
)

func TestAgreesWithBtcutil(t *testing.T) {
	var keys [][]byte
	for i := range 100 {
		keys = append(keys, []byte("the quick brown fox jumps over the lazy dog, and then it does so again and again and again and once more")[:i])
	}
	size, hashes, err := PlanBIP37(100, 1e-5)
	require.NoError(t, err)
	ours, err := NewBIP37(size, hashes, 7)
	require.NoError(t, err)
	theirs := btcbloom.NewFilter(100, 7, 1e-5, 0)
	for _, key := range keys {
		ours.Add(key)
		theirs.Add(key)
	}
	require.Equal(t, theirs.MsgFilterLoad().Filter, ours.Bytes())

	set, err := gcs.BuildGCSFilter(19, 784931, [16]byte{1}, keys[:50])
	require.NoError(t, err)
	filter, err := set.NBytes()
	require.NoError(t, err)
	all, err := NewMatcher(keys[:50]).MatchAll([16]byte{1}, filter)
	require.NoError(t, err)
	require.True(t, all)
	some, err := NewMatcher(keys[50:]).MatchAny([16]byte{1}, filter)
	require.NoError(t, err)
	require.False(t, some)
}
