package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/serve/electrum"
	"github.com/spvnode/spvnode/internal/serve/webhook"
)

// stopTimeout is how long a daemon that was told to stop waits for work under way.
const stopTimeout = 8 * time.Second

func runCommand() *cli.Command {
	flags := flagsOf(httpSetting, electrumSetting, electrumTLSSetting, electrumStrictSetting)
	flags = append(flags, flagsOf(webhookSetting, webhookSecretSetting, webhookEventsSetting, confirmationsSetting)...)
	flags = append(flags, connectionFlags("warn after this `TIME` without progress, and go on trying "+timeoutDefaults)...)
	return &cli.Command{
		Name:  "run",
		Usage: "keep following the chain, with an HTTP API and a status page",
		Description: `Prints the link to the status page, and logs each change to the ledger. Meanwhile the
other commands work through it, with no extra flag. It outlasts peers coming and
going, and stops on Ctrl-C, SIGTERM or SIGHUP.

The link holds a token that grants everything until the daemon stops. For tokens that
last, see "spvnode token"; for looking after webhooks, "spvnode webhook".`,
		Flags:  flags,
		Action: action(run),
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

func run(in *invocation) error {
	in.console.dateLines()
	signal.Ignore(syscall.SIGPIPE) // a log reader that has gone is no reason to die
	ctx, stop := untilInterrupted()
	defer stop()

	ended := make(chan error, 1)
	go func() { ended <- in.openAndServe(ctx) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	in.tellSystemd(systemdStopping)
	select {
	case err := <-ended:
		return err
	case <-time.After(stopTimeout):
		// Each write is whole or absent, so ending the process loses nothing that was stored.
		return fmt.Errorf("work was still under way %v after the signal to stop, and was given up", stopTimeout)
	}
}

func (in *invocation) openAndServe(ctx context.Context) error {
	dir, err := in.node.Dir()
	if err != nil {
		return err
	}
	webhooks, err := in.webhookConfigs()
	if err != nil {
		return err
	}
	b, err := in.opener.takeStore(ctx, func() { in.tellSystemd(systemdStillStarting) })
	if errors.Is(err, context.Canceled) {
		return nil // a signal is how a daemon is meant to end
	}
	if err != nil {
		return err
	}
	if b.local == nil {
		b.remote.Close()
		return fmt.Errorf("a daemon is already running on %s: `spvnode status` describes it", dir)
	}
	d := daemon{invocation: in, backend: b, dir: dir, webhookConfigs: webhooks}
	return cmp.Or(d.serve(ctx), b.close())
}

// A daemon is `spvnode run` once it has the store.
type daemon struct {
	*invocation
	backend        backend
	dir            string
	webhookConfigs []webhook.Config
}

// served is where a daemon listens.
type served struct {
	URL     string `json:"url"`
	PageURL string `json:"page_url"`
	electrum.Endpoints
}

// serve returns when ctx ends, or when the node or a webhook cannot go on.
func (d daemon) serve(ctx context.Context) (err error) {
	local := d.backend.local
	before, err := local.Status()
	if err != nil {
		return err
	}
	webhooks, err := webhook.Open(local, d.webhookConfigs)
	if err != nil {
		return err
	}
	if err := d.warnOfIdleWebhooks(webhooks); err != nil {
		return err
	}
	// Orders take their default depth from this, so it comes before the API.
	if err := d.notify.setDepth(local); err != nil {
		return err
	}
	server, err := api.Start(local, api.Config{Addr: d.http, Log: d.node.Log, Webhooks: webhooks})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, server.Close()) }()
	endpoints, stopElectrum, err := d.serveElectrum(local, d.dir)
	if err != nil {
		return err
	}
	defer stopElectrum()

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	running, finish := d.follow(ctx, local)
	if running.Err() != nil {
		return optionError(finish())
	}
	if err := d.announce(served{URL: server.URL(), PageURL: server.PageURL(), Endpoints: endpoints}, before); err != nil {
		return cmp.Or(finish(), err)
	}

	var webhookErr error
	var posting sync.WaitGroup
	posting.Go(func() {
		webhookErr = webhooks.Run(running)
		if webhookErr != nil {
			stop() // a shop that hears nothing is worse off than one whose daemon is restarted
		}
	})
	hideBar := showProgress(d.console, d.backend)
	d.logEvents(running, before.LastEvent)
	<-running.Done()
	hideBar()
	posting.Wait()
	return cmp.Or(finish(), webhookErr)
}

func (d daemon) warnOfIdleWebhooks(set *webhook.Set) error {
	webhooks, err := set.Webhooks()
	for _, w := range webhooks {
		if !w.Running {
			d.console.warnf("webhook %s has no URL in this run, so its events wait: give it with --webhook, "+
				"or see `spvnode webhook forget`", w.Name)
		}
	}
	return err
}

// announce tells the user and systemd that the daemon is up.
func (d daemon) announce(at served, status spvnode.Status) error {
	err := show(d.invocation, at, func() {
		d.out.printf("Status page: %s", at.PageURL)
		printElectrum(d.out, at.Endpoints)
	})
	if err := cmp.Or(err, d.out.Flush()); err != nil {
		return err
	}
	d.console.notef("Following %s, with the API at %s. Ctrl-C stops.", d.node.Network, at.URL)
	if status.Watches == 0 {
		d.console.notef("Nothing is watched yet: `spvnode watch add` works while this runs.")
	}
	d.tellSystemd(systemdReady)
	return nil
}

// logEvents tells of each change to the ledger until ctx ends.
func (d daemon) logEvents(ctx context.Context, after uint64) {
	wasStale := false
	for event, err := range d.backend.Events(ctx, after) {
		if err != nil {
			d.console.warnf("no longer logging events: %v", err)
			return
		}
		d.console.datedLine(describeEvent(event))
		if event.Type != spvnode.EventTip {
			continue
		}
		status, err := d.backend.Status()
		if err == nil && status.Stale && !wasStale {
			d.console.warnf("%s", staleWarning)
		}
		wasStale = status.Stale
	}
}

// follow runs the node in the background, and returns once it has started or
// failed to. The context ends when the node stops; finish stops it, and returns its error.
func (in *invocation) follow(ctx context.Context, local *spvnode.Node) (running context.Context, finish func() error) {
	var runErr error
	var ended sync.WaitGroup
	running, stop := context.WithCancel(ctx)
	ended.Go(func() {
		defer stop()
		runErr = local.Run(running, in.sync)
	})
	err := node.Of(local).Wait(running, func(s *node.State) (bool, error) { return s.Running(), nil })
	if err != nil {
		<-running.Done() // Run meets the same failure
	}
	return running, func() error {
		stop()
		ended.Wait()
		return runErr
	}
}
