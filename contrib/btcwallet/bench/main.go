// Bench measures spvnode beside neutrino as a chain backend, against one btcd on loopback,
// and prints the result as Markdown. Run it in contrib/btcwallet, on an idle machine:
//
//	go run ./bench
//	go run ./bench -chains long -pairs 9 -mode auto
//
// It times two things on each chain. A recovery runs from an empty data directory until the
// real btcwallet, made from its seed, is synced. The look-ups ask at once whether each of
// 100 old outputs is spent, of a client that has its headers and nothing else. The two sides
// take turns to go first, a ratio is the median of the pairs' ratios, and every result is
// checked against the chain. Only a wrong result or a failed run makes the exit status 1.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/contrib/btcwallet/internal/trial"
	"github.com/spvnode/spvnode/testnet"
)

type options struct {
	chains    string
	pairs     int
	scale     float64
	window    uint
	mode      string
	roundTrip time.Duration
}

func main() {
	var o options
	flag.StringVar(&o.chains, "chains", "busy,long", "the chains to measure on, with commas between")
	flag.IntVar(&o.pairs, "pairs", 3, "pairs of runs for each row")
	flag.Float64Var(&o.scale, "scale", 1, "multiplies the number of blocks; the targets are for 1")
	flag.UintVar(&o.window, "window", 250, "the wallet's recovery window: btcwallet uses 250, and lnd 2500")
	flag.StringVar(&o.mode, "mode", string(spvnode.Compact), "spvnode's mode")
	flag.DurationVar(&o.roundTrip, "round-trip", 0, "the time to add between the clients and btcd")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

var shapes = map[string]testnet.Shape{"busy": testnet.Busy(), "long": testnet.Long()}

// A task is what is timed. It is given a backend that has not been started.
type task struct {
	name   string
	target float64 // the most that spvnode may take, as a share of neutrino's time
	run    func(context.Context, *world, backend) (time.Duration, error)
}

var tasks = []task{
	{name: "Recovery", target: 0.5, run: recoverWallet},
	{name: "100 look-ups", target: 0.25, run: lookUpOutputs},
}

func run(ctx context.Context, o options, stdout, log io.Writer) error {
	if o.pairs < 1 || !(o.scale > 0) || o.window < 1 {
		return errors.New("-pairs, -scale and -window must be above 0")
	}
	trial.UseQuickScrypt()
	fmt.Fprintln(stdout, "| Task | Chain | spvnode | neutrino | Ratio | Target |\n|---|---|---|---|---|---|")
	for name := range strings.SplitSeq(o.chains, ",") {
		shape, known := shapes[name]
		if !known {
			return fmt.Errorf("no chain is named %q: choose from busy and long", name)
		}
		shape.Blocks = max(int(float64(shape.Blocks)*o.scale), 20)
		if err := measureChain(ctx, o, shape, stdout, log); err != nil {
			return err
		}
	}
	return nil
}

func measureChain(ctx context.Context, o options, shape testnet.Shape, stdout, log io.Writer) error {
	size := fmt.Sprintf("%d blocks of %d", shape.Blocks, shape.Txs)
	fmt.Fprintln(log, "building a chain of", size)
	w, err := newWorld(ctx, o, shape)
	if err != nil {
		return err
	}
	defer w.close()
	for _, t := range tasks {
		var ours, theirs, ratios []float64
		for number := range o.pairs {
			pair, err := w.measurePair(ctx, t, number)
			if err != nil {
				return fmt.Errorf("%s: %w", t.name, err)
			}
			fmt.Fprintf(log, "%s, pair %d: spvnode %v, neutrino %v\n", t.name, number+1, pair[0], pair[1])
			ours = append(ours, pair[0].Seconds())
			theirs = append(theirs, pair[1].Seconds())
			ratios = append(ratios, pair[0].Seconds()/pair[1].Seconds())
		}
		verdict := "met"
		if median(ratios) > t.target {
			verdict = "missed"
		}
		fmt.Fprintf(stdout, "| %s | %s | %.2f s | %.2f s | %.2f | at most %.2f: %s |\n",
			t.name, size, median(ours), median(theirs), median(ratios), t.target, verdict)
	}
	return nil
}

// measurePair returns spvnode's time and neutrino's.
func (w *world) measurePair(ctx context.Context, t task, number int) (pair [2]time.Duration, err error) {
	openers := [2]func(*world, string) (backend, error){openSpvnode, openNeutrino}
	for _, side := range []int{number % 2, 1 - number%2} {
		pair[side], err = w.measure(ctx, t, openers[side])
		if err != nil {
			return pair, err
		}
	}
	return pair, nil
}

func (w *world) measure(ctx context.Context, t task, open func(*world, string) (backend, error)) (time.Duration, error) {
	const runLimit = 30 * time.Minute
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()
	dir, err := os.MkdirTemp("", "spvnode-bench-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	b, err := open(w, dir)
	if err != nil {
		return 0, err
	}
	runtime.GC() // or the last run's garbage is collected during this one
	took, err := t.run(ctx, w, b)
	return took, errors.Join(err, b.close())
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
