package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

const staleWarning = "the best block that peers showed is over a day old or below the minimum chain work, " +
	"so newer payments may be missing: check the peers and this machine's clock"

func syncCommand() *cli.Command {
	return &cli.Command{
		Name:  "sync",
		Usage: "catch up with the chain and the mempool, then exit",
		Description: `Without --connect, peers are found through DNS seeds. With nothing watched, only
headers are taken. Ctrl-C loses nothing: the next sync resumes. While "spvnode run"
is running, this has that ask its peers again, and waits for their answers.

Bloom mode takes the fewest bytes and sees the mempool, but shows peers most of the
wallet. Compact mode shows them no address, and sees the mempool only with --mempool all.

Bitcoin Core answers a request for its mempool on a random timer, and not at all if
nothing matches, so a sync can take 25 seconds more. It answers at once if you have
its noban permission; --mempool off does not ask.`,
		Flags: flagsOf(syncSettings()...),
		Action: action(func(in *invocation) error {
			result, err := withBackend(in, in.catchUp)
			if err != nil {
				return err
			}
			return show(in, result, func() { printSynced(in.out, result) })
		}),
	}
}

// catchUp syncs the node, or waits for the daemon to.
func (in *invocation) catchUp(b backend) (result spvnode.SyncResult, err error) {
	ctx, stop := untilInterrupted()
	defer stop()
	hideBar := showProgress(in.console, b)
	if b.local != nil {
		result, err = b.local.Sync(ctx, in.sync)
	} else {
		result, err = in.awaitDaemon(ctx, b)
	}
	hideBar()

	interrupted := errors.Is(err, context.Canceled)
	switch {
	case interrupted && b.local != nil:
		return result, fmt.Errorf(
			"interrupted with blocks up to %s scanned and stored: the next sync will resume from there",
			units.Count(result.Height))
	case interrupted:
		return result, errors.New("interrupted: the daemon goes on syncing")
	case err != nil:
		return result, optionError(err)
	case result.Stale:
		in.console.warnf("%s", staleWarning)
	default:
		in.warnOfLateBirthday(b, result.Height)
	}
	return result, nil
}

// optionError makes wrong usage of options that the node has refused.
func optionError(err error) error {
	if errors.Is(err, spvnode.ErrInvalid) {
		return usageError{err}
	}
	return err
}

// awaitDaemon returns when the daemon's peers have shown their tips and mempools
// anew, with its traffic since it started.
func (in *invocation) awaitDaemon(ctx context.Context, b backend) (spvnode.SyncResult, error) {
	in.warnOfIgnoredFlags()
	start := time.Now()
	status, err := b.remote.Sync(ctx, in.sync.Timeout)
	if err != nil {
		return spvnode.SyncResult{}, cmp.Or(ctx.Err(), err)
	}
	return spvnode.SyncResult{
		Height:  status.Height,
		Hash:    status.Hash,
		Mode:    cmp.Or(status.Mode, spvnode.Auto),
		Stale:   status.Stale,
		Traffic: status.Traffic,
		Seconds: time.Since(start).Seconds(),
		Work:    status.Work,
		Faults:  status.Faults,
	}, nil
}

func (in *invocation) warnOfIgnoredFlags() {
	var ignored []string
	for _, s := range syncSettings() {
		if s.name != timeoutSetting.name && in.IsSet(s.name) {
			ignored = append(ignored, "--"+s.name)
		}
	}
	if len(ignored) > 0 {
		in.console.warnf("ignoring %s: `spvnode run` or another command is running, with peers and settings of its own",
			strings.Join(ignored, ", "))
	}
}

func printSynced(out *printer, r spvnode.SyncResult) {
	out.printf("Synced to block %s (%s).", units.Count(r.Height), r.Hash)
	out.printf("Received %s and sent %s in %.1f s, in %s mode.",
		units.Bytes(r.BytesReceived), units.Bytes(r.BytesSent), r.Seconds, r.Mode)
	for _, f := range r.Faults {
		out.printf("Faulty peer %s: %s", f.Peer, f.Evidence)
	}
}
