package bloom

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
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
		require.InEpsilon(t, math.Pow(1-math.Pow(1-1/float64(plan.Bits), float64(plan.Hashes*n)), float64(plan.Hashes)), plan.Rate, 1e-6)

		whole := must(PlanWholeBits(n, row.p))
		require.EqualValues(t, row.wholeBits*n, whole.Bits)
		require.Equal(t, row.wholeHashes, whole.Hashes)
		require.Equal(t, row.wholeRate, fmt.Sprintf("%.4f", whole.Rate))
	}
	require.Equal(t, 10.0, LowerBound(1.0/1024))
}

func TestPlannersAgree(t *testing.T) {
	forSeeds(t, 100, func(t *testing.T, random *rand.Rand) {
		n, p := 1+random.IntN(1<<random.IntN(24)), randomRate(random)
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
