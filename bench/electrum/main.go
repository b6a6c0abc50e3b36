// Electrum measures spvnode's Electrum server as a whole process, on loopback, and
// prints the result as Markdown. Run it in bench/, on an idle machine:
//
//	go run ./electrum
//
// Two daemons watch a wallet each, one ten times the size of the other, in which
// every script was paid once. A client subscribes to every script and fetches its
// history, with 100 requests under way as Electrum has, and checks each answer.
// The two take turns, and the ratio is the median of the pairs' ratios. Then many
// clients do the same at once, each for as many scripts as the small wallet has.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/spvnode/spvnode/internal/text/units"
)

type options struct {
	scripts, pairs, clients int
	spvnode                 string
}

func main() {
	var o options
	flag.IntVar(&o.scripts, "scripts", 1000, "scripts in the small wallet")
	flag.IntVar(&o.pairs, "pairs", 15, "pairs of runs, after one to warm up")
	flag.IntVar(&o.clients, "clients", 100, "clients at once")
	flag.StringVar(&o.spvnode, "spvnode", "", "the program to measure (default: build it)")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "electrum:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	if min(o.scripts, o.pairs, o.clients) < 1 {
		return errors.New("-scripts, -pairs and -clients must be at least 1")
	}
	dir, err := os.MkdirTemp("", "spvnode-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if o.spvnode == "" {
		o.spvnode = filepath.Join(dir, "spvnode.exe") // the suffix does no harm outside Windows
		build := exec.CommandContext(ctx, "go", "build", "-o", o.spvnode, "./cmd/spvnode")
		if build.Dir, err = checkout(ctx); err != nil {
			return err
		}
		if text, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("building spvnode: %w: %s", err, text)
		}
	}
	var daemons [2]*daemon
	for i, scripts := range []int{o.scripts, 10 * o.scripts} {
		if daemons[i], err = startDaemon(ctx, o.spvnode, filepath.Join(dir, fmt.Sprint(i)), scripts); err != nil {
			return err
		}
		defer daemons[i].stop()
	}
	fmt.Fprintln(out, "| Work | Measured |\n|---|---|")
	if err := compareSizes(daemons, o.pairs, out); err != nil {
		return err
	}
	return crowd(daemons[1], o.clients, o.scripts, out)
}

func compareSizes(daemons [2]*daemon, pairs int, out io.Writer) error {
	var times [2][]time.Duration
	var ratios []float64
	for pair := range pairs + 1 {
		var took [2]time.Duration
		for turn := range daemons {
			side := (pair + turn) % 2
			began := time.Now()
			conn, err := syncWallet(daemons[side].addr, daemons[side].scripts)
			if err != nil {
				return err
			}
			took[side] = time.Since(began)
			conn.Close()
		}
		if pair > 0 {
			times[0] = append(times[0], took[0])
			times[1] = append(times[1], took[1])
			ratios = append(ratios, float64(took[1])/float64(took[0]))
		}
	}
	for side, d := range daemons {
		fmt.Fprintf(out, "| Subscribe to %s scripts and fetch their histories | %v |\n",
			units.Count(len(d.scripts)), median(times[side]).Round(100*time.Microsecond))
	}
	fmt.Fprintf(out, "| The second against the first | %.1fx (%.1fx to %.1fx) |\n",
		median(ratios), slices.Min(ratios), slices.Max(ratios))
	return nil
}

// crowd keeps every client connected and subscribed until memory has been read.
func crowd(d *daemon, clients, scripts int, out io.Writer) error {
	before := d.residentMemory()
	began := time.Now()
	conns := make([]io.Closer, clients)
	errs := make([]error, clients)
	var running sync.WaitGroup
	for i := range clients {
		first := i * scripts % len(d.scripts)
		running.Go(func() { conns[i], errs[i] = syncWallet(d.addr, d.scripts[first:first+scripts]) })
	}
	running.Wait()
	took := time.Since(began)
	after := d.residentMemory()
	for i, conn := range conns {
		if errs[i] == nil {
			conn.Close()
		}
	}
	if err := cmp.Or(errs...); err != nil {
		return err
	}
	fmt.Fprintf(out, "| %d clients at once, with %s scripts each | %s requests a second |\n",
		clients, units.Count(scripts), units.Approx(float64(2*clients*scripts)/took.Seconds()))
	fmt.Fprintf(out, "| The daemon's resident memory before them, and with all subscribed | %s, %s |\n", before, after)
	return nil
}

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }
