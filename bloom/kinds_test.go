package bloom

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// numberedKeys returns n distinct keys that differ in only a few bits, which is
// harder on a hash than random ones. Series do not overlap.
func numberedKeys(series uint64, n int) [][]byte {
	keys, data := make([][]byte, n), make([]byte, 20*n)
	for i := range keys {
		keys[i] = data[20*i:][:20]
		binary.LittleEndian.PutUint64(keys[i], series)
		binary.LittleEndian.PutUint64(keys[i][8:], uint64(i))
	}
	return keys
}

// forSeeds runs a property on fixed seeds, and names the one that fails.
func forSeeds(t *testing.T, seeds uint64, property func(t *testing.T, random *rand.Rand)) {
	t.Helper()
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { property(t, rand.New(rand.NewPCG(seed, 1))) })
	}
}

func randomBytes(random *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	return data
}

// randomKeys returns n distinct keys of mixed lengths.
func randomKeys(random *rand.Rand, n int) [][]byte {
	keys := make([][]byte, n)
	for i := range keys {
		keys[i] = randomBytes(random, 8+random.IntN(40))
	}
	return keys
}

func randomRate(random *rand.Rand) float64 { return 0.3 * math.Pow(10, -4*random.Float64()) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// builder returns a filter sized for n keys at rate p that holds keys.
type builder func(n int, p float64, keys [][]byte) (Filter, error)

func adding[F Adder](create func(int, float64) (F, error)) builder {
	return func(n int, p float64, keys [][]byte) (Filter, error) {
		f, err := create(n, p)
		if err == nil {
			AddBatch(f, keys)
		}
		return f, err
	}
}

var builders = map[string]builder{
	"bip37": adding(func(n int, p float64) (*BIP37, error) {
		size, hashes, err := PlanBIP37(n, p)
		if err != nil {
			return nil, err
		}
		return NewBIP37(size+size%2, hashes, 5)
	}),
	"classic":     adding(NewClassic),
	"partitioned": adding(NewPartitioned),
	"blocked":     adding(NewBlocked),
	"concurrent":  adding(NewConcurrentBlocked),
	"counting":    adding(NewCounting),
	"scalable":    adding(func(n int, p float64) (*Scalable, error) { return NewScalable(min(n, max(n/20, 0)), p) }),
	"layered":     adding(func(n int, p float64) (*Layered, error) { return NewLayered(n, p, 2) }),
	"decaying":    adding(func(n int, p float64) (*Decaying, error) { return NewDecaying(n, p, 0.01) }),
	"rolling":     adding(NewRolling),
	"cuckoo": func(n int, p float64, keys [][]byte) (Filter, error) {
		f, err := NewCuckoo(n, p)
		for i := 0; err == nil && i < len(keys); i++ {
			err = f.Add(keys[i])
		}
		return f, err
	},
	"multiset": func(n int, p float64, keys [][]byte) (Filter, error) {
		f, err := NewMultiSet(n, p, 7)
		for i := 0; err == nil && i < len(keys); i++ {
			err = f.Add(keys[i], i%7)
		}
		return f, err
	},
	"cascade": func(_ int, p float64, keys [][]byte) (Filter, error) {
		return NewCascade(keys, numberedKeys(99, 3*len(keys)), p)
	},
	"bloomier": func(_ int, p float64, keys [][]byte) (Filter, error) {
		entries := map[string]uint64{}
		for i, key := range keys {
			entries[string(key)] = uint64(i % 16)
		}
		return NewBloomier(entries, p)
	},
	"fuse":   func(_ int, p float64, keys [][]byte) (Filter, error) { return NewFuse(keys, p) },
	"golomb": func(_ int, p float64, keys [][]byte) (Filter, error) { return NewGolomb(keys, p) },
}

var (
	plainKinds    = []string{"bip37", "classic", "partitioned", "blocked", "multiset"}
	mergingKinds  = append([]string{"counting"}, plainKinds...)
	foldableKinds = []string{"bip37", "classic", "partitioned", "blocked", "counting"}
)

// forKinds runs test on the named kinds, or on all.
func forKinds(t *testing.T, names []string, test func(t *testing.T, name string, build builder)) {
	t.Helper()
	for name, build := range builders {
		if names == nil || slices.Contains(names, name) {
			t.Run(name, func(t *testing.T) { test(t, name, build) })
		}
	}
}

func countFound(f Filter, keys [][]byte) (n int) {
	for _, found := range ContainsBatch(nil, f, keys) {
		if found {
			n++
		}
	}
	return n
}

func requireHolds(t *testing.T, f Filter, keys [][]byte) {
	t.Helper()
	require.Equal(t, len(keys), countFound(f, keys), "false negatives")
}

func measuredRate(f Filter, strangers [][]byte) float64 {
	return float64(countFound(f, strangers)) / float64(len(strangers))
}

func fileOf(t testing.TB, f Filter) []byte {
	t.Helper()
	return written(t, f, Write)
}

func TestNoFalseNegatives(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		forSeeds(t, 12, func(t *testing.T, random *rand.Rand) {
			keys := append(randomKeys(random, random.IntN(1<<random.IntN(11))), nil, []byte{0})
			n := len(keys)
			if name == "decaying" {
				n *= 4 // it has not begun to forget
			}
			requireHolds(t, must(build(n, randomRate(random), keys)), keys)
		})
	})
}

func TestMeasuredRateIsNearPredicted(t *testing.T) {
	const n = 8000
	strangers := numberedKeys(2, 200_000)
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		keys := numberedKeys(1, n)
		if name == "decaying" {
			keys = numberedKeys(1, 8*n)
		}
		if name == "rolling" {
			keys = numberedKeys(1, 3*n/2)
		}
		for _, p := range []float64{0.1, 0.01, 0.003} {
			f := must(build(n, p, keys))
			measured := measuredRate(f, strangers[:int(600/p)])
			require.InEpsilon(t, f.Stats().Rate, measured, 0.15, "at %v", p)
			require.Less(t, measured, 1.15*p)
			// These kinds step their rate by whole bits, or keep some for later.
			if slices.Contains([]string{"cuckoo", "fuse", "bloomier", "decaying", "scalable"}, name) {
				require.Greater(t, measured, 0.4*p)
			} else {
				require.Greater(t, measured, 0.8*p)
			}
		}
	})
}

// Plain double hashing fails this by far: in a small array its probes repeat.
func TestSmallFiltersReachLowRates(t *testing.T) {
	strangers := numberedKeys(0, 20_000)
	forKinds(t, []string{"classic", "partitioned"}, func(t *testing.T, _ string, build builder) {
		hits := 0
		for series := range uint64(50) {
			hits += countFound(must(build(20, 1e-7, numberedKeys(1+series, 20))), strangers)
		}
		require.LessOrEqual(t, hits, 2)
	})
}

func TestTinyFiltersMeetTheirRate(t *testing.T) {
	const filters, p = 100, 1e-4
	strangers := uint64(10_000)
	if testing.Short() {
		strangers /= 4
	}
	names := []string{"classic", "partitioned", "blocked", "counting", "layered", "multiset", "rolling", "fuse"}
	forKinds(t, names, func(t *testing.T, _ string, build builder) {
		for _, n := range []int{1, 3, 10} {
			hits := 0
			for series := range uint64(filters) {
				f := must(build(n, p, numberedKeys(series, n)))
				for key := range strangers {
					if f.ContainsUint64(series*strangers + key) {
						hits++
					}
				}
			}
			expected := p * filters * float64(strangers)
			require.Less(t, float64(hits), expected+3*math.Sqrt(expected), "%d keys", n)
		}
	})
}

func TestStatsEstimateTheKeys(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		empty := must(build(0, 0.01, nil)).Stats()
		require.Zero(t, empty.Keys)
		require.Zero(t, empty.Density)
		require.LessOrEqual(t, empty.Rate, 0.01)
		require.InEpsilon(t, 3000, must(build(5000, 0.01, numberedKeys(1, 3000))).Stats().Keys, 0.03)
	})
	full := must(LoadBIP37([]byte{0xff}, 1, 0)).Stats()
	require.Equal(t, Stats{Kind: "bip37", Bits: 8, Hashes: 1, Density: 1, Keys: math.Inf(1), Rate: 1}, full)
}

func TestConstructorsRefuseBadGoals(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		for _, p := range []float64{0, 1, -0.1, 2, math.NaN(), math.Inf(1)} {
			_, err := build(10, p, nil)
			require.ErrorIs(t, err, ErrRate, "at %v", p)
		}
		_, err := build(1000, 1e-300, nil)
		require.Error(t, err)
		if !slices.Contains([]string{"cascade", "fuse", "bloomier", "golomb"}, name) {
			_, err = build(-1, 0.01, nil)
			require.ErrorIs(t, err, ErrSize)
			_, err = build(math.MaxInt, 0.01, nil)
			require.Error(t, err)
		}
	})
}

func TestRatesNearOneStillHoldTheirKeys(t *testing.T) {
	keys := numberedKeys(1, 100)
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		for _, p := range []float64{0.5, 0.9, 0.999999} {
			f := must(build(len(keys), p, keys))
			if name != "decaying" {
				requireHolds(t, f, keys)
			}
			require.Equal(t, f.Stats(), must(Read(bytes.NewReader(fileOf(t, f)))).Stats())
		}
	})
}

func TestAddAndQueryDoNotAllocate(t *testing.T) {
	keys := numberedKeys(1, 100)
	found := make([]bool, 100)
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		f := must(build(1000, 0.01, keys))
		require.Zero(t, testing.AllocsPerRun(3, func() {
			switch f := f.(type) {
			case Adder:
				f.Add(keys[0])
				AddBatch(f, keys)
			case *Cuckoo:
				_ = f.Add(keys[0])
			case *MultiSet:
				_ = f.Add(keys[0], 1)
			}
			f.Contains(keys[0])
			ContainsBatch(found[:0], f, keys)
		}))
	})
}
