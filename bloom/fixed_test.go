package bloom

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// These tests cover the kinds that are built from all their keys at once.

func TestFuseOfEverySmallSize(t *testing.T) {
	var keys []uint64
	for n := range uint64(700) {
		f := must(NewFuseUint64(keys, 0.004))
		require.NotContains(t, ContainsUint64Batch(nil, f, keys), false)
		require.EqualValues(t, n, f.Stats().Keys)
		keys = append(keys, n)
	}
	require.Zero(t, countFound(must(NewFuse(nil, 0.5)), numberedKeys(1, 100)))
}

func TestFuseAtEveryWidth(t *testing.T) {
	keys, strangers := numberedKeys(1, 200), numberedKeys(2, 4000)
	for width := 1; width <= 48; width++ {
		p := math.Ldexp(1, -width)
		f := roundTrip(t, must(NewFuse(keys, p)), Write)
		require.Equal(t, p, f.Stats().Rate)
		requireHolds(t, f, keys)
		require.InDelta(t, p*4000, countFound(f, strangers), 4*math.Sqrt(p*4000)+0.5, "%d bits", width)
	}
}

// Integers are not hashed first, so the layout's own mixing must cope with them.
func TestFuseOfPatternedIntegers(t *testing.T) {
	const n = 70_000 // enough to be sorted before they are summed
	for _, step := range []uint64{1, 1000, 1 << 16, 1 << 32, 1 << 46, 1<<32 + 1, math.MaxUint64} {
		keys := make([]uint64, 3*n)
		for i := range keys {
			keys[i] = uint64(i) * step
		}
		f := must(NewFuseUint64(keys[:n], 0.004))
		found := ContainsUint64Batch(nil, f, keys)
		require.False(t, slices.Contains(found[:n], false))
		hits := len(slices.DeleteFunc(found[n:], func(found bool) bool { return !found }))
		require.InEpsilon(t, 2*n/256, hits, 0.15, "step %d", step)
		require.Less(t, float64(f.Stats().Bits)/n, 9.8)
	}
}

func TestFuseCountsRepeatsOnce(t *testing.T) {
	keys := []uint64{0, 1, math.MaxUint64, 7, 8, 9}
	want := must(NewFuseUint64(keys, 0.001))
	// A cell's count wraps at 32.
	for _, copies := range []int{1, 30, 31, 32, 63, 64, 5000} {
		repeated := append(slices.Repeat(keys[:1], copies), keys...)
		before := slices.Clone(repeated)
		require.True(t, want.Equal(must(NewFuseUint64(repeated, 0.001))), "%d more", copies)
		require.Equal(t, before, repeated)
	}
}

func TestFuseAnswersInEveryFormOfKey(t *testing.T) {
	var integers, hashes []uint64
	var keys [][]byte
	var words []string
	for i := range uint64(300) {
		key := binary.LittleEndian.AppendUint64(nil, i*i)
		integers = append(integers, i*i)
		hashes = append(hashes, Hash(key))
		keys = append(keys, key)
		words = append(words, string(key))
	}
	for _, f := range []*Fuse{
		must(NewFuse(keys, 1e-6)), must(NewFuseString(words, 1e-6)), must(NewFuseHash(hashes, 1e-6)),
		must(NewFuseUint64(integers, 1e-6)),
	} {
		back := roundTrip(t, f, Write).(*Fuse)
		requireHolds(t, back, keys)
		require.NotContains(t, ContainsUint64Batch(nil, back, integers), false)
		require.NotContains(t, ContainsHashBatch(nil, back, hashes), false)
		require.Zero(t, countFound(back, numberedKeys(1, 1000)))
	}
}

func TestCascadeMatchesNoException(t *testing.T) {
	forSeeds(t, 20, func(t *testing.T, random *rand.Rand) {
		members := randomKeys(random, random.IntN(1<<random.IntN(13)))
		exceptions := randomKeys(random, random.IntN(5000))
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
		entries := map[string]uint64{}
		valueBits := random.IntN(58)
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
