package bloom

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/simd"
)

// forLevels runs test with plain Go, and with each set of vector instructions
// that this processor has.
func forLevels(t *testing.T, test func(t *testing.T)) {
	t.Helper()
	for level := range simd.Each() {
		t.Run(level.String(), test)
	}
}

func TestBlockedPathsGiveTheSameBits(t *testing.T) {
	forSeeds(t, 60, func(t *testing.T, random *rand.Rand) {
		// Lengths keep to a range, so that some batches are all short keys.
		keys, least := make([][]byte, 1000), 2*int(random.Uint64N(16))
		for i := range keys {
			keys[i] = randomBytes(random, least+random.IntN(8))
		}
		n := 1000 + random.IntN(1000)
		var wantFile []byte
		var wantFound []bool
		for level := range simd.Each() {
			single := must(NewBlocked(n, 0.1))
			require.NoError(t, Fold(single))
			batch := single.Clone()
			AddBatch(batch, keys[:500])
			for _, key := range keys[:500] {
				single.Add(key)
			}
			var found []bool
			for _, key := range keys {
				found = append(found, single.Contains(key))
			}
			if level == simd.Go {
				wantFile, wantFound = fileOf(t, single), found
			}
			require.Equal(t, wantFile, fileOf(t, single), level)
			require.Equal(t, wantFile, fileOf(t, batch), level)
			require.Equal(t, wantFound, found, level)
			require.Equal(t, wantFound, ContainsBatch(nil, batch, keys), level)
		}
	})
}
