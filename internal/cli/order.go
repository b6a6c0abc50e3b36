package cli

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

const orderStates = `An order's state is one of:

   unpaid      nothing received, and not yet expired
   partial     less than the price, and not yet expired
   expired     less than the price, and its time is up
   confirming  the price or more, but not yet deep enough
   paid        the price or more is deep enough

A reorg or a replaced payment moves it back. It is late if the price was first seen
in full after its time was up.`

func orderCommand() *cli.Command {
	return &cli.Command{
		Name:        "order",
		Usage:       "make, show or list orders: an address of its own for each price",
		Description: orderStates,
		Subcommands: []*cli.Command{orderNewCommand(), orderShowCommand(), orderListCommand()},
	}
}

func orderNewCommand() *cli.Command {
	wallet := walletSetting.described("take the address from the wallet with this `NAME` " +
		"(default: the only one, else \"default\")")
	confirmations := confirmationsSetting.described("it is paid at `N` confirmations; 0 trusts a pending payment " +
		"(default: that of \"run --confirmations\", else 1)")
	return &cli.Command{
		Name:  "new",
		Usage: "reserve an address for a price",
		Description: `The address was never paid before, and is never given again. So the wallet must have
synced once: until then a daemon waits up to 10 seconds, and the order is refused.

The same --id again gives the same order, so it is safe to repeat. With another price
or --confirmations that is an error. Each change of the order's state is an event and a
webhook, and "spvnode wait ADDRESS" uses its price and depth.

   spvnode order new --amount 0.001btc --id 42 --expires 1h --confirmations 3`,
		Flags: append([]cli.Flag{
			textFlag("amount", "the price: an `AMOUNT` such as 100000sat or 0.001btc (required)"),
			textFlag("id", "your own `ID` for the order (default: a random one)"),
			textFlag("label", "label the address with `TEXT`, which is also in the payer's URI"),
			textFlag("expires", "expire after this `TIME`, such as 900 (seconds), 15m, 2h or 7d, "+
				"or at a time such as 2030-01-31T12:00:00Z (default: never)"),
			boolFlag("qr", "also draw the payer's URI as a QR code"),
		}, flagsOf(confirmations, wallet)...),
		Action: action(newOrder),
	}
}

func orderShowCommand() *cli.Command {
	return &cli.Command{
		Name:        "show",
		ArgsUsage:   "ID",
		Usage:       "show an order, with its state",
		Description: readsOffline + "\n\n" + orderStates,
		Flags:       []cli.Flag{boolFlag("qr", "also draw the payer's URI as a QR code")},
		Action:      action(showOrder),
	}
}

func orderListCommand() *cli.Command {
	return &cli.Command{
		Name:        "list",
		Usage:       "list the orders, oldest first",
		Description: readsOffline + "\n\n" + orderStates,
		Flags: append([]cli.Flag{
			textFlag("state", "list only those in this `STATE`"),
			textFlag("limit", "list only the latest `N`"),
			textFlag("skip", "leave out the latest `N`"),
		}, flagsOf(walletSetting)...),
		Action: action(listOrders),
	}
}

func newOrder(in *invocation) error {
	request, err := in.orderRequest()
	if err != nil {
		return err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	order, err := withBackend(in, func(b backend) (spvnode.Order, error) {
		if b.local == nil {
			return b.NewOrder(ctx, request)
		}
		return in.newOrderWithoutDaemon(ctx, b.local, request)
	})
	if err != nil {
		return optionError(err)
	}
	return in.reportOrder(order)
}

// newOrderWithoutDaemon allows for a daemon that is yet to store its --confirmations.
func (in *invocation) newOrderWithoutDaemon(
	ctx context.Context, local *spvnode.Node, request spvnode.OrderRequest,
) (spvnode.Order, error) {
	takesDefault := request.Confirmations == nil
	if takesDefault {
		if err := in.notify.setDepth(local); err != nil {
			return spvnode.Order{}, err
		}
	}
	// This process will not sync, so there is nothing to wait for.
	order, err := local.NewOrder(withoutWaiting(ctx), request)
	if err == nil && takesDefault && in.notify.confirmations == nil {
		in.console.warnf("no daemon is running to say how many confirmations an order needs, and this one needs %d: "+
			"to choose, give --confirmations, or set it in the config file", order.Confirmations)
	}
	return order, err
}

func (in *invocation) orderRequest() (spvnode.OrderRequest, error) {
	if !in.IsSet("amount") {
		return spvnode.OrderRequest{}, usagef("an order needs its price: give --amount, such as 100000sat or 0.001btc")
	}
	if in.IsSet("id") && in.String("id") == "" {
		// In a script it is an unset variable, and a repeat would make a second order.
		return spvnode.OrderRequest{}, usagef("--id is empty: give an ID, or leave it out for a random one")
	}
	amount, amountErr := flagValue(in, "amount", 0, units.ParseAmount)
	expires, expiresErr := flagValue(in, "expires", expiry{}, parseExpiry)
	request := spvnode.OrderRequest{
		Amount:           amount,
		ID:               in.String("id"),
		Wallet:           in.wallet,
		Label:            in.String("label"),
		Expires:          expires.at,
		ExpiresInSeconds: expires.inSeconds,
	}
	if in.IsSet(confirmationsSetting.name) {
		request.Confirmations = in.notify.confirmations
	}
	return request, cmp.Or(amountErr, expiresErr)
}

// An expiry is a time, or a number of seconds from now.
type expiry struct {
	at        time.Time
	inSeconds int64
}

func parseExpiry(text string) (expiry, error) {
	if at, err := time.Parse(time.RFC3339, text); err == nil {
		return expiry{at: at}, nil
	}
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil && days > 0 {
			return expiry{inSeconds: int64(days) * 24 * 60 * 60}, nil
		}
	}
	lifetime, err := parseTimeout(text)
	if err != nil {
		return expiry{}, fmt.Errorf("%.40q is neither a length of time, such as 15m, 2h or 7d, nor a time with its zone, "+
			"such as 2030-01-31T12:00:00Z", text)
	}
	return expiry{inSeconds: int64(math.Ceil(lifetime.Seconds()))}, nil
}

func showOrder(in *invocation) error {
	order, err := readLedger(in, func(b api.Backend, _ string) (spvnode.Order, error) {
		return b.Order(in.Args().First())
	})
	if err != nil {
		return err
	}
	return in.reportOrder(order)
}

func (in *invocation) reportOrder(order spvnode.Order) error {
	code := in.drawIfAsked(order.URI)
	result := struct {
		spvnode.Order
		QR string `json:"qr,omitempty"`
	}{Order: order, QR: code}
	return show(in, result, func() {
		in.out.printCode(code)
		in.out.printTable(orderRows(order))
	})
}

func orderRows(order spvnode.Order) [][]string {
	var rows namedRows
	rows.add("Order", order.ID)
	if order.Label != "" {
		rows.add("Label", order.Label)
	}
	rows.add("State", describeOrderState(order))
	rows.add("Price", units.BTC(order.Amount)+" BTC, with "+units.Plural(order.Confirmations, "confirmation"))
	rows.add("Received", units.BTC(order.Received)+" BTC")
	rows.add("Expires", expiryCell(order))
	rows.add("Wallet", order.Wallet)
	rows.add("Address", order.Address)
	rows.add("URI", order.URI)
	rows.addEach("Paid by", order.TxIDs)
	return rows
}

func listOrders(in *invocation) error {
	limit, limitErr := in.countFlag("limit", 0, 1, math.MaxInt32)
	skip, skipErr := in.countFlag("skip", 0, 0, math.MaxInt32)
	if err := cmp.Or(limitErr, skipErr); err != nil {
		return err
	}
	query := spvnode.OrderQuery{
		Wallet: in.wallet,
		State:  spvnode.OrderState(strings.ToLower(strings.TrimSpace(in.String("state")))),
		Skip:   int(skip),
		Limit:  int(limit),
	}
	list, err := readLedger(in, func(b api.Backend, _ string) ([]spvnode.Order, error) {
		list, _, err := b.Orders(query)
		return list, err
	})
	if err != nil {
		return optionError(err)
	}
	return show(in, list, func() {
		rows := [][]string{
			{"ID", "STATE", amountCell("PRICE"), amountCell("RECEIVED"), "EXPIRES", "WALLET", "ADDRESS", "LABEL"},
		}
		for _, order := range list {
			rows = append(rows, []string{
				order.ID,
				describeOrderState(order),
				amountCell(units.BTC(order.Amount)),
				amountCell(units.BTC(order.Received)),
				expiryCell(order),
				order.Wallet,
				order.Address,
				order.Label,
			})
		}
		in.out.printList(rows, "No orders.")
	})
}

// describeOrderState adds to the state what a shop may need to act on.
func describeOrderState(order spvnode.Order) string {
	text := string(order.State)
	if order.Late {
		text += ", late"
	}
	if order.Received > order.Amount {
		text += ", overpaid"
	}
	return text
}

func expiryCell(order spvnode.Order) string {
	if order.Expires == nil {
		return "never"
	}
	return formatTime(*order.Expires)
}
