package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

// storedEventsPerRead is how many are read each time that the store is opened.
const storedEventsPerRead = 20_000

func eventsCommand() *cli.Command {
	return &cli.Command{
		Name:  "events",
		Usage: "follow new tips, reorgs, transactions and orders as they happen",
		Description: `Follows the running daemon until Ctrl-C, also across its restart, and exits with 1 if it
stays away for 30 seconds. Each event has an ID: to miss nothing, give the last one that
you handled to --after. Without a daemon, --after prints the stored events and exits.
With --json, each line is one event.`,
		Flags:  []cli.Flag{textFlag("after", "start after the event with this `ID`; 0 is the beginning (default: now)")},
		Action: action(printEvents),
	}
}

func printEvents(in *invocation) error {
	after, err := in.countFlag("after", 0, 0, math.MaxInt64)
	if err != nil {
		return err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	b, err := in.opener.open(ctx)
	if err != nil {
		return err
	}
	printer := eventPrinter{invocation: in, last: uint64(after)}
	if b.isDaemon() {
		return printer.follow(ctx, b.remote)
	}
	if err := b.close(); err != nil {
		return err
	}
	if !in.IsSet("after") {
		return errors.New("nothing can happen without a daemon: start `spvnode run`, or print the stored events with --after 0")
	}
	return printer.printStored(ctx)
}

// An eventPrinter keeps its place, so that it can go on with another process's node.
type eventPrinter struct {
	*invocation
	last uint64
}

// follow prints what a daemon and its successors tell, until ctx ends.
func (p *eventPrinter) follow(ctx context.Context, daemon *api.Client) error {
	if !p.IsSet("after") {
		status, err := daemon.Status()
		if err != nil {
			return err
		}
		p.last = status.LastEvent
		p.console.notef("Waiting for events after #%d. Ctrl-C stops.", p.last)
	}
	for daemon != nil {
		err := p.printStream(ctx, daemon)
		daemon.Close()
		if !errors.Is(err, api.ErrGone) {
			return err
		}
		p.console.notef("The daemon has stopped: waiting for it to start again.")
		restart, cancel := context.WithTimeout(ctx, restartTimeout)
		daemon = p.opener.dialWhenUp(restart)
		cancel()
		if daemon == nil && ctx.Err() == nil {
			return fmt.Errorf("%w: go on later with --after %d", errNoDaemon, p.last)
		}
	}
	return nil
}

func (p *eventPrinter) printStream(ctx context.Context, daemon *api.Client) error {
	for event, err := range daemon.Events(ctx, p.last) {
		if err != nil {
			return err
		}
		if err := cmp.Or(p.print(event), p.out.Flush()); err != nil {
			return err
		}
	}
	return nil
}

// printStored releases the store while it prints, so that a slow pipe cannot keep a
// daemon from starting.
func (p *eventPrinter) printStored(ctx context.Context) error {
	for ctx.Err() == nil {
		events, readErr := withBackend(p.invocation, func(b backend) ([]spvnode.Event, error) {
			return storedEvents(ctx, b, p.last)
		})
		for _, event := range events {
			if err := p.print(event); err != nil {
				return err
			}
		}
		if readErr != nil || len(events) < storedEventsPerRead {
			return readErr
		}
	}
	return nil
}

// storedEvents returns some of the events that follow after, and waits for none.
func storedEvents(ctx context.Context, b backend, after uint64) ([]spvnode.Event, error) {
	status, err := b.Status()
	if err != nil || after == status.LastEvent {
		return nil, err
	}
	var events []spvnode.Event
	for event, err := range b.Events(ctx, after) {
		if err != nil {
			return events, err
		}
		events = append(events, event)
		if event.ID >= status.LastEvent || len(events) == storedEventsPerRead {
			break
		}
	}
	return events, nil
}

func (p *eventPrinter) print(event spvnode.Event) error {
	p.last = event.ID
	if p.Bool("json") {
		return printJSON(p.out, event, "")
	}
	p.out.printf("%s", describeEvent(event))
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
	case spvnode.EventOrder:
		detail = fmt.Sprintf("%s is %s, with %s of %s BTC",
			e.Order.ID, describeOrderState(*e.Order), units.BTC(e.Order.Received), units.BTC(e.Order.Amount))
	}
	for _, p := range e.Addresses.Items() {
		if p.Label != "" {
			detail += " (" + p.Label + ")"
			break
		}
	}
	return fmt.Sprintf("%s #%d %-10s %s", e.Time.UTC().Format(time.RFC3339), e.ID, e.Type, detail)
}
