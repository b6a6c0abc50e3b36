package cli

import (
	"fmt"
	"math"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

const readsOffline = "Reads the store and contacts no peer; warns if the store is not synced."

func balanceCommand() *cli.Command {
	return &cli.Command{
		Name:  "balance",
		Usage: "show the balance",
		Description: readsOffline + `

Confirmed is proven to be in the chain. Unconfirmed is the net effect of pending
transactions, and rests on a peer's word: a payment to you counts only while a peer
holds it. Immature is mined coins with under 100 confirmations.`,
		Flags: append(flagsOf(walletSetting), minConfFlag()),
		Action: action(func(in *invocation) error {
			balance, err := readDeep(in, api.Backend.BalanceAt)
			if err != nil {
				return err
			}
			return show(in, balance, func() { printBalance(in.out, balance) })
		}),
	}
}

func minConfFlag() cli.Flag {
	return textFlag("min-conf", "count only coins with at least `N` confirmations (default: 0)")
}

// readDeep is readLedger for a command with --min-conf.
func readDeep[T any](in *invocation, read func(b api.Backend, wallet string, minConf int32) (T, error)) (T, error) {
	minConf, err := in.countFlag("min-conf", 0, 0, math.MaxInt32)
	if err != nil {
		var none T
		return none, err
	}
	return readLedger(in, func(b api.Backend, wallet string) (T, error) { return read(b, wallet, int32(minConf)) })
}

func printBalance(out *printer, b spvnode.Balance) {
	out.printf("Confirmed    %s BTC", amountCell(units.BTC(b.Confirmed)))
	out.printf("Unconfirmed  %s BTC", amountCell(units.SignedBTC(b.Unconfirmed)))
	if b.Immature != 0 {
		out.printf("Immature     %s BTC", amountCell(units.BTC(b.Immature)))
	}
	if b.BeyondGap != 0 {
		out.printf("Past the gap %s BTC, not counted", amountCell(units.BTC(b.BeyondGap)))
	}
	out.printf("As of block %s.", units.Count(b.Height))
}

func utxosCommand() *cli.Command {
	return &cli.Command{
		Name:        "utxos",
		Usage:       "list the unspent coins",
		Description: readsOffline,
		Flags:       append(flagsOf(walletSetting), minConfFlag()),
		Action: action(func(in *invocation) error {
			coins, err := readDeep(in, api.Backend.UTXOsAt)
			if err != nil {
				return err
			}
			return show(in, coins, func() { printCoins(in.out, coins) })
		}),
	}
}

func printCoins(out *printer, coins []spvnode.UTXO) {
	rows := [][]string{{"HEIGHT", amountCell("BTC"), "STATE", "COIN", "ADDRESS", "LABEL"}}
	for _, c := range coins {
		rows = append(rows, []string{
			heightCell(c.Height, "-"),
			amountCell(units.BTC(c.Value)),
			coinState(c),
			fmt.Sprintf("%s:%d", c.TxID, c.Vout),
			addressCell(c.Address, c.Script),
			c.Label,
		})
	}
	out.printList(rows, "No coins.")
}

func coinState(c spvnode.UTXO) string {
	switch {
	case c.Frozen && c.PendingSpend == "":
		return "frozen"
	case c.Height == nil:
		return "pending"
	case c.Immature:
		return "immature"
	case c.PendingSpend != "":
		return "spending"
	}
	return "confirmed"
}
