package bloom

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// These tests cover the kinds that forget.

func TestRollingLosesNoneOfTheLastKeys(t *testing.T) {
	forSeeds(t, 30, func(t *testing.T, random *rand.Rand) {
		n := 1 + random.IntN(1<<random.IntN(9))
		p := math.Pow(10, -1-8*random.Float64())
		f := must(NewRolling(n, p))
		stream := make([]uint64, 6*n+10)
		for i := range stream {
			stream[i] = random.Uint64N(uint64(len(stream))) // with repeats
			f.AddUint64(stream[i])
			require.NotContains(t, ContainsUint64Batch(nil, f, stream[max(i+1-n, 0):i+1]), false)
			if random.IntN(n+5) == 0 {
				f = roundTrip(t, f, Write).(*Rolling)
			}
		}
	})
}

func TestRollingForgetsAndKeepsItsRate(t *testing.T) {
	const n, p = 4000, 0.02
	keys := numberedKeys(1, 5*n)
	strangers := numberedKeys(2, 30_000)
	f := must(NewRolling(n, p))
	AddBatch(f, keys[:2*n])
	for at := 2 * n; at < len(keys); at += n / 4 {
		rate := measuredRate(f, strangers)
		require.True(t, rate > 0.55*p && rate < 1.15*p, "rate %v", rate)
		require.Less(t, measuredRate(f, keys[:at-3*n/2]), 1.5*p)
		AddBatch(f, keys[at:at+n/4])
	}
}

func TestDecayingKeepsItsRatesFromTheStart(t *testing.T) {
	const n, miss, p = 10_000, 0.02, 0.02
	keys := numberedKeys(1, 8*n)
	strangers := numberedKeys(2, 10_000)
	f := must(NewDecaying(n, p, miss))
	AddBatch(f, keys[:n])
	for start := n; start < len(keys); start += n {
		lost := 0
		for at := start; at < start+n; at++ {
			f.Add(keys[at])
			if !f.Contains(keys[at-n]) {
				lost++
			}
		}
		require.Less(t, float64(lost)/n, 1.25*miss, "from add %d", start)
		require.Less(t, measuredRate(f, strangers), 1.25*p)
		f = roundTrip(t, f, Write).(*Decaying)
	}
	require.False(t, f.first)
}

func TestDecayingForgetsAsPredicted(t *testing.T) {
	const n = 1000
	keys := numberedKeys(1, 60*n)
	f := must(NewDecaying(n, 0.01, 0.05))
	require.InEpsilon(t, 0.05, f.MissRate(n), 0.02)
	AddBatch(f, keys[:20*n])
	for i, age := range []int{n, 2 * n} {
		lost := 0
		start := (i + 1) * 20 * n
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
	used := numberedKeys(1, 50)
	idle := numberedKeys(2, 50)
	f := must(NewDecaying(1000, 0.001, 0.01))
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
