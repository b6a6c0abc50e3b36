// Package simulation tests the scan through its exported API, against simulated
// peers and on a simulated clock. It has only tests.
//
// [TestSimulation] plays stories that are made up from seeds, and the other
// tests play written ones. In all of them each step is judged by the true chain
// and by the messages that reached the scanner:
//
//   - Confirmed entries follow from proven transactions alone.
//   - A wallet is synced only on a tip that a live peer has confirmed, and only
//     if what peers said of each block meets the settings.
//   - A synced wallet lacks nothing, unless the peers that hid it meet the
//     settings by themselves.
//   - With enough honest peers a sync ends, and does not give up.
//   - No honest peer is blamed or offended, or dropped without cause.
//
// SPVNODE_SEEDS=0-99999 chooses the seeds. With a single seed, as in
// SPVNODE_SEEDS=871, its whole trace is printed.
package simulation

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spvnode/spvnode/wallet"
)

// chosenSeeds returns the first and the last seed to play.
func chosenSeeds(t *testing.T) (first, last uint64) {
	everyday := "0-1999"
	if testing.Short() {
		everyday = "0-199"
	}
	text := cmp.Or(os.Getenv("SPVNODE_SEEDS"), everyday)
	from, to, _ := strings.Cut(text, "-")
	first, errFirst := strconv.ParseUint(from, 10, 63)
	last, errLast := strconv.ParseUint(cmp.Or(to, from), 10, 63)
	if errFirst != nil || errLast != nil || last < first {
		t.Fatalf("SPVNODE_SEEDS=%s is neither a seed nor a range such as 0-999", text)
	}
	return first, last
}

// playSeed returns the story, and the rule that it broke if any.
func playSeed(seed uint64, journal bool) (s *story, broken violation) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			broken = cause
		default:
			broken = violation{"a panic or an error", fmt.Sprintf("%v\n%s", cause, debug.Stack())}
		}
	}()
	s = newStory(seed, journal)
	s.play()
	return s, violation{}
}

func TestSimulation(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // the heap is tiny, and all garbage
	first, last := chosenSeeds(t)
	if first == last {
		s, broken := playSeed(first, true)
		if t.Log(s.log.report(math.MaxInt)); broken.rule != "" {
			t.Fatal(broken)
		}
		return
	}
	failed, seen := map[string][]uint64{}, map[string]int{}
	failFast := flag.Lookup("test.failfast").Value.String() == "true"
	for seed := first; seed <= last; seed++ {
		s, broken := playSeed(seed, false)
		if broken.rule == "" {
			s.tally(seen)
		} else if failed[broken.rule] = append(failed[broken.rule], seed); len(failed[broken.rule]) == 1 {
			s, _ = playSeed(seed, true)
			t.Errorf("seed %d: %v\n\n%s", seed, broken, s.log.report(60))
			if failFast {
				return
			}
		}
	}
	for _, rule := range slices.Sorted(maps.Keys(failed)) {
		seeds := failed[rule]
		t.Errorf("%d seeds: %s; first %v", len(seeds), rule, seeds[:min(len(seeds), 8)])
	}
	t.Logf("of %d stories: %v", last-first+1, seen)
	for what, count := range seen {
		if count == 0 && last-first >= 1000 {
			t.Errorf("no story had %s: the world has become too kind", what)
		}
	}
}

// tally counts the hard cases that a finished story has met.
func (s *story) tally(seen map[string]int) {
	plan, messages := s.node.status().Plan, map[string]int{}
	for _, p := range s.peers {
		maps.Copy(messages, p.config.Record.Messages)
	}
	for what, had := range map[string]bool{
		"a lie that passed":         s.judge.fooled,
		"a conviction":              len(s.node.status().Faults) > 0,
		"several filters":           plan != nil && plan.Filters > 1,
		"a grown look-ahead":        slices.ContainsFunc(s.node.disk.watches, func(w wallet.Watch) bool { return w.Derived > 100 }),
		"headers from a checkpoint": s.node.disk.base > 0,
		"several wallets":           len(s.walletNames()) > 2,
		"a broadcast":               len(s.ours) > 0,
		"a BIP37 filter loaded":     messages["filterload"] > 0,
		"compact filters":           messages["getcfilters"] > 0,
	} {
		if seen[what] += 0; had {
			seen[what]++
		}
	}
}

// A failing seed is of use only if it can be played again.
func TestASeedAlwaysTellsTheSameStory(t *testing.T) {
	for seed := range uint64(40) {
		once, _ := playSeed(seed, true)
		again, _ := playSeed(seed, true)
		for i, line := range once.log.trace {
			if i >= len(again.log.trace) || line != again.log.trace[i] {
				t.Fatalf("seed %d differs when it is played again, at: %s", seed, line)
			}
		}
	}
}

// These seeds have each found a fault that none of the everyday ones did.
func TestSeedsThatFoundFaults(t *testing.T) {
	seeds := []uint64{
		39, 627, 808, 2259, 2951, 4276, 4399, 4775, 5438,
		14035, 45927, // a tie, and only an unreliable peer to settle it
		23926, 68940, // a tie, and more peers than are asked for filters
		26551,        // a rescan's cost, shared among wallets
		30191, 39785, // answers that an unreliable peer repeats
		87322, 91588, 97037, // one peer's silences in a row
	}
	for _, seed := range seeds {
		if s, broken := playSeed(seed, true); broken.rule != "" {
			t.Errorf("seed %d: %v\n\n%s", seed, broken, s.log.report(60))
		}
	}
}
