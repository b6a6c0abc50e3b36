package main

import (
	"math"

	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/btcsuite/btcd/btcutil/v2/gcs/builder"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/text/units"
)

func bitcoinContests() []contest {
	bip37 := []work{{"add", 6}, {"hit", 4}, {"miss", 2.5}}
	bip158 := 10.0
	if pureGo() {
		bip37 = []work{{"add", 2.5}, {"hit", 2.5}, {"miss", 2.5}}
		bip158 = 0
	}
	return []contest{
		{name: "BIP37", rival: "btcutil", works: bip37, fixedKeys: 10_000, prepare: bip37s},
		bip158Contest(2000, 8192, bip158), bip158Contest(400, 3, 0), bip158Contest(100_000, 5000, 0),
	}
}

func bip37s(n int) (rival, ours entrant) {
	const p = 0.00001
	keys := newKeySet(randomKeys, n)
	theirs := btcbloom.NewFilter(uint32(n), 0, p, wire.BloomUpdateNone)
	size, hashes, err := bloom.PlanBIP37(n, p)
	check(err)
	f := must(bloom.NewBIP37(size, hashes, 0))
	rival = keys.enterAdding(8*uint64(len(theirs.MsgFilterLoad().Filter)),
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { theirs.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return theirs.Matches(key) }) })
	ours = keys.enterAdding(f.Stats().Bits,
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { f.Add(key); return true }) },
		func(keys [][]byte) int { return count(keys, func(key []byte) bool { return f.Contains(key) }) })
	return rival, ours
}

// bip158Contest times a match that finds nothing, so neither side stops early.
func bip158Contest(scripts, elements int, target float64) contest {
	name := units.Plural(scripts, "script")
	prepare := func(n int) (rival, ours entrant) {
		wallet := randomKeys(1, scripts)
		block := randomKeys(2, n)
		matcher := bloom.NewMatcher(wallet)
		var key [16]byte
		var filter []byte
		for found := true; found; found = must(matcher.MatchAny(key, filter)) {
			key[0]++
			filter = must(bloom.NewBIP158(key, block)).Bytes()
		}
		enter := func(match func() (bool, error)) entrant {
			return entrant{
				bitsPerKey: 8 * float64(len(filter)) / float64(n),
				rate:       math.NaN(),
				runs: map[string]run{name: {1, func() {
					if must(match()) {
						panic("a script matched")
					}
				}}},
			}
		}
		// The rival's parsing is left out of its time.
		theirs := must(gcs.FromNBytes(builder.DefaultP, builder.DefaultM, filter))
		return enter(func() (bool, error) { return theirs.MatchAny(key, wallet) }),
			enter(func() (bool, error) { return matcher.MatchAny(key, filter) })
	}
	return contest{name: "BIP158", rival: "btcutil", works: []work{{name, target}}, fixedKeys: elements, prepare: prepare}
}
