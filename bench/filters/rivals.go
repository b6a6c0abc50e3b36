package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	bitsbloom "github.com/bits-and-blooms/bloom/v3"
	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/btcsuite/btcd/btcutil/v2/gcs/builder"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
)

// A race is the same work done by a rival and by us.
type race struct {
	name, rivalName string
	target          float64 // the least ratio, or 0
	operations      int     // in one call of rival or ours
	rival, ours     func()
}

func reportRivals(turns int) error {
	fmt.Println("\n| Work | Rival | Rival, ns | Ours, ns | Ratio | Target |\n|---|---|--:|--:|--:|--:|")
	var missed error
	for _, r := range slices.Concat(bip37Races(), largeRaces(), bip158Races()) {
		times := fastest(turns, runsInTurn, r.rival, r.ours)
		ratio, target := times[0]/times[1], ""
		if r.target > 0 {
			target = fmt.Sprintf("%gx", r.target)
		}
		fmt.Printf("| %s | %s | %.1f | %.1f | %.1fx | %s |\n",
			r.name, r.rivalName, times[0]/float64(r.operations), times[1]/float64(r.operations), ratio, target)
		if ratio < r.target {
			missed = errors.Join(missed, fmt.Errorf("%s: %.2fx is under the target of %s", r.name, ratio, target))
		}
	}
	return missed
}

const (
	// runKeys is few enough for a run to fit between two interruptions.
	runKeys    = 4096
	runsInTurn = 25
)

// A loop does one operation on each key, and returns how many it found. Every
// loop calls its filter directly, as a program would.
type loop func(keys [][]byte) int

// over returns work that runs the loop on the next runKeys keys at each call,
// and checks that it finds the given share, so no side can win by being wrong.
// Each starts at its own place, so that neither side warms keys for the other.
func (l loop) over(keys [][]byte, share float64) func() {
	runs := len(keys) / runKeys
	run := rand.IntN(runs)
	return func() {
		run = (run + 1) % runs
		if found := l(keys[run*runKeys:][:runKeys]); found < int(share*runKeys) || found > int((share+0.03)*runKeys) {
			panic(fmt.Sprintf("found %d of %d keys", found, runKeys))
		}
	}
}

// count is small enough to be inlined, together with a literal passed to it.
func count[T any](items []T, found func(T) bool) (n int) {
	for _, item := range items {
		if found(item) {
			n++
		}
	}
	return n
}

// A side is one filter's two loops.
type side struct{ add, query loop }

// threeRaces fills both sides with the members, then races adds, hits and misses.
func threeRaces(name, rivalName string, target, missTarget float64, rival, ours side, members [][]byte) []race {
	rival.add(members)
	ours.add(members)
	// Too many for the processor to learn the branches that they take.
	strangers := randomKeys(2, 200_000)
	return []race{
		{name + " add", rivalName, target, runKeys, rival.add.over(members, 1), ours.add.over(members, 1)},
		{name + " hit", rivalName, target, runKeys, rival.query.over(members, 1), ours.query.over(members, 1)},
		{name + " miss", rivalName, missTarget, runKeys, rival.query.over(strangers, 0), ours.query.over(strangers, 0)},
	}
}

func bip37Races() []race {
	const n, p = 8192, 0.00001
	rival := btcbloom.NewFilter(n, 0, p, wire.BloomUpdateNone)
	size, hashes, err := bloom.PlanBIP37(n, p)
	check(err)
	ours := must(bloom.NewBIP37(size, hashes, 0))
	return threeRaces("BIP37", "btcutil/bloom", 4, 2.5, side{
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { rival.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return rival.Matches(key) }) },
	}, side{
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { ours.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return ours.Contains(key) }) },
	}, randomKeys(1, n))
}

func largeRaces() []race {
	const n, p, rivalName = 1_000_000, 0.01, "bits-and-blooms"
	members, answers := randomKeys(1, n), make([]bool, 0, runKeys)
	theirs, classic := bitsbloom.NewWithEstimates(n, p), must(bloom.NewClassic(n, p))
	blocked, batched := must(bloom.NewBlocked(n, p)), must(bloom.NewBlocked(n, p))
	rival := side{
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { theirs.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return theirs.Test(key) }) },
	}
	return slices.Concat(
		threeRaces("Blocked", rivalName, 5, 5, rival, side{
			func(keys [][]byte) int { return count(keys, func(key []byte) bool { blocked.Add(key); return true }) },
			func(keys [][]byte) int { return count(keys, func(key []byte) bool { return blocked.Contains(key) }) },
		}, members),
		threeRaces("Blocked, batch", rivalName, 8, 8, rival, side{
			func(keys [][]byte) int { bloom.AddBatch(batched, keys); return len(keys) },
			func(keys [][]byte) int {
				return count(bloom.ContainsBatch(answers, batched, keys), func(found bool) bool { return found })
			},
		}, members),
		threeRaces("Classic", rivalName, 2, 2, rival, side{
			func(keys [][]byte) int { return count(keys, func(key []byte) bool { classic.Add(key); return true }) },
			func(keys [][]byte) int { return count(keys, func(key []byte) bool { return classic.Contains(key) }) },
		}, members),
	)
}

func bip158Races() []race {
	return []race{bip158Race(2000, 8192, 4), bip158Race(400, 3, 0), bip158Race(100_000, 5000, 0)}
}

// bip158Race times a match that finds nothing, so neither side stops early.
func bip158Race(scripts, elements int, target float64) race {
	wallet, block := randomKeys(1, scripts), randomKeys(2, elements)
	matcher := bloom.NewMatcher(wallet)
	var key [16]byte
	var filter []byte
	for found := true; found; found = must(matcher.MatchAny(key, filter)) {
		key[0]++
		filter = must(bloom.NewBIP158(key, block)).Bytes()
	}
	// The rival's parsing is left out of its time.
	rival := must(gcs.FromNBytes(builder.DefaultP, builder.DefaultM, filter))
	none := func(found bool, err error) {
		if must(found, err) {
			panic("a script matched")
		}
	}
	return race{
		fmt.Sprintf("BIP158, %d scripts, filter of %d", scripts, elements), "btcutil/gcs", target, 1,
		func() { none(rival.MatchAny(key, wallet)) },
		func() { none(matcher.MatchAny(key, filter)) },
	}
}
