package cli

import (
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/skip2/go-qrcode"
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
		Flags: flagsOf(walletSetting),
		Action: action(func(in *invocation) error {
			balance, err := readLedger(in, api.Backend.Balance)
			if err != nil {
				return err
			}
			return show(in, balance, func() { in.printBalance(balance) })
		}),
	}
}

func (in *invocation) printBalance(b spvnode.Balance) {
	in.printf("Confirmed    %s BTC", amountCell(units.BTC(b.Confirmed)))
	in.printf("Unconfirmed  %s BTC", amountCell(units.SignedBTC(b.Unconfirmed)))
	if b.Immature != 0 {
		in.printf("Immature     %s BTC", amountCell(units.BTC(b.Immature)))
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
		Flags: flagsOf(walletSetting),
		Action: action(func(in *invocation) error {
			coins, err := readLedger(in, api.Backend.UTXOs)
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
		Flags: append(flagsOf(walletSetting), boolFlag("csv", "print CSV that a spreadsheet opens safely")),
		Action: action(func(in *invocation) error {
			if in.Bool("csv") && in.Bool("json") {
				return usagef("choose one of --csv and --json")
			}
			history, err := readLedger(in, api.Backend.History)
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

func addressCommand() *cli.Command {
	return &cli.Command{
		Name:  "address",
		Usage: "show the next unused receiving address",
		Description: `It stays the same until it is paid. Sync first, or it may have been used already.
Check it on the device that holds the keys before you take a large payment.`,
		Flags: append(flagsOf(walletSetting.described("that of the wallet with this `NAME` (default: the only one, else \"default\")")),
			boolFlag("qr", "also draw it as a QR code")),
		Action: action(nextAddress),
	}
}

func nextAddress(in *invocation) error {
	address, err := readLedger(in, api.Backend.NextAddress)
	if err != nil {
		return err
	}
	result := map[string]string{"address": address}
	if in.Bool("qr") {
		code, err := qrcode.New("bitcoin:"+address, qrcode.Medium)
		if err != nil {
			return err
		}
		result["qr"] = code.ToSmallString(false)
	}
	return show(in, result, func() {
		for line := range strings.Lines(result["qr"]) {
			if terminalWidth(in.App.Writer) > 0 {
				// White on black whatever the theme: many readers refuse a negative.
				line = "\x1b[97;40m" + strings.TrimSuffix(line, "\n") + "\x1b[0m\n"
			}
			fmt.Fprint(in.out, line)
		}
		in.printf("%s", address)
	})
}
