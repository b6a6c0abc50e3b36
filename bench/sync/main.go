// Sync measures spvnode against its rivals as whole processes, on loopback, and
// prints the result as Markdown. Run it in bench/, on an idle machine:
//
//	go run ./sync                                  # the usual rows
//	go run ./sync -rows bloom,compact-long -pairs 9
//	go run ./sync -rows all -chart sync.svg        # the large wallets too
//	go run ./sync -rival 87e5dfa                   # against an earlier spvnode
//	go run ./sync -rows bloom -serve               # keep the peers, to profile against
//
// A row has two sides. After one pair of runs to warm up, they take turns to go
// first, and each ratio is the median of the pairs' ratios. Every run starts from
// a new data directory unless the row is about an old one, and what it found is
// checked against the chain's truth. Bytes are what the process read from its
// sockets, by its own count; on the slow link the proxy's count confirms it.
//
// The rivals are the programs in the folders bare, headers and neutrino. A missed
// target is reported; only a wrong ledger or a failed run makes the exit status 1.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

type options struct {
	rows        string
	pairs       int
	scale       float64
	warmUp      bool
	headersPeer string
	spvnode     string
	rival       string
	chart       string
	serve       bool

	args []string // that gave the above
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	o, err := parseFlags(os.Args[1:], os.Stderr)
	if err != nil {
		os.Exit(2)
	}
	err = run(ctx, o, os.Stdin, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "sync:", err)
		os.Exit(1)
	}
}

// parseFlags writes the reason for any error that it returns to stderr.
func parseFlags(args []string, stderr io.Writer) (o options, err error) {
	o.args = args
	flags := flag.NewFlagSet("sync", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.rows, "rows", usualRows, "rows to measure, by name or first word, with commas between: "+rowNames())
	flags.IntVar(&o.pairs, "pairs", 5, "pairs of runs for each row")
	flags.Float64Var(&o.scale, "scale", 1, "multiplies the size of chains and large wallets; the targets are for 1")
	flags.BoolVar(&o.warmUp, "warm-up", true, "begin each row with a pair that is checked but not counted")
	flags.StringVar(&o.headersPeer, "headers-peer", scriptedPeer,
		"who serves the million headers: "+scriptedPeer+", or "+realPeer+
			", which takes some five minutes to load them")
	flags.StringVar(&o.spvnode, "spvnode", "", "measure this binary (default: build cmd/spvnode)")
	flags.StringVar(&o.rival, "rival", "", "measure each row's first side against the same by this commit of spvnode, "+
		"or this binary")
	flags.StringVar(&o.chart, "chart", filepath.Join(os.TempDir(), "spvnode-sync.svg"),
		"where to write the chart; nowhere if empty")
	flags.BoolVar(&o.serve, "serve", false, "start the rows' peers, print their addresses and wait; "+
		"a line of rows (and flags) on standard input rebuilds spvnode and measures them")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	switch {
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected %q: name rows with -rows", flags.Arg(0))
	case o.pairs < 1:
		err = errors.New("-pairs must be at least 1")
	case !(o.scale > 0 && o.scale <= 10):
		err = errors.New("-scale must be above 0 and at most 10")
	case o.headersPeer != realPeer && o.headersPeer != scriptedPeer:
		err = fmt.Errorf("-headers-peer must be %s or %s", realPeer, scriptedPeer)
	default:
		_, err = pickRows(o.rows)
	}
	if err != nil {
		fmt.Fprintln(stderr, err)
	}
	return o, err
}

func run(ctx context.Context, o options, stdin io.Reader, stdout, stderr io.Writer) error {
	l, err := newLab(o, stderr)
	if err != nil {
		return err
	}
	defer l.close()
	if o.serve {
		return l.serve(ctx, stdin, stdout)
	}
	return l.measureRows(ctx, o.rows, stdout)
}

// measureRows builds spvnode afresh, and reports on the named rows. A row
// that fails does not stop the others.
func (l *lab) measureRows(ctx context.Context, names string, stdout io.Writer) error {
	rows, err := pickRows(names)
	if err != nil {
		return err
	}
	delete(l.built, spvnodeProgram)
	if _, err := l.program(ctx, spvnodeProgram); err != nil {
		return err
	}
	var results []result
	var failures []error
	for _, row := range rows {
		if l.rival != "" {
			row = l.againstRival(row)
		}
		r := l.measure(ctx, row)
		if ctx.Err() != nil {
			failures = append(failures, errors.New("interrupted"))
			break
		}
		results = append(results, r)
		if r.err != nil {
			l.logf("%s failed: %v", row.name, r.err)
			failures = append(failures, fmt.Errorf("%s: %w", row.name, r.err))
		}
	}
	_, err = io.WriteString(stdout, markdown(l.options, results))
	return errors.Join(append(failures, err, l.saveChart(results))...)
}

// serve starts the peers of the chosen rows, and keeps them until ctx ends.
func (l *lab) serve(ctx context.Context, stdin io.Reader, stdout io.Writer) error {
	rows, err := pickRows(l.rows)
	if err != nil {
		return err
	}
	for _, row := range rows {
		c, err := row.prepare(ctx, l)
		if err != nil {
			return fmt.Errorf("%s: %w", row.name, err)
		}
		fmt.Fprintf(stdout, "%s: %s\n", row.name, c.work)
		for _, s := range c.sides {
			if s.byHand != "" {
				fmt.Fprintf(stdout, "  %s\n", strings.ReplaceAll(s.byHand, "\n", "\n  "))
			}
		}
	}
	fmt.Fprintln(stdout, "Serving. Add --network regtest (mainnet for the real rows) and a --datadir to each command. "+
		"Enter rows to measure them; Ctrl-C stops.")

	requests := make(chan string)
	go func() {
		for lines := bufio.NewScanner(stdin); lines.Scan(); {
			select {
			case requests <- strings.TrimSpace(lines.Text()):
			case <-ctx.Done():
				return
			}
		}
	}()
	for {
		select {
		case request := <-requests:
			if err := l.measureRequest(ctx, request, stdout); err != nil {
				l.logf("%v", err)
			}
			fmt.Fprintln(stdout, "\nServing.")
		case <-ctx.Done():
			return nil
		}
	}
}

// measureRequest takes a line of rows, which flags for this once may follow.
func (l *lab) measureRequest(ctx context.Context, line string, stdout io.Writer) (err error) {
	served := l.options
	defer func() { l.options = served }()
	args := served.args
	if words := strings.Fields(line); len(words) > 0 {
		args = slices.Concat(args, []string{"-rows"}, words)
	}
	if l.options, err = parseFlags(args, io.Discard); err != nil {
		return err
	}
	if l.rival != served.rival {
		delete(l.built, earlierProgram)
		defer delete(l.built, earlierProgram)
	}
	return l.measureRows(ctx, l.rows, stdout)
}
