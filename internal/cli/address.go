package cli

import (
	"strconv"

	"github.com/skip2/go-qrcode"
	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

func addressCommand() *cli.Command {
	wallet := walletSetting.described("that of the wallet with this `NAME` (default: the only one, else \"default\")")
	return &cli.Command{
		Name:  "address",
		Usage: "show the next unused receiving address, or reserve it",
		Description: `It stays the same until it is paid, or reserved with --new. A reserved address is never
given again, and a payment to it counts however many before it go unpaid. To have its
price remembered too, use "spvnode order new".

Sync first, or it may have been used already. Check it on the device that holds the
keys before you take a large payment.`,
		Flags: append(flagsOf(wallet),
			boolFlag("new", "reserve it for good, so that the next call gives another"),
			textFlag("label", "with --new: label it with `TEXT`, which is also in the payer's URI"),
			textFlag("amount", "with --new: ask for `AMOUNT` in the URI, such as 100000sat or 0.001btc"),
			boolFlag("qr", "also draw it as a QR code")),
		Action: action(func(in *invocation) error {
			if in.Bool("new") {
				return newAddress(in)
			}
			if in.IsSet("label") || in.IsSet("amount") {
				return usagef("--label and --amount describe a reserved address: add --new")
			}
			return nextAddress(in)
		}),
	}
}

func nextAddress(in *invocation) error {
	address, err := readLedger(in, api.Backend.NextAddress)
	if err != nil {
		return err
	}
	code := in.drawIfAsked("bitcoin:" + address)
	result := struct {
		Address string `json:"address"`
		QR      string `json:"qr,omitempty"`
	}{Address: address, QR: code}
	return show(in, result, func() {
		in.out.printCode(code)
		in.out.printf("%s", address)
	})
}

func newAddress(in *invocation) error {
	amount, err := flagValue(in, "amount", 0, units.ParseAmount)
	if err != nil {
		return err
	}
	text := in.String("label")
	if err := label.CheckShortText(text); err != nil {
		return usagef("--label: %w", err)
	}
	reserved, err := readLedger(in, func(b api.Backend, name string) (spvnode.Reservation, error) {
		return b.NewAddress(spvnode.AddressRequest{Wallet: name, Label: text, Amount: amount})
	})
	if err != nil {
		return optionError(err)
	}
	code := in.drawIfAsked(reserved.URI)
	result := struct {
		spvnode.Reservation
		QR string `json:"qr,omitempty"`
	}{Reservation: reserved, QR: code}
	return show(in, result, func() {
		in.out.printCode(code)
		in.out.printf("%s", reserved.Address)
		if amount > 0 || text != "" {
			in.console.notef("For the payer: %s", reserved.URI)
		}
	})
}

// drawIfAsked returns the QR code that --qr asks for. Having none is only a warning,
// since an address that is reserved must be shown.
func (in *invocation) drawIfAsked(uri string) string {
	if !in.Bool("qr") {
		return ""
	}
	code, err := qrcode.New(uri, qrcode.Medium)
	if err != nil {
		in.console.warnf("the URI is too long for a QR code")
		return ""
	}
	return code.ToSmallString(false)
}

func addressesCommand() *cli.Command {
	return &cli.Command{
		Name:  "addresses",
		Usage: "list the addresses, with their labels and what they received",
		Description: readsOffline + `

Lists single addresses, receiving addresses up to the next unused one, and change
addresses that were paid. What an address received stays so after it is spent.`,
		Flags: flagsOf(walletSetting),
		Action: action(func(in *invocation) error {
			addresses, err := readLedger(in, api.Backend.Addresses)
			if err != nil {
				return err
			}
			return show(in, addresses, func() { printAddresses(in.out, addresses) })
		}),
	}
}

func printAddresses(out *printer, addresses []spvnode.Address) {
	rows := [][]string{{"WALLET", "INDEX", "ADDRESS", amountCell("RECEIVED"), amountCell("UNCONFIRMED"), "STATE", "LABEL"}}
	for _, a := range addresses {
		rows = append(rows, []string{
			a.Wallet,
			strconv.FormatUint(uint64(a.Index), 10),
			a.Address,
			amountCell(units.BTC(a.Received)),
			amountCell(units.BTC(a.Unconfirmed)),
			describeAddressState(a),
			a.Label,
		})
	}
	out.printList(rows, "No addresses.")
}

func describeAddressState(a spvnode.Address) string {
	switch {
	case a.Received == 0 && a.Unconfirmed > 0 && !a.Change:
		return "pending"
	case a.BeyondGap:
		return "paid beyond the usual gap"
	case a.Change:
		return "change"
	case a.Received > 0:
		return "paid"
	case a.Reserved:
		return "reserved"
	}
	return "unused"
}
