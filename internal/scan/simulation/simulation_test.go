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
// The parts are these:
//
//   - A world is the true block tree and the transactions that are mined into it.
//   - A node is the code under test, with a disk in memory.
//   - A harness connects the node to the peers and moves the clock.
//   - A judge records what reached the node. The rules that use it are in
//     rules_test.go and trust_test.go, and a model gives the ledger that they expect.
//   - A story drives the harness from a seed, and a scenario from a written test.
//
// A story follows from the order of the calls to the random generator. To add,
// remove or move one such call changes what every seed plays.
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
			broken = violation{rule: "a panic or an error", detail: fmt.Sprintf("%v\n%s", cause, debug.Stack())}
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
		t.Log(s.log.report(math.MaxInt))
		if broken.rule != "" {
			t.Fatal(broken)
		}
		return
	}
	failed := map[string][]uint64{} // the seeds that broke each rule
	seen := map[string]int{}
	failFast := flag.Lookup("test.failfast").Value.String() == "true"
	for seed := first; seed <= last; seed++ {
		s, broken := playSeed(seed, false)
		if broken.rule == "" {
			s.tally(seen)
			continue
		}
		failed[broken.rule] = append(failed[broken.rule], seed)
		if len(failed[broken.rule]) == 1 {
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
	plan := s.node.status().Plan
	messages := map[string]int{}
	for _, p := range s.peers {
		maps.Copy(messages, p.config.Record.Messages)
	}
	hasGrown := func(w wallet.Watch) bool { return w.Derived > 100 }
	for what, had := range map[string]bool{
		"a lie that passed":         s.judge.fooled,
		"a conviction":              len(s.node.status().Faults) > 0,
		"several filters":           plan != nil && plan.Filters > 1,
		"a grown look-ahead":        slices.ContainsFunc(s.node.disk.watches, hasGrown),
		"headers from a checkpoint": s.node.disk.base > 0,
		"several wallets":           len(s.walletNames()) > 2,
		"a broadcast":               len(s.ours) > 0,
		"a BIP37 filter loaded":     messages["filterload"] > 0,
		"compact filters":           messages["getcfilters"] > 0,
	} {
		count := seen[what]
		if had {
			count++
		}
		seen[what] = count // even if it is zero, so that the case is listed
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
		46607, 55729, // a tie, and a second peer that showed both branches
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
