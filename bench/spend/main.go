// Command spend measures how coin selection grows with the wallet, and how long a draft
// holds the node's lock. It prints a Markdown table, and exits with 1 if ten times the
// coins take over 15 times as long.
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

func equal(*rand.Rand) int64 { return 1_000_000 }

var rows = []row{
	{name: "0.25 BTC at 15 sat/vB, from coins of all sizes",
		value: spread, amount: 25_000_000, rate: 15 * fee.SatPerVB},
	{name: "0.001 BTC at 2 sat/vB, from coins of all sizes", value: spread, amount: 100_000, rate: 2 * fee.SatPerVB},
	{name: "0.5005 BTC at 40 sat/vB, from equal coins", value: equal, amount: 50_050_000, rate: 40 * fee.SatPerVB},
}

// A measure does some work with a wallet, and returns the time that counts.
type measure func(*payer) (time.Duration, error)

var measures = []struct {
	name string
	run  measure
}{
	{name: "Selection", run: (*payer).timeSelection},
	{name: "The whole PSBT", run: (*payer).timeDraft},
	{name: "Of that, under the lock", run: (*payer).timeLocked},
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
	fmt.Printf("| Payment | Work | %s coins | %s coins | Ratio |\n", units.Count(coins), units.Count(10*coins))
	fmt.Println("|---|---|---|---|---|")
	for _, r := range rows {
		small, err := newWallet(r, coins)
		if err != nil {
			return err
		}
		large, err := newWallet(r, 10*coins)
		if err != nil {
			return err
		}
		for _, m := range measures {
			times, err := medians(turns, m.run, small, large)
			if err != nil {
				return err
			}
			ratio := times[1] / times[0]
			fmt.Printf("| %s | %s | %s ms | %s ms | %.1fx |\n",
				r.name, m.name, units.Approx(times[0]), units.Approx(times[1]), ratio)
			if ratio > maxRatio {
				missed = errors.Join(missed, fmt.Errorf("%s, %s: %.1fx is over %dx", r.name, m.name, ratio, maxRatio))
			}
		}
	}
	return missed
}

// medians has the wallets take turns, so that all meet the same load on the machine, and
// returns milliseconds.
func medians(turns int, run measure, wallets ...*payer) ([]float64, error) {
	times := make([][]float64, len(wallets))
	for range turns {
		for i, w := range wallets {
			runtime.GC()
			took, err := run(w)
			if err != nil {
				return nil, err
			}
			times[i] = append(times[i], took.Seconds()*1000)
		}
	}
	var medians []float64
	for _, ofWallet := range times {
		slices.Sort(ofWallet)
		medians = append(medians, ofWallet[turns/2])
	}
	return medians, nil
}
