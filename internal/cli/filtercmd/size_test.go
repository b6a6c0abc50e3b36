package filtercmd

import (
	"encoding/json"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestReadingHasALimit(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "a\n", "build --items 6e7 --compress --out bomb -")
	for _, line := range []string{
		"inspect bomb", "inspect -", "inspect --salvage bomb", "query bomb -", "add bomb -", "remove bomb -",
		"fold --out f bomb", "merge --out f bomb bomb",
	} {
		fail(t, get(t, "bomb"), line, 1, "raise --max-size")
	}
	require.Equal(t, "a\n", succeed(t, "a\n", "query --max-size 72MB bomb -"))
	small := succeed(t, "a\n", "build --items 1000 --out - -")
	fail(t, small, "inspect --max-size 1kB -", 1, "the limit is 1000")
	if !testing.Short() {
		// A file that really is so large needs no flag, even through a pipe.
		require.Contains(t, succeed(t, succeed(t, "a\n", "build --items 6e7 --out - -"), "inspect -"), "classic")
	}
}

func TestDistinctKeysAreCountedOnTheHighSide(t *testing.T) {
	for _, n := range []int{0, 1, 4096, 4097, 100_000} {
		counter := newDistinctCounter(4096)
		for range 2 {
			random := rand.New(rand.NewPCG(1, 1))
			for range n {
				counter.add(random.Uint64())
			}
		}
		most := n
		if n > 4096 {
			most += n / 6
		}
		require.True(t, counter.atMost() >= n && counter.atMost() <= most, "%d for %d", counter.atMost(), n)
		require.LessOrEqual(t, len(counter.sample), 4096)
	}
	pairs := lines("k%d\t1", 500) + lines("k%d\t2", 500)
	require.Equal(t, succeed(t, pairs, "build --kind multiset --items 1000 --out - -"),
		succeed(t, pairs+pairs, "build --kind multiset --out - -"))
}

func TestBuildMakesWhatPlanNames(t *testing.T) {
	t.Chdir(t.TempDir())
	keys := lines("k%d", 5000)
	for needs, kind := range map[string]string{
		"add":                 "classic",
		"delete":              "cuckoo",
		"delete --need merge": "counting",
		"grow":                "scalable",
		"fixed":               "fuse",
		"send":                "classic",
		"Fixed,send":          "golomb",
	} {
		var planned struct {
			Kind      string
			FileBytes float64 `json:"file_bytes"`
		}
		require.NoError(t, json.Unmarshal([]byte(succeed(t, "", "plan --json --items 5000 --need "+needs)), &planned))
		require.Equal(t, kind, planned.Kind)
		require.Equal(t, kind, described(t, succeed(t, keys+keys, "build --json --out f --need "+needs+" -")).Kind)
		require.InEpsilon(t, planned.FileBytes, len(get(t, "f")), 0.01, needs)
		require.Equal(t, keys, succeed(t, keys, "query f -"))
	}
	require.Regexp(t, `^kind +cuckoo\n(?s:.*)\nor +counting: 38.34 bits`, succeed(t, "", "plan --items 5000 --need delete"))
}
