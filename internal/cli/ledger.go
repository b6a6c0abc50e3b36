package cli

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/safetext"
	"github.com/spvnode/spvnode/internal/text/units"
)

const readsOffline = "Reads the store and contacts no peer; warns if the store is not synced."

func balanceCommand() *cli.Command {
	return &cli.Command{
		Name:  "balance",
		Usage: "show the balance",
		Description: readsOffline + `

Confirmed is proven to be in the chain. Unconfirmed is the net effect of pending
transactions, and rests on a peer's word. Immature is mined coins with under 100
confirmations.`,
		Flags: append(flagsOf(walletSetting), minConfFlag()),
		Action: action(func(in *invocation) error {
			balance, err := readDeep(in, api.Backend.BalanceAt)
			if err != nil {
				return err
			}
			return show(in, balance, func() { in.printBalance(balance) })
		}),
	}
}

func minConfFlag() cli.Flag {
	return textFlag("min-conf", "count only coins with at least `N` confirmations (default: 0)")
}

// readDeep is readLedger for a command with --min-conf.
func readDeep[T any](in *invocation, read func(b api.Backend, wallet string, minConf int32) (T, error)) (result T, err error) {
	minConf, err := in.countFlag("min-conf", 0, 0, math.MaxInt32)
	if err != nil {
		return result, err
	}
	return readLedger(in, func(b api.Backend, wallet string) (T, error) { return read(b, wallet, int32(minConf)) })
}

func (in *invocation) printBalance(b spvnode.Balance) {
	in.printf("Confirmed    %s BTC", amountCell(units.BTC(b.Confirmed)))
	in.printf("Unconfirmed  %s BTC", amountCell(units.SignedBTC(b.Unconfirmed)))
	if b.Immature != 0 {
		in.printf("Immature     %s BTC", amountCell(units.BTC(b.Immature)))
	}
	if b.BeyondGap != 0 {
		in.printf("Past the gap %s BTC, not counted", amountCell(units.BTC(b.BeyondGap)))
	}
	in.printf("As of block %s.", units.Count(b.Height))
}

// amountCell lines up the decimal points of a column.
func amountCell(amount string) string { return fmt.Sprintf("%14s", amount) }

func heightCell(height *int32, ifNone string) string {
	if height == nil {
		return ifNone
	}
	return strconv.Itoa(int(*height))
}

func utxosCommand() *cli.Command {
	return &cli.Command{
		Name: "utxos", Usage: "list the unspent coins", Description: readsOffline,
		Flags: append(flagsOf(walletSetting), minConfFlag()),
		Action: action(func(in *invocation) error {
			coins, err := readDeep(in, api.Backend.UTXOsAt)
			if err != nil {
				return err
			}
			return show(in, coins, func() { in.printCoins(coins) })
		}),
	}
}

func (in *invocation) printCoins(coins []spvnode.UTXO) {
	rows := [][]string{{"HEIGHT", amountCell("BTC"), "STATE", "COIN", "ADDRESS", "LABEL"}}
	for _, c := range coins {
		state, address := "confirmed", c.Address
		switch {
		case c.Height == nil:
			state = "pending"
		case c.Immature:
			state = "immature"
		case c.PendingSpend != "":
			state = "spending"
		}
		if address == "" {
			address = "raw(" + c.Script + ")"
		}
		rows = append(rows, []string{heightCell(c.Height, "-"), amountCell(units.BTC(c.Value)), state, fmt.Sprintf("%s:%d", c.TxID, c.Vout), address, c.Label})
	}
	in.printList(rows, "No coins.")
}

func historyCommand() *cli.Command {
	return &cli.Command{
		Name: "history", Usage: "list the transactions, oldest first", Description: readsOffline,
		Flags: append(flagsOf(walletSetting), boolFlag("csv", "print CSV that a spreadsheet opens safely"),
			textFlag("limit", "list only the latest `N`"), textFlag("skip", "leave out the latest `N` first")),
		Action: action(func(in *invocation) error {
			if in.Bool("csv") && in.Bool("json") {
				return usagef("choose one of --csv and --json")
			}
			limit, limitErr := in.countFlag("limit", -1, 0, math.MaxInt32)
			skip, skipErr := in.countFlag("skip", 0, 0, math.MaxInt32)
			if err := cmp.Or(limitErr, skipErr); err != nil {
				return err
			}
			history, err := readLedger(in, func(b api.Backend, wallet string) ([]spvnode.Transaction, error) {
				page, _, err := b.HistoryPage(wallet, int(skip), int(limit))
				return page, err
			})
			switch {
			case err != nil:
				return err
			case in.Bool("csv"):
				return in.printHistoryCSV(history)
			}
			return show(in, history, func() { in.printHistory(history) })
		}),
	}
}

func (in *invocation) printHistory(history []spvnode.Transaction) {
	rows := [][]string{{"TIME (UTC)", "HEIGHT", amountCell("BTC"), "STATUS", "TXID", "LABEL"}}
	for _, t := range history {
		rows = append(rows, []string{
			t.Time.UTC().Format("2006-01-02 15:04"), heightCell(t.Height, "-"), amountCell(units.SignedBTC(t.Net)), string(t.Status), t.TxID, t.Label,
		})
	}
	in.printList(rows, "No transactions.")
}

func (in *invocation) printHistoryCSV(history []spvnode.Transaction) error {
	rows := [][]string{{"txid", "height", "net_sat", "status", "time_utc", "net_btc", "label"}}
	for _, t := range history {
		rows = append(rows, []string{
			t.TxID, heightCell(t.Height, ""), strconv.FormatInt(t.Net, 10), string(t.Status),
			t.Time.UTC().Format(time.DateTime), units.BTC(t.Net), safetext.Cell(t.Label),
		})
	}
	return csv.NewWriter(in.out).WriteAll(rows)
}
