package cli

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

func walletsCommand() *cli.Command {
	return &cli.Command{
		Name:        "wallets",
		Usage:       "list the wallets, with their balance and progress",
		Description: readsOffline,
		Action: action(func(in *invocation) error {
			wallets, err := readLedger(in, func(b api.Backend, _ string) ([]spvnode.Wallet, error) {
				return b.Wallets()
			})
			if err != nil {
				return err
			}
			return show(in, wallets, func() { printWallets(in.out, wallets) })
		}),
	}
}

func printWallets(out *printer, wallets []spvnode.Wallet) {
	rows := [][]string{{
		"WALLET", amountCell("CONFIRMED"), amountCell("UNCONFIRMED"), amountCell("IMMATURE"), "WATCHES", "STATE",
	}}
	for _, w := range wallets {
		state := "not synced, scanned to block "
		if w.Synced {
			state = "synced to block "
		}
		rows = append(rows, []string{
			w.Name,
			amountCell(units.BTC(w.Confirmed)),
			amountCell(units.SignedBTC(w.Unconfirmed)),
			amountCell(units.BTC(w.Immature)),
			units.Count(w.Watches),
			state + units.Count(w.Height),
		})
	}
	out.printList(rows, "No wallets.")
}

// describeGaps says what gaps hide, and what to do.
func describeGaps(gaps []spvnode.Gap) []string {
	var texts []string
	for _, g := range gaps {
		texts = append(texts, describeGap(g))
	}
	return texts
}

func describeGap(g spvnode.Gap) string {
	if g.Uncounted == 0 {
		return fmt.Sprintf("wallet %q was paid beyond the usual gap of 20 unused addresses. That counts here, "+
			"but to see and spend it, the wallet with the keys needs a gap limit of at least %d", g.Wallet, g.Needed)
	}
	// Without the birthday, watching it again would scan from the first block.
	remedy := fmt.Sprintf("spvnode watch add --wallet %s --gap %d --birthday %d %s",
		shellWord(g.Wallet), g.Needed, g.Birthday.Height, shellWord(g.Descriptor))
	return fmt.Sprintf("wallet %q has %s past its gap limit of %d, with %s BTC unspent that is not in the balance: "+
		"to count it, run `%s`", g.Wallet, units.Plural(g.Uncounted, "payment"), g.Gap, units.BTC(g.Unspent), remedy)
}
