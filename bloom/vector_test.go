package bloom

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/cuckoo"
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
		keys := make([][]byte, 1000)
		integers := make([]uint64, 1000)
		least := 2 * random.IntN(16)
		for i := range keys {
			keys[i] = randomBytes(random, least+random.IntN(8))
			integers[i] = random.Uint64()
		}
		// These give a key one to three lines. The filter is crowded, so that
		// strangers get past some of theirs.
		size := [...]struct {
			n int
			p float64
		}{{1000, 0.1}, {300, 1e-5}, {200, 1e-10}}[random.IntN(3)]
		n := size.n + random.IntN(size.n)
		added := random.IntN(600)

		var wantFile []byte
		var wantFound []bool
		for level := range simd.Each() {
			single := must(NewBlocked(n, size.p))
			require.NoError(t, Fold(single))
			batch := single.Clone()
			concurrent := single.Concurrent()
			AddBatch(batch, keys[:added])
			AddUint64Batch(batch, integers[:added])
			AddHashBatch(batch, integers[:added])
			for _, f := range []interface {
				Adder
				AddHash(uint64)
				AddUint64(uint64)
			}{single, concurrent} {
				for i := range added {
					f.Add(keys[i])
					f.AddUint64(integers[i])
					f.AddHash(integers[i])
				}
			}
			found := make([]bool, 3*len(keys))
			for i, key := range keys {
				found[i] = single.Contains(key)
				found[1000+i] = single.ContainsUint64(integers[i])
				found[2000+i] = single.ContainsHash(integers[i])
			}
			if level == simd.Go {
				wantFile = fileOf(t, single)
				wantFound = found
			}
			require.Equal(t, wantFound, found, level)
			for _, f := range []HashFilter{single, batch, concurrent} {
				require.Equal(t, wantFile, fileOf(t, f), level)
				require.Equal(t, wantFound,
					ContainsHashBatch(ContainsUint64Batch(ContainsBatch(nil, f, keys), f, integers), f, integers), level)
			}
		}
	})
}

func TestCuckooPathsGiveTheSameBits(t *testing.T) {
	keys := numberedKeys(1, 3000)
	for width := cuckoo.MinWidth; width <= 17; width++ {
		var want Filter
		for level := range simd.Each() {
			f := must(builders["cuckoo"](2000, math.Ldexp(8, -width), keys[:2000])).(*Cuckoo)
			// Removing leaves gaps before the slots in use.
			for _, key := range keys[:500] {
				require.True(t, f.Remove(key))
			}
			must(f.AddBatch(keys[2000:2500]))
			if level == simd.Go {
				want = f
			}
			require.True(t, want.Equal(f), "%v, %d bits", level, width)
			require.Equal(t, ContainsBatch(nil, want, keys), ContainsBatch(nil, f, keys))
		}
	}
}
