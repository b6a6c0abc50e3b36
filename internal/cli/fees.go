package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	estimateTimeoutUsage = "wait this `TIME` for peers to give an estimate " + timeoutDefaults

	// freshEstimate is the age up to which a stored estimate spares looking for peers.
	freshEstimate = 20 * time.Minute
)

func feesCommand() *cli.Command {
	return &cli.Command{
		Name:  "fees",
		Usage: "estimate fee rates from recent blocks and peers",
		Description: `The rates are the highest, the median and the lowest of the mean rates of the last five
blocks that earned fees. They say what was paid, not how long a transaction will wait.
Each block is downloaded whole, once: by the daemon if one is running, else during a sync.`,
		Flags: connectionFlags(estimateTimeoutUsage),
		Action: action(func(in *invocation) error {
			fees, err := withEstimate(in, always, func(_ context.Context, b backend) (spvnode.Fees, error) {
				return b.KnownFees()
			})
			if err != nil {
				return err
			}
			if fees.Normal == 0 {
				return errors.New("there is no estimate: " + fees.Source + ". Give `spend` a --fee-rate")
			}
			return show(in, fees, func() { printFees(in.out, fees) })
		}),
	}
}

func always(spvnode.Status) bool { return true }

// withEstimate is withBackend that first gets a fee estimate, if one is wanted.
// Without a daemon it syncs for that, and stays connected while f runs. If no
// peer gives the blocks, f has only what is stored.
func withEstimate[T any](
	in *invocation, wanted func(spvnode.Status) bool, f func(context.Context, backend) (T, error),
) (T, error) {
	ctx, stop := untilInterrupted()
	defer stop()
	return withBackend(in, func(b backend) (result T, err error) {
		st, err := b.Status()
		switch {
		case err != nil:
			return result, err
		case !wanted(st):
		case b.local == nil:
			in.warnOfIgnoredFlags()
			in.warnOfNoBlocks(ctx, in.awaitEstimate(ctx, b))
		case len(in.sync.Connect) > 0 || !hasFreshEstimate(b.local):
			running, finish := in.follow(ctx, b.local)
			if err := in.awaitEstimate(running, b); err != nil {
				in.warnOfNoBlocks(ctx, cmp.Or(finish(), err))
			}
			defer finish() //nolint:errcheck // a node that has failed tells f so
		}
		if ctx.Err() == nil {
			result, err = f(ctx, b)
		}
		if ctx.Err() != nil {
			err = errInterrupted
		}
		return result, err
	})
}

func hasFreshEstimate(node *spvnode.Node) bool {
	fees, err := node.KnownFees()
	return err == nil && fees.Normal > 0 && time.Duration(fees.AgeSeconds)*time.Second < freshEstimate
}

// awaitEstimate returns when the node is synced and has the blocks that it wants.
func (in *invocation) awaitEstimate(ctx context.Context, b backend) error {
	defer showProgress(in.console, b)()
	watchdog := in.newWatchdog()
	for {
		st, err := b.Status()
		if err != nil {
			return err
		}
		if st.Running && st.Synced {
			break
		}
		if watchdog.expired(st) {
			return errors.New(cmp.Or(st.Problem, "no peer has answered"))
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, watchdog.limit)
	defer cancel()
	for ctx.Err() == nil {
		if fees, err := b.Fees(ctx); ctx.Err() == nil && (err != nil || fees.Fetching == 0) {
			return err
		}
	}
	return fmt.Errorf("peers did not send them within %v", watchdog.limit)
}

func (in *invocation) warnOfNoBlocks(ctx context.Context, cause error) {
	if cause != nil && ctx.Err() == nil {
		in.console.warnf("the latest blocks could not be had for an estimate: %s", advice.Text(cause))
	}
}

func printFees(out *printer, fees spvnode.Fees) {
	row := func(name string, rate float64, meaning string) []string {
		return []string{name, fmt.Sprintf("%.1f sat/vB", rate), meaning}
	}
	floor := "what nodes relay; no peer gave its own"
	if fees.Peers > 0 {
		floor = "what the mempools of " + units.Plural(fees.Peers, "peer") + " take"
	}
	out.printTable([][]string{
		row("Fast", fees.Fast, "the dearest block"),
		row("Normal", fees.Normal, "the median block; `spend` uses this"),
		row("Slow", fees.Slow, "the cheapest block"),
		row("Minimum", fees.Minimum, floor),
	})
	out.printf("Source: %s.", fees.Source)
}
