package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"

	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	// runKeys is few enough for a run to fit between two interruptions.
	runKeys    = 4096
	runsInTurn = 25
	// leastStrangers is too many for the processor to learn their branches.
	leastStrangers = 1_000_000
)

// A contest sets one of our filters against a rival's, in several kinds of work.
type contest struct {
	name, rival string
	// works are the names of the races, with the least ratio for each, or 0.
	works []work
	// fixedKeys is the number of keys, if it is not the benchmark's.
	fixedKeys int
	// prepare makes both sides. It is not called for a contest that is left out.
	prepare func(n int) (rival, ours entrant)
}

type work struct {
	name   string
	target float64
}

// An entrant is a filter that holds its keys and is ready to race.
type entrant struct {
	bitsPerKey float64
	rate       float64 // measured; NaN if it is too low for that
	runs       map[string]run
}

// A run does so many operations each time that it is called.
type run struct {
	operations int
	do         func()
}

func reportRivals(turns int, rows *regexp.Regexp, sizes []int) error {
	fmt.Println("\n| Work | Keys | Rival | Rival, ns | Ours, ns | Ratio | Bits a key, rival / ours | Rate, rival / ours |")
	fmt.Println("|---|--:|---|--:|--:|--:|--:|--:|")
	var missed error
	for _, c := range contests() {
		c.works = slices.DeleteFunc(c.works, func(w work) bool { return !rows.MatchString(c.name + ", " + w.name) })
		for i, n := range sizes {
			if len(c.works) > 0 && (c.fixedKeys == 0 || i == 0) {
				missed = errors.Join(missed, c.report(turns, cmp.Or(c.fixedKeys, n)))
			}
		}
	}
	return missed
}

func (c contest) report(turns, n int) (missed error) {
	rival, ours := c.prepare(n)
	rates := fmt.Sprintf("%.2g%% / %.2g%%", 100*rival.rate, 100*ours.rate)
	if math.IsNaN(ours.rate) {
		rates = "the same filter"
	}
	for _, w := range c.works {
		theirs := rival.runs[w.name]
		mine := ours.runs[w.name]
		turns := turns
		runs := runsInTurn
		if mine.operations > leastStrangers { // a run takes a good part of a second
			turns = (turns + 4) / 5
			runs = 1
		}
		times := fastest(turns, runs, theirs.do, mine.do)
		theirTime := times[0] / float64(theirs.operations)
		myTime := times[1] / float64(mine.operations)
		fmt.Printf("| %s, %s | %s | %s | %s | %s | %.2f | %.2f / %.2f | %s |\n", c.name, w.name, units.Count(n), c.rival,
			units.Approx(theirTime), units.Approx(myTime), theirTime/myTime, rival.bitsPerKey, ours.bitsPerKey, rates)
		if theirTime/myTime < w.target {
			missed = errors.Join(missed, fmt.Errorf("%s, %s, %d keys: %.2f is under the target of %v",
				c.name, w.name, n, theirTime/myTime, w.target))
		}
	}
	return missed
}

// A loop does one operation on each key, and returns how many it found. Every
// loop calls its filter directly, as a program would.
type loop[K any] func(keys []K) int

// over returns a run of the loop on the next runKeys keys at each call. It checks
// that the given share is found, so no side can win by being wrong. Each starts
// at its own place, so that neither side warms keys for the other.
func (l loop[K]) over(keys []K, share float64) run {
	runs := len(keys) / runKeys
	next := rand.IntN(runs)
	return run{operations: runKeys, do: func() {
		next = (next + 1) % runs
		if found := l(keys[next*runKeys:][:runKeys]); found < int(share*runKeys) || found > int((share+0.04)*runKeys) {
			panic(fmt.Sprintf("found %d of %d keys", found, runKeys))
		}
	}}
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

func countTrue(answers []bool) int { return count(answers, func(found bool) bool { return found }) }

// keySet is the keys that both sides of a contest get.
type keySet[K any] struct{ members, strangers []K }

func newKeySet[K any](random func(seed byte, n int) []K, n int) keySet[K] {
	return keySet[K]{random(1, n), random(2, max(n/2, leastStrangers))}
}

// enter measures a filter that holds the members, and gives it hits and misses.
func (s keySet[K]) enter(bits uint64, query loop[K]) entrant {
	if query(s.members) != len(s.members) {
		panic("a member was lost")
	}
	return entrant{
		bitsPerKey: float64(bits) / float64(len(s.members)),
		rate:       float64(query(s.strangers)) / float64(len(s.strangers)),
		runs:       map[string]run{"hit": query.over(s.members, 1), "miss": query.over(s.strangers, 0)},
	}
}

// enterAdding is enter for an empty filter, which also gets adds.
func (s keySet[K]) enterAdding(bits uint64, add, query loop[K]) entrant {
	add(s.members)
	e := s.enter(bits, query)
	e.runs["add"] = add.over(s.members, 1)
	return e
}

// building returns a run that builds a whole filter. Where there are enough
// strangers it takes other keys each time, so that their branches are not learnt.
func (s keySet[K]) building(build func(keys []K)) run {
	n := len(s.members)
	next := 0
	sets := [][]K{s.members}
	for rest := s.strangers; len(rest) >= n; rest = rest[n:] {
		sets = append(sets, rest[:n])
	}
	return run{operations: n, do: func() {
		next = (next + 1) % len(sets)
		build(sets[next])
	}}
}
