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

const (
	staleWarning = "the best block that peers showed is over a day old or below the minimum chain work, so newer payments may be missing: check the peers and this machine's clock"

	pollInterval = 50 * time.Millisecond
)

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
			return show(in, result, func() { in.printSynced(result) })
		}),
	}
}

// catchUp syncs the node, or waits for the daemon to.
func (in *invocation) catchUp(b backend) (result spvnode.SyncResult, err error) {
	ctx, stop := untilInterrupted()
	defer stop()
	hideBar := in.showProgress(b)
	if b.local != nil {
		result, err = b.local.Sync(ctx, in.sync)
	} else {
		result, err = in.awaitDaemon(ctx, b)
	}
	hideBar()
	switch {
	case errors.Is(err, context.Canceled) && b.local != nil:
		return result, fmt.Errorf("interrupted with blocks up to %s scanned and stored: the next sync will resume from there", units.Count(result.Height))
	case errors.Is(err, context.Canceled):
		return result, errors.New("interrupted: the daemon goes on syncing")
	case err == nil && result.Stale:
		in.console.warnf("%s", staleWarning)
	case err == nil:
		in.warnOfLateBirthday(b, result.Height)
	}
	return result, optionError(err)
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
	start, watchdog, refreshed := time.Now(), in.newWatchdog(), false
	for {
		st, err := b.Status()
		if err == nil && st.Running && !refreshed {
			if err, refreshed = b.Refresh(), true; err == nil {
				continue
			}
		}
		expired := watchdog.expired(st)
		switch {
		case err != nil:
			return spvnode.SyncResult{}, err
		case st.Fresh, expired && st.Synced && st.Running: // as for any sync, a mempool is not waited for without end
			return spvnode.SyncResult{
				Height: st.Height, Hash: st.Hash, Mode: cmp.Or(st.Mode, spvnode.Auto), Stale: st.Stale,
				Traffic: st.Traffic, Seconds: time.Since(start).Seconds(), Work: st.Work, Faults: st.Faults,
			}, nil
		case expired:
			return spvnode.SyncResult{}, fmt.Errorf("the daemon made no progress for %v: %s", watchdog.limit, cmp.Or(st.Problem, "see its log"))
		}
		if err := pause(ctx); err != nil {
			return spvnode.SyncResult{}, err
		}
	}
}

func (in *invocation) warnOfIgnoredFlags() {
	var ignored []string
	for _, s := range syncSettings() {
		if s.name != timeoutSetting.name && in.IsSet(s.name) {
			ignored = append(ignored, "--"+s.name)
		}
	}
	if len(ignored) > 0 {
		in.console.warnf("ignoring %s: `spvnode run` or another command is running, with peers and settings of its own", strings.Join(ignored, ", "))
	}
}

// A watchdog tells when a node has stood still for longer than --timeout.
type watchdog struct {
	limit           time.Duration
	movedAt         time.Time
	height, scanned int32
	work            spvnode.Work
}

func (in *invocation) newWatchdog() *watchdog {
	limit := 2 * time.Minute
	if len(in.sync.Connect) > 0 {
		limit = 30 * time.Second
	}
	return &watchdog{limit: cmp.Or(in.sync.Timeout, limit), movedAt: time.Now()}
}

func (w *watchdog) expired(st spvnode.Status) bool {
	if st.Height != w.height || st.Scanned != w.scanned || st.Work != w.work {
		w.height, w.scanned, w.work, w.movedAt = st.Height, st.Scanned, st.Work, time.Now()
	}
	return time.Since(w.movedAt) > w.limit
}

// pause waits until it is time to poll again.
func pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(pollInterval):
		return nil
	}
}

func (in *invocation) printSynced(r spvnode.SyncResult) {
	in.printf("Synced to block %s (%s).", units.Count(r.Height), r.Hash)
	in.printf("Received %s and sent %s in %.1f s, in %s mode.", units.Bytes(r.BytesReceived), units.Bytes(r.BytesSent), r.Seconds, r.Mode)
	for _, f := range r.Faults {
		in.printf("Faulty peer %s: %s", f.Peer, f.Evidence)
	}
}

func rescanCommand() *cli.Command {
	return &cli.Command{
		Name:  "rescan",
		Usage: "scan blocks again",
		Description: `Use it to have other peers check the ledger, or to look before a birthday that was
too late. New watches need no rescan. What is already proven stays in the ledger.

A running daemon starts at once, and so does this command if --connect names a peer.
Otherwise the next sync does it.`,
		Flags: append([]cli.Flag{textFlag("from", "start at this `HEIGHT|DATE`, and move later birthdays back to it (default: the birthdays)")},
			flagsOf(syncSettings()...)...),
		Action: action(rescan),
	}
}

type rescanReport struct {
	Rescan string `json:"rescan"` // pending, running or done
	*spvnode.SyncResult
}

func rescan(in *invocation) error {
	from, err := flagValue(in, "from", nil, func(text string) (*spvnode.Birthday, error) {
		birthday, err := parseBirthday(text)
		return &birthday, err
	})
	if err != nil {
		return err
	}
	report, err := withBackend(in, func(b backend) (rescanReport, error) {
		switch err := b.Rescan(from); {
		case err != nil:
			return rescanReport{}, err
		case len(in.sync.Connect) > 0:
			result, err := in.catchUp(b)
			if err != nil {
				err = fmt.Errorf("the rescan is still to be finished: %w", err)
			}
			return rescanReport{"done", &result}, err
		case b.local == nil:
			return rescanReport{Rescan: "running"}, nil
		}
		return rescanReport{Rescan: "pending"}, nil
	})
	if err != nil {
		return err
	}
	return show(in, report, func() {
		switch report.Rescan {
		case "done":
			in.printf("Rescanned.")
			in.printSynced(*report.SyncResult)
		case "running":
			in.printf("The daemon is rescanning: `spvnode sync` waits until it is done.")
		default:
			in.printf("Marked for a rescan: the next `spvnode sync` or `spvnode run` does it.")
		}
	})
}
