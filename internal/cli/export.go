package cli

import (
	"cmp"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/dates"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name:  "export",
		Usage: "print the books as CSV: a row for each confirmed payment in or out",
		Description: readsOffline + `

A row has the wallet, the order, the label and the address of one payment. Its amount_sat
is payment_sat less fee_sat, and the amounts add up to the change in the balance.
balance_sat is the running balance of the exported wallets, with all that came before
--since. Change has no row, and a transfer between two exported wallets has one for each.

A DATE is a day, a month or a year in UTC, and both ends are included. It can also be a
time with its zone, which --until stops before. Payments are dated by their block.

   spvnode export --wallet shop --since 2026-01 --until 2026-01 > january.csv`,
		Flags: append(flagsOf(walletSetting),
			textFlag("since", "begin with this `DATE` (default: the first payment)"),
			textFlag("until", "end with this `DATE` (default: the latest payment)"),
		),
		Action: action(export),
	}
}

func export(in *invocation) error {
	since, sinceErr := flagValue(in, "since", time.Time{}, func(text string) (time.Time, error) {
		start, _, err := dates.ParsePeriod(text)
		return start, err
	})
	until, untilErr := flagValue(in, "until", time.Time{}, func(text string) (time.Time, error) {
		_, end, err := dates.ParsePeriod(text)
		return end, err
	})
	if err := cmp.Or(sinceErr, untilErr); err != nil {
		return err
	}
	if !until.IsZero() && !until.After(since) {
		return usagef("--until is before --since")
	}
	rows, err := readLedger(in, func(b api.Backend, wallet string) ([]spvnode.ExportRow, error) {
		return b.Export(in.Context.Context, spvnode.ExportRequest{Wallet: wallet, Since: since, Until: until})
	})
	if err != nil {
		return err
	}
	if in.Bool("json") {
		return printJSON(in.out, rows, "  ")
	}
	return api.WriteExportCSV(in.out.Writer, rows)
}
