// Command spend measures how coin selection grows with the wallet. It prints a
// Markdown table, and exits with 1 if ten times the coins take over 15 times as long.
//
//	go run ./spend
package main

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

const maxRatio = 15

// A row is one payment from one kind of wallet.
type row struct {
	name   string
	value  func(*rand.Rand) int64 // of a coin
	amount int64
	rate   fee.Rate
}

// spread is even in the logarithm, from 1,000 sat to 0.1 BTC.
func spread(random *rand.Rand) int64 { return int64(1000 * math.Pow(1e4, random.Float64())) }

var rows = []row{
	{"0.25 BTC at 15 sat/vB, from coins of all sizes", spread, 25_000_000, 15 * fee.SatPerVB},
	{"0.001 BTC at 2 sat/vB, from coins of all sizes", spread, 100_000, 2 * fee.SatPerVB},
	{"0.5005 BTC at 40 sat/vB, from equal coins", func(*rand.Rand) int64 { return 1_000_000 }, 50_050_000, 40 * fee.SatPerVB},
}

func main() {
	coins := flag.Int("coins", 10_000, "in the smaller wallet; the larger has ten times as many")
	turns := flag.Int("turns", 15, "that each wallet gets; the median counts")
	flag.Parse()
	if flag.NArg() > 0 || *coins < 1 || *turns < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := report(*coins, *turns); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func report(coins, turns int) (missed error) {
	fmt.Printf("| Payment | Work | %s coins | %s coins | Ratio |\n|---|---|---|---|---|\n", units.Count(coins), units.Count(10*coins))
	for _, r := range rows {
		small, errSmall := newWallet(r, coins)
		large, errLarge := newWallet(r, 10*coins)
		if err := errors.Join(errSmall, errLarge); err != nil {
			return err
		}
		for i, work := range [][2]func() error{{small.selectCoins, large.selectCoins}, {small.draft, large.draft}} {
			times, err := medians(turns, work)
			if err != nil {
				return err
			}
			name, ratio := []string{"Selection", "The whole PSBT"}[i], times[1]/times[0]
			fmt.Printf("| %s | %s | %s ms | %s ms | %.1fx |\n", r.name, name, units.Approx(times[0]), units.Approx(times[1]), ratio)
			if ratio > maxRatio {
				missed = errors.Join(missed, fmt.Errorf("%s, %s: %.1fx is over %dx", r.name, name, ratio, maxRatio))
			}
		}
	}
	return missed
}

// medians takes turns, so that both meet the same load on the machine, and
// returns milliseconds.
func medians(turns int, work [2]func() error) (median [2]float64, err error) {
	var times [2][]float64
	for range turns {
		for i, run := range work {
			runtime.GC()
			start := time.Now()
			if err := run(); err != nil {
				return median, err
			}
			times[i] = append(times[i], time.Since(start).Seconds()*1000)
		}
	}
	for i := range times {
		median[i] = slices.Sorted(slices.Values(times[i]))[turns/2]
	}
	return median, nil
}
