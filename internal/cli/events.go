package cli

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

func eventsCommand() *cli.Command {
	return &cli.Command{
		Name:  "events",
		Usage: "follow new tips, reorgs and transactions as they happen",
		Description: `Follows the running daemon until Ctrl-C. Each event has an ID: to miss nothing across
restarts, give the last one that you handled to --after. Without a daemon, --after
prints the stored events and exits. With --json, each line is one event.`,
		Flags: []cli.Flag{textFlag("after", "start after the event with this `ID`; 0 is the beginning (default: now)")},
		Action: action(func(in *invocation) error {
			after, err := in.countFlag("after", -1, 0, 1e15)
			if err != nil {
				return err
			}
			return useBackend(in, func(b backend) error { return in.streamEvents(b, after) })
		}),
	}
}

func (in *invocation) streamEvents(b backend, after int64) error {
	ctx, stop := untilInterrupted()
	defer stop()
	st, err := b.Status()
	stored := b.local != nil || b.transient
	switch {
	case err != nil:
		return err
	case stored && after < 0:
		return errors.New("nothing can happen without a daemon: start `spvnode run`, or print the stored events with --after 0")
	case stored && uint64(after) == st.LastEvent:
		return nil
	case after < 0:
		after = int64(st.LastEvent)
		in.console.notef("Waiting for events after #%d. Ctrl-C stops.", after)
	}
	for event, err := range b.Events(ctx, uint64(after)) {
		if ctx.Err() != nil {
			break
		}
		if err == nil && in.Bool("json") {
			err = printJSON(in, event, "")
		} else if err == nil {
			in.printf("%s", describeEvent(event))
		}
		if errors.Is(err, api.ErrGone) && b.transient {
			return errors.New("the command that held the store has ended: go on with --after") // not to be tried again from the start
		}
		if err = cmp.Or(err, in.out.Flush()); err != nil || stored && event.ID >= st.LastEvent {
			return err
		}
	}
	return nil
}

func describeEvent(e spvnode.Event) string {
	height := heightCell(e.Height, "-")
	detail := units.SignedBTC(e.Net) + " BTC " + e.TxID
	switch e.Type {
	case spvnode.EventTip:
		detail = "synced to block " + height + " " + e.Hash
	case spvnode.EventReorg:
		detail = "blocks above " + height + " are undone"
	case spvnode.EventConfirmed:
		detail += " in block " + height
	case spvnode.EventSettled:
		detail += " with " + units.Plural(e.Confirmations, "confirmation")
	case spvnode.EventRemoved:
		detail = e.TxID
	}
	for _, p := range e.Addresses.Items() {
		if p.Label != "" {
			detail += " (" + p.Label + ")"
			break
		}
	}
	return fmt.Sprintf("%s #%d %-10s %s", e.Time.UTC().Format(time.RFC3339), e.ID, e.Type, detail)
}
