package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/serve/electrum"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name:  "run",
		Usage: "keep following the chain, with an HTTP API and a status page",
		Description: `Prints the link to the status page, and logs each change to the ledger. Meanwhile the
other commands work through it, with no extra flag. It outlasts peers coming and
going, and stops on Ctrl-C or SIGTERM.

The link holds the API's token: whoever has it and can reach the address sees the wallet.`,
		Flags: append(flagsOf(httpSetting, electrumSetting, electrumTLSSetting, webhookSetting, webhookSecretSetting, confirmationsSetting),
			connectionFlags("warn after this `TIME` without progress, and go on trying (default: 30s with --connect, else 2m)")...),
		Action: action((*invocation).serveInTurn),
	}
}

// connectionFlags are those of sync, for a command whose --timeout means something else.
func connectionFlags(timeoutUsage string) []cli.Flag {
	settings := syncSettings()
	for i, s := range settings {
		if s.name == timeoutSetting.name {
			settings[i].usage = timeoutUsage
		}
	}
	return flagsOf(settings...)
}

// served is where a daemon listens.
type served struct {
	URL     string `json:"url"`
	PageURL string `json:"page_url"`
	electrum.Endpoints
}

var errHeldByCommand = errors.New("another command, such as `spvnode sync`, has the store")

// serveInTurn waits for a command that has the store to end. A script that starts
// the daemon in the background cannot tell which of the two gets it first.
func (in *invocation) serveInTurn() error {
	ctx, stop := untilInterrupted()
	defer stop()
	for first := true; ; first = false {
		err := useBackend(in, func(b backend) error { return in.serve(ctx, b) })
		if !errors.Is(err, errHeldByCommand) {
			return err
		}
		if first {
			in.console.notef("Waiting to start: %v.", err)
		}
		if pause(ctx) != nil {
			return nil // Ctrl-C is how a daemon is meant to end
		}
	}
}

func (in *invocation) serve(ctx context.Context, b backend) (err error) {
	dir, err := in.node.Dir()
	if err != nil {
		return err
	}
	if b.transient {
		return errHeldByCommand
	}
	if b.local == nil {
		return fmt.Errorf("a daemon is already running on %s: `spvnode status` describes it", dir)
	}
	before, err := b.Status()
	if err != nil {
		return err
	}
	server, err := api.Serve(b.local, dir, in.http, in.node.Log)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, server.Close()) }()
	endpoints, stopElectrum, err := in.serveElectrum(b.local, dir)
	if err != nil {
		return err
	}
	defer stopElectrum()
	stopNotifying, err := in.startNotifying(b.local)
	if err != nil {
		return err
	}
	defer stopNotifying()
	running, finish := in.follow(ctx, b.local)
	if running.Err() != nil {
		return optionError(finish())
	}

	err = show(in, served{server.URL(), server.PageURL(), endpoints}, func() {
		in.printf("Status page: %s", server.PageURL())
		in.printElectrum(endpoints)
	})
	if err = cmp.Or(err, in.out.Flush()); err != nil {
		return cmp.Or(finish(), err)
	}
	in.console.notef("Following %s, with the API at %s. Ctrl-C stops.", in.node.Network, server.URL())
	if before.Watches == 0 {
		in.console.notef("Nothing is watched yet: `spvnode watch add` works while this runs.")
	}
	hideBar := in.showProgress(b)
	in.logEvents(running, b, before.LastEvent)
	<-running.Done()
	hideBar()
	return finish()
}

// follow runs the node in the background, and returns once it has started or
// failed to. The context ends when the node stops; finish stops it, and returns its error.
func (in *invocation) follow(ctx context.Context, node *spvnode.Node) (running context.Context, finish func() error) {
	var err error
	var ended sync.WaitGroup
	running, stop := context.WithCancel(ctx)
	ended.Go(func() {
		defer stop()
		err = node.Run(running, in.sync)
	})
	for st, _ := node.Status(); !st.Running && pause(running) == nil; {
		st, _ = node.Status() // a node that cannot tell cannot run either
	}
	return running, func() error {
		stop()
		ended.Wait()
		return err
	}
}

// logEvents tells of each change to the ledger until ctx ends.
func (in *invocation) logEvents(ctx context.Context, b backend, after uint64) {
	stale := false
	for event, err := range b.Events(ctx, after) {
		if err != nil {
			if ctx.Err() == nil {
				in.console.warnf("no longer logging events: %v", err)
			}
			return
		}
		in.console.line(describeEvent(event))
		if event.Type != spvnode.EventTip {
			continue
		}
		st, err := b.Status()
		if err == nil && st.Stale && !stale {
			in.console.warnf("%s", staleWarning)
		}
		stale = st.Stale
	}
}
