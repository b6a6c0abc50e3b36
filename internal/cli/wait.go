package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/text/units"
)

const maxConfirmations = 1_000_000

func waitCommand() *cli.Command {
	// Here --timeout bounds the whole wait, so the setting for syncs does not apply.
	connection := slices.DeleteFunc(syncSettings(), func(s setting) bool { return s.name == timeoutSetting.name })
	return &cli.Command{
		Name:      "wait",
		ArgsUsage: "ADDRESS|TXID",
		Usage:     "wait until an address is paid, or a transaction is confirmed",
		Description: `Exits with 0 once that is so, and with 1 if the time runs out. Payments to an address add
up towards --amount. With --confirmations 0 a pending payment is enough, though it
rests on a peer's word and may never be mined. For an order's address, the amount and
the depth are the order's unless you give them. A wait for a TXID also exits with 1 once
that has lost to a confirmed transaction, or to your own replacement that a peer holds.

It works through a running daemon, and if that stops, waits for it to start again. Without
one, it follows the chain itself, and makes way for a daemon that starts meanwhile.`,
		Flags: append([]cli.Flag{
			textFlag("amount", "wait for at least `AMOUNT`, such as 100000sat or 0.001btc "+
				"(default: the order's price, or that of a bitcoin: URI, else any)"),
			textFlag("confirmations", "wait until it is `N` blocks deep (default: the order's depth, else 1)"),
			textFlag("timeout", "give up after this `TIME`, such as 90 or 2h (default: never)"),
		}, flagsOf(connection...)...),
		Action: action(wait),
	}
}

func wait(in *invocation) error {
	amount, amountErr := flagValue(in, "amount", 0, units.ParseAmount)
	confirmations, depthErr := in.countFlag("confirmations", 0, 0, maxConfirmations)
	timeout, timeErr := flagValue(in, "timeout", 0, parseTimeout)
	if err := cmp.Or(amountErr, depthErr, timeErr); err != nil {
		return err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	request := spvnode.WaitRequest{
		Target:               in.Args().First(),
		Amount:               amount,
		Confirmations:        int32(confirmations),
		DefaultConfirmations: 1,
		AcceptPending:        in.IsSet("confirmations") && confirmations == 0,
	}
	result, err := withLastingBackend(ctx, in, func(ctx context.Context, b backend) (spvnode.WaitResult, error) {
		return in.awaitPayment(ctx, b, request)
	})
	if result.TxIDs == nil {
		result.TxIDs = []string{}
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded) && errors.Is(err, errNoDaemon):
		unknown := fmt.Errorf("timed out after %v, not knowing whether it was paid: %w", timeout, errNoDaemon)
		return cmp.Or(show(in, result, func() {}), unknown)
	case errors.Is(err, context.DeadlineExceeded):
		return cmp.Or(show(in, result, func() {}), timedOut(timeout, request, result))
	case errors.Is(err, context.Canceled):
		return errInterrupted
	case err != nil:
		return optionError(err)
	}
	return show(in, result, func() {
		in.out.printf("Received %s BTC, with %s.",
			units.BTC(result.Received), units.Plural(result.Confirmations, "confirmation"))
		for _, txid := range result.TxIDs {
			in.out.printf("%s", txid)
		}
	})
}

func (in *invocation) awaitPayment(ctx context.Context, b backend, request spvnode.WaitRequest) (spvnode.WaitResult, error) {
	if b.local == nil {
		in.warnOfIgnoredFlags()
		return b.Wait(ctx, request)
	}
	// A first look refuses a bad request, and is all there is where no peer can be found.
	ended := withoutWaiting(ctx)
	result, err := b.Wait(ended, request)
	refused := err != nil && !errors.Is(err, ended.Err())
	if refused || (err == nil && !in.canFindPeers()) {
		return result, err
	}
	node.Of(b.local).ExpectRun() // what the store holds may since have been undone
	running, finish := in.follow(ctx, b.local)
	hideBar := showProgress(in.console, b)
	result, err = b.Wait(running, request)
	hideBar()
	return result, cmp.Or(finish(), err)
}

func (in *invocation) canFindPeers() bool {
	params, _ := in.node.Params() // the node was opened
	return len(in.sync.Connect)+len(in.sync.Seeds)+len(params.DNSSeeds) > 0
}

func timedOut(after time.Duration, request spvnode.WaitRequest, result spvnode.WaitResult) error {
	var ofOrder *paid.Terms
	if order := result.Order; order != nil {
		ofOrder = &paid.Terms{Amount: order.Amount, Confirmations: order.Confirmations}
	}
	terms, _ := node.WaitRequest(request).Terms(ofOrder) // the node has accepted it
	text := fmt.Sprintf("timed out after %v: %s BTC", after, units.BTC(result.Received))
	if terms.Amount > 0 {
		text += " of " + units.BTC(terms.Amount)
	}
	text += " was received"
	if terms.Confirmations > 0 {
		text += " with " + units.Plural(max(terms.Confirmations, result.Confirmations), "confirmation")
	}
	if result.Arriving > 0 {
		text += fmt.Sprintf(", and %s BTC has fewer", units.BTC(result.Arriving))
	} else if len(result.TxIDs) > 0 && result.Received >= terms.Amount {
		text += ", but no peer has shown that this still holds"
	}
	return errors.New(text)
}
