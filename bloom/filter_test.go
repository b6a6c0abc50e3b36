package bloom

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/lines"
)

func TestUnionEqualsAddingBoth(t *testing.T) {
	forKinds(t, mergingKinds, func(t *testing.T, _ string, build builder) {
		forSeeds(t, 10, func(t *testing.T, random *rand.Rand) {
			// A multiple of 7 keeps each key in the same set of a multi-set.
			keys := randomKeys(random, 700)
			cut := 7 * random.IntN(100)
			p := randomRate(random)
			union := must(build(700, p, keys[:cut]))
			require.NoError(t, Union(union, must(build(700, p, keys[cut:]))))
			requireHolds(t, union, keys)
			require.Equal(t, must(build(700, p, keys)), union)
		})
	})
}

func TestIntersectKeepsTheCommonKeys(t *testing.T) {
	keys := numberedKeys(1, 2100)
	forKinds(t, mergingKinds, func(t *testing.T, _ string, build builder) {
		common := must(build(1400, 0.01, keys[:1400]))
		require.NoError(t, Intersect(common, must(build(1400, 0.01, keys[700:]))))
		requireHolds(t, common, keys[700:1400])
		require.Less(t, countFound(common, slices.Concat(keys[:700], keys[1400:])), 30)
	})
}

func TestUnlikeFiltersDoNotMerge(t *testing.T) {
	folded := must(NewClassicSized(1001, 3))
	require.NoError(t, Fold(folded))
	for name, pair := range map[string][2]Filter{
		"kind":   {must(NewClassic(100, 0.01)), must(NewPartitioned(100, 0.01))},
		"size":   {must(NewClassic(100, 0.01)), must(NewClassic(101, 0.01))},
		"hashes": {must(NewClassicSized(100, 2)), must(NewClassicSized(100, 3))},
		"tweak":  {must(NewBIP37(10, 2, 1)), must(NewBIP37(10, 2, 2))},
		"folds":  {folded, must(NewClassicSized(501, 3))},
	} {
		require.ErrorIs(t, Union(pair[0], pair[1]), ErrUnlike, name)
		require.ErrorIs(t, Intersect(pair[0], pair[1]), ErrUnlike, name)
	}
}

func TestUnsupportedOperationsSaySo(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		f := must(build(100, 0.01, numberedKeys(1, 100)))
		require.Equal(t, !slices.Contains(mergingKinds, name), errors.Is(Union(f, f), errors.ErrUnsupported))
		require.Equal(t, !slices.Contains(foldableKinds, name), errors.Is(Fold(f), errors.ErrUnsupported))
	})
}

func TestFoldKeepsEveryKeyToTheEnd(t *testing.T) {
	forKinds(t, foldableKinds, func(t *testing.T, name string, build builder) {
		forSeeds(t, 10, func(t *testing.T, random *rand.Rand) {
			keys := randomKeys(random, 40)
			f := must(build(1000+random.IntN(3000), randomRate(random), keys[:20]))
			for added := 20; ; added++ {
				before := f.Stats()
				if err := Fold(f); err != nil {
					require.ErrorIs(t, err, ErrSize)
					require.Equal(t, before, f.Stats())
					require.True(t, name == "bip37" || (before.Rate > 0 && before.Bits <= lines.Bits))
					return
				}
				require.InDelta(t, before.Bits/2, f.Stats().Bits, lines.Bits/2)
				f.(Adder).Add(keys[added])
				requireHolds(t, f, keys[:added+1])
				f = roundTrip(t, f, Write)
			}
		})
	})
}

func TestFoldedRateIsAsPredicted(t *testing.T) {
	forKinds(t, foldableKinds, func(t *testing.T, _ string, build builder) {
		f := must(build(10_001, 0.01, numberedKeys(1, 5000)))
		require.NoError(t, Fold(f))
		require.InEpsilon(t, 0.01, f.Stats().Rate, 0.15)
		require.InEpsilon(t, 0.01, measuredRate(f, numberedKeys(2, 60_000)), 0.15)
	})
}

func TestFoldEqualsBuildingAtHalfTheSize(t *testing.T) {
	for _, pair := range [][2]Adder{
		{must(NewClassicSized(4000, 5)), must(NewClassicSized(1000, 5))},
		{must(NewBIP37(500, 5, 9)), must(NewBIP37(125, 5, 9))},
	} {
		AddBatch(pair[0], numberedKeys(1, 100))
		AddBatch(pair[1], numberedKeys(1, 100))
		require.NoError(t, errors.Join(Fold(pair[0]), Fold(pair[0])))
		require.Equal(t, pair[1], pair[0])
	}
}

func TestContainsBatchAppends(t *testing.T) {
	keys := numberedKeys(1, 201)
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		f := must(build(100, 0.1, keys[:100]))
		want := []bool{false}
		for _, key := range keys {
			want = append(want, f.Contains(key))
		}
		require.Equal(t, want, ContainsBatch([]bool{false}, f, keys))
	})
}
