package bloom

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/cuckoo"
	"github.com/spvnode/spvnode/bloom/internal/lines"
)

// These tests cover what is particular to one kind.

func TestRemovingKeysLosesNoOthers(t *testing.T) {
	forKinds(t, []string{"counting", "cuckoo"}, func(t *testing.T, _ string, build builder) {
		forSeeds(t, 20, func(t *testing.T, random *rand.Rand) {
			keys := randomKeys(random, 1000)
			f := must(build(len(keys), randomRate(random), keys))
			remove := f.(interface{ Remove([]byte) bool }).Remove
			for len(keys) > 0 {
				for _, key := range keys[:200] {
					require.True(t, remove(key))
				}
				keys = keys[200:]
				requireHolds(t, f, keys)
			}
			require.Zero(t, f.Stats().Density)
			require.False(t, remove([]byte("stranger")))
		})
	})
}

func TestCountersStickAtTheirMaximum(t *testing.T) {
	keys := numberedKeys(1, 200)
	f := must(NewCounting(10, 0.01))
	for i := 1; i <= 20; i++ {
		f.Add(keys[0])
		require.GreaterOrEqual(t, f.Count(keys[0]), min(i, 15))
	}
	AddBatch(f, keys)
	require.NoError(t, Union(f, f.Clone()))
	require.NoError(t, Fold(f))
	for range 50 {
		f.Remove(keys[0])
	}
	require.Equal(t, 15, f.Count(keys[0]))
	requireHolds(t, f, keys)
}

func TestCountingProjectsToClassic(t *testing.T) {
	keys := numberedKeys(1, 500)
	f := must(NewCounting(500, 0.01))
	AddBatch(f, keys)
	for _, key := range keys[300:] {
		f.Remove(key)
	}
	require.Equal(t, must(builders["classic"](500, 0.01, keys[:300])), f.Project())
}

func TestScalableStaysUnderItsRateAsItGrows(t *testing.T) {
	forSeeds(t, 5, func(t *testing.T, random *rand.Rand) {
		keys := randomKeys(random, 10_000)
		p := randomRate(random)
		f := must(NewScalable(random.IntN(50), p))
		for n := 0; n < len(keys); n += 1000 {
			AddBatch(f, keys[n:n+1000])
			f = roundTrip(t, f, Write).(*Scalable)
			require.Less(t, f.Stats().Rate, p)
		}
		require.Greater(t, len(f.stages), 5)
		requireHolds(t, f, keys)
	})
}

func TestFailedCuckooAddChangesNothing(t *testing.T) {
	forSeeds(t, 30, func(t *testing.T, random *rand.Rand) {
		n := random.IntN(1 << random.IntN(12))
		f := must(NewCuckoo(n, randomRate(random)))
		var stored [][]byte
		for failures := 0; failures < 10; {
			key := randomBytes(random, 20)
			before := f.Clone()
			if err := f.Add(key); err != nil {
				require.ErrorIs(t, err, ErrFull)
				require.True(t, before.Equal(f))
				require.GreaterOrEqual(t, len(stored), n, "full before its planned size")
				failures++
			} else {
				stored = append(stored, key)
			}
		}
		requireHolds(t, f, stored)
		require.EqualValues(t, len(stored), f.Stats().Keys)
	})
}

func TestCuckooAtEveryWidth(t *testing.T) {
	keys, strangers := numberedKeys(1, 1000), numberedKeys(2, 10_000)
	for width := cuckoo.MinWidth; width <= cuckoo.MaxWidth; width++ {
		p := math.Ldexp(8, -width)
		f := must(builders["cuckoo"](1000, p, keys)).(*Cuckoo)
		require.EqualValues(t, width, f.table.Width)
		requireHolds(t, f, keys)
		require.Less(t, measuredRate(f, strangers), p+0.0005)
		for _, key := range keys {
			require.True(t, f.Remove(key))
		}
		require.Zero(t, f.table.Bits.Ones())
	}
}

func TestLayeredNeverCountsTooFew(t *testing.T) {
	keys := numberedKeys(1, 6000)
	f := must(NewLayered(6000, 0.01, 4))
	for i, key := range keys {
		for sight := 1; sight <= i%6; sight++ {
			require.GreaterOrEqual(t, f.Observe(key), min(sight, 4))
		}
	}
	tooHigh := 0
	for i, key := range keys {
		require.GreaterOrEqual(t, f.Count(key), min(i%6, 4))
		tooHigh += min(f.Count(key)-min(i%6, 4), 1)
	}
	require.Less(t, tooHigh, 60)
	_, err := NewLayered(1, 0.01, 0)
	require.ErrorIs(t, err, ErrSize)
}

func TestMultiSetNamesTheSets(t *testing.T) {
	for _, sets := range []int{1, 2, 63, 64} {
		keys := numberedKeys(1, 5000)
		f := must(NewMultiSet(10_000, 0.01, sets))
		wrong := 0
		for i, key := range keys {
			require.NoError(t, f.Add(key, i%sets))
			require.NoError(t, f.Add(key, sets-1))
		}
		for i, key := range keys {
			want := uint64(1)<<(i%sets) | 1<<(sets-1)
			require.Equal(t, want, f.Sets(key)&want)
			wrong += int(min(f.Sets(key)&^want, 1))
		}
		require.Less(t, wrong, 75)
		require.ErrorIs(t, f.Add(nil, sets), ErrSize)
		require.ErrorIs(t, f.Add(nil, -1), ErrSize)
	}
	_, err := NewMultiSet(1, 0.01, 65)
	require.ErrorIs(t, err, ErrSize)
}

func TestConcurrentAddsLoseNothing(t *testing.T) {
	keys := numberedKeys(1, 8000)
	f := must(NewBlocked(2000, 0.01)).Concurrent()
	var adders sync.WaitGroup
	var lost atomic.Int64
	for share := range slices.Chunk(keys, 1000) {
		adders.Go(func() {
			AddBatch(f, share)
			lost.Add(int64(2*len(share) - countFound(f, share) - countFound(f.Snapshot(), share)))
		})
	}
	adders.Wait()
	require.Zero(t, lost.Load())
	require.Equal(t, must(builders["blocked"](2000, 0.01, keys)), f.Snapshot())
}

func TestBlockedStaysNearClassicInSize(t *testing.T) {
	const n = 100_000
	for p := 0.1; p > 1e-13; p /= 1.7 {
		count, _, err := blockedSize(n, p)
		require.NoError(t, err)
		require.Less(t, float64(count*lines.Bits), 1.31*float64(must(PlanClassic(n, p)).Bits), "at %v", p)
	}
}

func TestBlockedWithTwoLinesMeetsItsRate(t *testing.T) {
	const n, p, strangers = 20_000, 4e-5, 5_000_000
	f := must(NewBlocked(n, p))
	require.Equal(t, 16, f.Stats().Hashes)
	for key := range uint64(n) {
		f.AddUint64(key)
	}
	hits := 0
	for key := range uint64(strangers) {
		if f.ContainsUint64(n + key) {
			hits++
		}
	}
	require.InEpsilon(t, p, f.Stats().Rate, 0.1)
	require.InEpsilon(t, p*strangers, hits, 0.25)
}
