package cli

import (
	"cmp"
	"encoding/csv"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/safetext"
	"github.com/spvnode/spvnode/internal/text/units"
)

func historyCommand() *cli.Command {
	return &cli.Command{
		Name:  "history",
		Usage: "list the transactions, oldest first",
		Description: readsOffline + `

Lists dropped and conflicted transactions too, which are in no balance. For rows that
add up, use "spvnode export". "spvnode tx TXID" shows one transaction in full.`,
		Flags: append(flagsOf(walletSetting),
			boolFlag("csv", "print CSV that a spreadsheet opens safely"),
			textFlag("limit", "list only the latest `N`"),
			textFlag("skip", "leave out the latest `N` first"),
			textFlag("search", "list only those with `TEXT` in their id, an address or a label, or of that amount"),
		),
		Action: action(history),
	}
}

func history(in *invocation) error {
	if in.Bool("csv") && in.Bool("json") {
		return usagef("choose one of --csv and --json")
	}
	limit, limitErr := in.countFlag("limit", -1, 0, math.MaxInt32)
	skip, skipErr := in.countFlag("skip", 0, 0, math.MaxInt32)
	if err := cmp.Or(limitErr, skipErr); err != nil {
		return err
	}
	transactions, err := readLedger(in, func(b api.Backend, wallet string) ([]spvnode.Transaction, error) {
		page, _, err := b.SearchHistory(in.Context.Context, wallet, in.String("search"), int(skip), int(limit))
		return page, err
	})
	if err != nil {
		return err
	}
	if in.Bool("csv") {
		return printHistoryCSV(in.out, transactions)
	}
	return show(in, transactions, func() { printHistory(in.out, transactions) })
}

func printHistory(out *printer, transactions []spvnode.Transaction) {
	rows := [][]string{{"TIME (UTC)", "HEIGHT", amountCell("BTC"), "STATUS", "TXID", "LABEL"}}
	for _, t := range transactions {
		rows = append(rows, []string{
			t.Time.UTC().Format("2006-01-02 15:04"),
			heightCell(t.Height, "-"),
			amountCell(units.SignedBTC(t.Net)),
			string(t.Status),
			t.TxID,
			strings.Join(labelsOf(t), "; "),
		})
		for _, remark := range remarksOn(t) {
			rows = append(rows, []string{"", "", "", "", "  " + remark, ""})
		}
	}
	out.printList(rows, "No transactions.")
}

// labelsOf returns a transaction's own label, or else those of all its payments to us.
func labelsOf(t spvnode.Transaction) []string {
	var labels []string
	for _, p := range t.Payments.Items() {
		if p.Label != "" {
			labels = append(labels, p.Label)
		}
	}
	labels = slices.Compact(labels)
	hasOwn := t.Label != "" && (len(labels) == 0 || labels[0] != t.Label)
	if hasOwn {
		return []string{t.Label}
	}
	return labels
}

// remarksOn says whom a transaction pays, and its state if the status leaves that open.
func remarksOn(t spvnode.Transaction) []string {
	var remarks []string
	if recipients := t.Recipients.Items(); len(recipients) > 0 {
		to := "to " + cmp.Or(recipients[0].Address, "a script without an address")
		if len(recipients) > 1 {
			to += " and " + units.Count(len(recipients)-1) + " more"
		}
		remarks = append(remarks, to)
	}
	switch t.State {
	case spvnode.TxSending, spvnode.TxUnverified:
		remarks = append(remarks, "no peer is known to hold it")
	case spvnode.TxRefused, spvnode.TxExpired, spvnode.TxReplaced:
		remarks = append(remarks, string(t.State)+": see `spvnode tx`")
	}
	return remarks
}

func printHistoryCSV(out *printer, transactions []spvnode.Transaction) error {
	rows := [][]string{{"txid", "height", "net_sat", "status", "time_utc", "net_btc", "label"}}
	for _, t := range transactions {
		rows = append(rows, []string{
			t.TxID,
			heightCell(t.Height, ""),
			strconv.FormatInt(t.Net, 10),
			string(t.Status),
			t.Time.UTC().Format(time.DateTime),
			units.BTC(t.Net),
			safetext.Cell(strings.Join(labelsOf(t), "; ")),
		})
	}
	return csv.NewWriter(out.Writer).WriteAll(rows)
}
