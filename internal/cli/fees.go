package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	estimateTimeoutUsage = "wait this `TIME` for peers to give an estimate (default: 30s with --connect, else 2m)"

	// freshEstimate is the age up to which a stored estimate spares looking for peers.
	freshEstimate = 20 * time.Minute
)

func feesCommand() *cli.Command {
	return &cli.Command{
		Name:  "fees",
		Usage: "estimate fee rates from recent blocks and peers",
		Description: `The rates are the highest, the median and the lowest of the mean rates of the last five
blocks that hold payments. They say what was paid, not how long a transaction will wait.
Each block is downloaded whole, once: by the daemon if one is running, else during a sync.`,
		Flags: connectionFlags(estimateTimeoutUsage),
		Action: action(func(in *invocation) error {
			fees, err := withEstimate(in, true, func(ctx context.Context, b backend) (spvnode.Fees, error) { return b.Fees(ctx) })
			if err != nil {
				return err
			}
			if fees.Normal == 0 {
				return errors.New("there is no estimate: " + fees.Source + ". Give `spend` a --fee-rate")
			}
			return show(in, fees, func() { in.printFees(fees) })
		}),
	}
}

// withEstimate is withBackend for a command that may want a fee estimate. Without
// a daemon it first syncs, and stays connected while f runs. If no peer is reached,
// f has only what is stored.
func withEstimate[T any](in *invocation, wanted bool, f func(context.Context, backend) (T, error)) (T, error) {
	ctx, stop := untilInterrupted()
	defer stop()
	return withBackend(in, func(b backend) (result T, err error) {
		switch {
		case !wanted:
		case b.local == nil:
			in.warnOfIgnoredFlags()
		case len(in.sync.Connect) > 0 || !hasFreshEstimate(b.local):
			disconnect := in.connectForEstimate(ctx, b)
			defer disconnect()
		}
		if result, err = f(ctx, b); ctx.Err() != nil {
			err = errInterrupted
		}
		return result, err
	})
}

func hasFreshEstimate(node *spvnode.Node) bool {
	fees, err := node.KnownFees()
	return err == nil && fees.Normal > 0 && time.Duration(fees.AgeSeconds)*time.Second < freshEstimate
}

// connectForEstimate returns once the node is synced, or else has hung up again.
func (in *invocation) connectForEstimate(ctx context.Context, b backend) (disconnect func()) {
	running, finish := in.follow(ctx, b.local)
	hideBar := in.showProgress(b)
	st, err := b.Status()
	for watchdog := in.newWatchdog(); err == nil && !st.Synced && !watchdog.expired(st) && pause(running) == nil; {
		st, err = b.Status()
	}
	hideBar()
	if st.Running && st.Synced {
		return func() { _ = finish() } // a node that failed has told the command so
	}
	if err := finish(); err != nil {
		st.Problem = err.Error()
	}
	if ctx.Err() == nil {
		in.console.warnf("no new blocks could be had for an estimate: %s", cmp.Or(st.Problem, "no peer has answered"))
	}
	return func() {}
}

func (in *invocation) printFees(fees spvnode.Fees) {
	row := func(name string, rate float64, meaning string) []string {
		return []string{name, fmt.Sprintf("%.1f sat/vB", rate), meaning}
	}
	floor := "what nodes relay; no peer gave its own"
	if fees.Peers > 0 {
		floor = "what the mempools of " + units.Plural(fees.Peers, "peer") + " take"
	}
	in.printTable([][]string{
		row("Fast", fees.Fast, "the dearest block"),
		row("Normal", fees.Normal, "the median block; `spend` uses this"),
		row("Slow", fees.Slow, "the cheapest block"),
		row("Minimum", fees.Minimum, floor),
	})
	in.printf("Source: %s.", fees.Source)
}
