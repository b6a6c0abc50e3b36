package bloom

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCompactSizeRoundTrips(t *testing.T) {
	for n, length := range map[uint64]int{0: 1, 0xfc: 1, 0xfd: 3, 0xffff: 3, 1 << 16: 5, math.MaxUint32: 5, 1 << 32: 9} {
		data := appendCompactSize(nil, n)
		require.Len(t, data, length)
		got, rest, err := cutCompactSize(append(data, 7))
		require.NoError(t, err)
		require.Equal(t, n, got)
		require.Equal(t, []byte{7}, rest)
	}
}
