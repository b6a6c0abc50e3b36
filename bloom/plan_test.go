package bloom

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
)

func TestSizingTables(t *testing.T) {
	const n = 1_000_000
	for _, row := range []struct {
		p                      float64
		bitsPerKey             string
		hashes                 int
		wholeBits, wholeHashes int
		wholeRate              string
	}{
		{0.1, "4.79", 4, 5, 3, "0.0918"},
		{0.05, "6.24", 5, 7, 3, "0.0423"},
		{0.01, "9.59", 7, 10, 5, "0.0094"},
		{0.005, "11.03", 8, 12, 5, "0.0046"},
		{0.001, "14.38", 10, 15, 8, "0.0009"},
		{0.0005, "15.82", 11, 16, 10, "0.0005"},
		{0.0001, "19.17", 14, 20, 10, "0.0001"},
	} {
		plan := must(PlanClassic(n, row.p))
		require.Equal(t, row.bitsPerKey, fmt.Sprintf("%.2f", float64(plan.Bits)/n))
		require.Equal(t, row.hashes, plan.Hashes)
		require.InEpsilon(t, math.Pow(1-math.Pow(1-1/float64(plan.Bits), float64(plan.Hashes*n)), float64(plan.Hashes)),
			plan.Rate, 1e-6)

		whole := must(PlanWholeBits(n, row.p))
		require.EqualValues(t, row.wholeBits*n, whole.Bits)
		require.Equal(t, row.wholeHashes, whole.Hashes)
		require.Equal(t, row.wholeRate, fmt.Sprintf("%.4f", whole.Rate))
	}
	require.Equal(t, 10.0, LowerBound(1.0/1024))
}

func TestPlannersAgree(t *testing.T) {
	forSeeds(t, 100, func(t *testing.T, random *rand.Rand) {
		n := 100 + random.IntN(1<<random.IntN(24))
		p := randomRate(random)
		plan := must(PlanClassic(n, p))
		require.Equal(t, n, Capacity(plan.Bits, p))
		require.Equal(t, n-1, Capacity(plan.Bits-1, p))

		power := must(PlanPowerOfTwo(n, p))
		require.Equal(t, 1, bits.OnesCount64(power.Bits))
		require.LessOrEqual(t, power.Rate, p)
		require.Greater(t, ExpectedRate(power.Bits, power.Hashes-1, n), p)
		for hashes := 1; hashes <= maxHashes; hashes++ {
			require.Greater(t, ExpectedRate(power.Bits/2, hashes, n), p)
		}
	})
	require.Zero(t, Capacity(1000, 0))
	require.Equal(t, math.MaxInt, Capacity(math.MaxUint64, 0.99))
}

func TestOneHashIsAHashedBitArray(t *testing.T) {
	f := must(NewClassicSized(100_003, 1))
	AddBatch(f, numberedKeys(1, 5000))
	require.InEpsilon(t, ExpectedRate(100_003, 1, 5000), measuredRate(f, numberedKeys(2, 50_000)), 0.1)
	for _, size := range [][2]uint64{{0, 1}, {1, 0}, {1, 65}, {bitset.MaxBits + 1, 1}} {
		_, err := NewClassicSized(size[0], int(size[1]))
		require.ErrorIs(t, err, ErrSize)
	}
}

func TestPlansForFewKeysTellTheirRealRate(t *testing.T) {
	for _, planner := range []func(int, float64) (Plan, error){PlanClassic, PlanPowerOfTwo, PlanWholeBits} {
		for _, n := range []int{1, 3, 10, 30} {
			const filters, p = 1000, 0.001
			plan := must(planner(n, p))
			mean := 0.0
			unlucky := 0
			for series := range uint64(filters) {
				f := must(NewClassicSized(plan.Bits, plan.Hashes))
				AddBatch(f, numberedKeys(series, n))
				mean += f.Stats().Rate / filters
				if f.Stats().Rate > 2*p {
					unlucky++
				}
			}
			require.InEpsilon(t, mean, plan.Rate, 0.3, "%d keys", n)
			require.Less(t, mean, 1.1*p)
			require.Less(t, unlucky, filters/20)
		}
	}
}

func TestChooseNamesTheSmallestKind(t *testing.T) {
	for _, c := range []struct {
		p     float64
		needs Needs
		want  string
	}{
		{0.01, Needs{}, "classic"},
		{1e-6, Needs{}, "cuckoo"},
		{1e-6, Needs{Merge: true}, "classic"},
		{0.01, Needs{Delete: true}, "cuckoo"},
		{1e-10, Needs{Delete: true}, "counting"},
		{0.01, Needs{Delete: true, Merge: true}, "counting"},
		{0.01, Needs{Grow: true}, "scalable"},
		{0.004, Needs{Fixed: true}, "fuse"},
		{0.01, Needs{Fixed: true, Send: true}, "fuse"},
		{1e-6, Needs{Fixed: true, Send: true}, "golomb"},
		{0.01, Needs{Send: true}, "classic"},
	} {
		require.Equal(t, c.want, must(Choose(1_000_000, c.p, c.needs))[0].Kind, "%+v", c)
	}
	for needs, want := range map[Needs]error{
		{Delete: true, Grow: true}:  errors.ErrUnsupported,
		{Merge: true, Grow: true}:   errors.ErrUnsupported,
		{Fixed: true, Delete: true}: errors.ErrUnsupported,
		{MaxBytes: 1000}:            ErrSize,
	} {
		_, err := Choose(1_000_000, 0.01, needs)
		require.ErrorIs(t, err, want)
	}
	_, err := Choose(1, 0, Needs{})
	require.ErrorIs(t, err, ErrRate)
	_, err = Choice{}.Build(nil)
	require.Error(t, err)
}

func TestChoicesAreAsPromised(t *testing.T) {
	for _, n := range []int{0, 2, 6000} {
		keys := numberedKeys(1, n)
		for _, p := range []float64{0.3, 0.01, 1e-5} {
			for _, needs := range []Needs{{Send: true}, {Delete: true}, {Grow: true}, {Fixed: true}} {
				for _, choice := range must(Choose(n, p, needs)) {
					f := must(choice.Build(slices.Concat(keys, keys[:n/100])))
					write := Write
					if choice.Compress {
						write = WriteCompressed
					}
					requireHolds(t, f, keys)
					require.Equal(t, choice.Kind, f.Stats().Kind)
					require.LessOrEqual(t, choice.Rate, 1.05*p, "%+v", choice)
					require.InDelta(t, choice.FileBytes, len(written(t, f, write)), 12+0.02*float64(choice.FileBytes), "%+v",
						choice)
					if n > 100 {
						require.InEpsilon(t, choice.Rate, f.Stats().Rate, 0.2, "%+v", choice)
					}
				}
			}
		}
	}
}

func TestSparseChoiceCompressesBest(t *testing.T) {
	const n = 10_000
	keys := numberedKeys(1, n)
	for _, p := range []float64{0.01, 0.001, 1e-5} {
		choice := must(Choose(n, p, Needs{Send: true, Merge: true}))[0]
		size := len(written(t, must(choice.Build(keys)), WriteCompressed))
		require.Less(t, float64(size), 0.93*float64(len(fileOf(t, must(NewClassic(n, p))))))
		for hashes := max(choice.Hashes-1, 1); hashes <= choice.Hashes+3; hashes++ {
			other := must(NewClassicSized(uint64(bitsForHashes(n, p, hashes)), hashes))
			AddBatch(other, keys)
			require.Less(t, float64(size), 1.005*float64(len(written(t, other, WriteCompressed))), "%d hashes at %v", hashes, p)
		}
		limited := must(Choose(n, p, Needs{Send: true, MaxBytes: 4 * n}))[0]
		require.LessOrEqual(t, limited.Bits, uint64(8*4*n))
	}
}
