package bloom

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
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
	keys, f := numberedKeys(1, 200), must(NewCounting(10, 0.01))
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
	keys, f := numberedKeys(1, 500), must(NewCounting(500, 0.01))
	AddBatch(f, keys)
	for _, key := range keys[300:] {
		f.Remove(key)
	}
	require.Equal(t, must(builders["classic"](500, 0.01, keys[:300])), f.Project())
}

func TestScalableStaysUnderItsRateAsItGrows(t *testing.T) {
	forSeeds(t, 5, func(t *testing.T, random *rand.Rand) {
		keys, p := randomKeys(random, 10_000), randomRate(random)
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
			key, before := randomBytes(random, 20), f.slots.Clone()
			if err := f.Add(key); err != nil {
				require.ErrorIs(t, err, ErrFull)
				require.Equal(t, before, f.slots)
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

func TestCuckooWithWidestFingerprints(t *testing.T) {
	f := must(builders["cuckoo"](1000, 2e-9, numberedKeys(1, 1000)))
	require.EqualValues(t, 32, f.(*Cuckoo).width)
	requireHolds(t, f, numberedKeys(1, 1000))
	require.Zero(t, countFound(f, numberedKeys(2, 10_000)))
}

func TestLayeredNeverCountsTooFew(t *testing.T) {
	keys, f := numberedKeys(1, 6000), must(NewLayered(6000, 0.01, 4))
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
		keys, f := numberedKeys(1, 5000), must(NewMultiSet(10_000, 0.01, sets))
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

func TestDecayingForgetsAsPredicted(t *testing.T) {
	const n = 1000
	keys, f := numberedKeys(1, 60*n), must(NewDecaying(n, 0.01, 0.05))
	require.InEpsilon(t, 0.05, f.MissRate(n), 0.02)
	AddBatch(f, keys[:20*n])
	for i, age := range []int{n, 2 * n} {
		lost, start := 0, (i+1)*20*n
		for at := start; at < start+20*n; at++ {
			f.Add(keys[at])
			if !f.Contains(keys[at-age]) {
				lost++
			}
		}
		require.InEpsilon(t, f.MissRate(age), float64(lost)/(20*n), 0.15, "at age %d", age)
	}
	require.InDelta(t, 0.5, f.Stats().Density, 0.001)
	require.Less(t, measuredRate(f, keys[:10*n]), 0.0115)
	_, err := NewDecaying(n, 0.01, 0)
	require.ErrorIs(t, err, ErrRate)
}

func TestRecallKeepsAKeyAlive(t *testing.T) {
	used, idle, f := numberedKeys(1, 50), numberedKeys(2, 50), must(NewDecaying(1000, 0.001, 0.01))
	AddBatch(f, slices.Concat(used, idle))
	for i, key := range numberedKeys(3, 20_000) {
		f.Add(key)
		require.True(t, f.Recall(used[i%len(used)]))
	}
	for _, key := range idle {
		require.False(t, f.Recall(key))
	}
	require.Zero(t, countFound(f, idle))
}

func TestCascadeMatchesNoException(t *testing.T) {
	forSeeds(t, 20, func(t *testing.T, random *rand.Rand) {
		members, exceptions := randomKeys(random, random.IntN(1<<random.IntN(13))), randomKeys(random, random.IntN(5000))
		f := must(NewCascade(members, exceptions, randomRate(random)))
		requireHolds(t, f, members)
		require.Zero(t, countFound(f, exceptions))
	})
	keys := numberedKeys(1, 20)
	_, err := NewCascade(keys[:11], keys[10:], 0.01)
	require.ErrorContains(t, err, "both a member and an exception")
}

func TestBloomierReturnsTheStoredValues(t *testing.T) {
	forSeeds(t, 40, func(t *testing.T, random *rand.Rand) {
		entries, valueBits := map[string]uint64{}, random.IntN(58)
		for _, key := range randomKeys(random, random.IntN(1<<random.IntN(11))) {
			entries[string(key)] = random.Uint64() >> (64 - valueBits)
		}
		f := must(NewBloomier(entries, 0.01))
		require.Equal(t, f, must(NewBloomier(entries, 0.01)), "the map's order shows")
		for key, want := range entries {
			value, ok := f.Get([]byte(key))
			require.True(t, ok)
			require.Equal(t, want, value)
		}
	})
	_, err := NewBloomier(map[string]uint64{"a": math.MaxUint64}, 0.01)
	require.ErrorIs(t, err, ErrSize)
}

func TestGolombIsNearTheLowerBound(t *testing.T) {
	keys := numberedKeys(1, 5000)
	for _, p := range []float64{0.01, 0.002, 1e-6, 1e-13} {
		stats := must(NewGolomb(slices.Concat(keys, keys), p)).Stats()
		require.EqualValues(t, len(keys), stats.Keys)
		require.InDelta(t, LowerBound(p)+1.5, float64(stats.Bits)/stats.Keys, 0.1)
	}
}

func TestConcurrentAddsLoseNothing(t *testing.T) {
	keys, f := numberedKeys(1, 8000), must(NewBlocked(2000, 0.01)).Concurrent()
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
