package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

func draftsCommand() *cli.Command {
	drop := &cli.Command{
		Name:      "drop",
		ArgsUsage: "ID...",
		Usage:     "forget drafts, which frees their coins and change addresses",
		Description: `This recalls nothing: a PSBT that has been signed can still be sent, until one of its coins
is spent.`,
		Action: action(dropDrafts),
	}
	return &cli.Command{
		Name:  "drafts",
		Usage: "list the PSBTs that were built and not sent",
		Description: `A new draft keeps off the coins and change addresses of these where it can, and
"spvnode broadcast" warns of a transaction that differs from its draft. The last 100 are kept,
for two weeks or until one of their coins is spent in a block. The PSBT itself is not kept.`,
		Flags:       flagsOf(walletSetting),
		Subcommands: []*cli.Command{drop},
		Action:      action(listDrafts),
	}
}

func listDrafts(in *invocation) error {
	drafts, err := withBackend(in, func(b backend) ([]spvnode.Draft, error) { return b.Drafts(in.wallet) })
	if err != nil {
		return err
	}
	return show(in, drafts, func() {
		rows := [][]string{{"ID", "CREATED", "WALLET", "PAYS", "FEE", "COINS", "TO", "LABEL"}}
		for _, d := range drafts {
			paid, to := describePayments(d)
			rows = append(rows, []string{
				d.ID, formatTime(d.Created), d.Wallet,
				units.BTC(paid), units.BTC(d.Fee), units.Count(len(d.Coins)), to, d.Label,
			})
		}
		in.out.printList(rows, "There are no drafts.")
	})
}

// describePayments returns what a draft pays, and to whom.
func describePayments(d spvnode.Draft) (paid int64, to string) {
	var recipients []string
	for _, out := range d.Outputs {
		if !out.Change {
			paid += out.Value
			recipients = append(recipients, cmp.Or(out.Address, "a script"))
		}
	}
	switch len(recipients) {
	case 0:
		to = "the wallet"
	case 1:
		to = recipients[0]
	default:
		to = fmt.Sprintf("%s and %d more", recipients[0], len(recipients)-1)
	}
	if d.Replaces != "" {
		to += fmt.Sprintf(", in place of %.8s", d.Replaces)
	}
	return paid, to
}

func dropDrafts(in *invocation) error {
	ids := in.Args().Slice()
	if err := useBackend(in, func(b backend) error { return b.DropDrafts(ids...) }); err != nil {
		return err
	}
	return show(in, map[string][]string{"dropped": ids}, func() {
		in.out.printf("Dropped %s. What has been signed can still be sent.", strings.Join(ids, ", "))
	})
}

func freezeCommand() *cli.Command {
	return &cli.Command{
		Name:      "freeze",
		ArgsUsage: "TXID:INDEX|ADDRESS...",
		Usage:     "keep coins out of new payments",
		Description: `An address stands for all the coins that it has and will get. Frozen coins stay in the
balance, and "spvnode utxos" marks them. The mark is part of the BIP329 labels, so
"spvnode labels export" and backups carry it.`,
		Action: action(func(in *invocation) error {
			items := in.Args().Slice()
			if err := useBackend(in, func(b backend) error { return b.Freeze(items...) }); err != nil {
				return err
			}
			return show(in, map[string][]string{"frozen": items}, func() {
				in.out.printf("Froze %s.", strings.Join(items, ", "))
			})
		}),
	}
}

func unfreezeCommand() *cli.Command {
	return &cli.Command{
		Name:      "unfreeze",
		ArgsUsage: "TXID:INDEX|ADDRESS...",
		Usage:     "let frozen coins be spent again",
		Description: `One coin of a frozen address can be unfrozen. A coin that was frozen by itself stays so when
its address is unfrozen.`,
		Action: action(func(in *invocation) error {
			items := in.Args().Slice()
			if err := useBackend(in, func(b backend) error { return b.Unfreeze(items...) }); err != nil {
				return err
			}
			return show(in, map[string][]string{"unfrozen": items}, func() {
				in.out.printf("Unfroze %s.", strings.Join(items, ", "))
			})
		}),
	}
}
