package cli

import (
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

func watchCommand() *cli.Command {
	return &cli.Command{
		Name:        "watch",
		Usage:       "add, import, list or remove what is watched",
		Subcommands: []*cli.Command{watchAddCommand(), watchImportCommand(), watchListCommand(), watchRemoveCommand()},
	}
}

func watchFlags() []cli.Flag {
	return append(flagsOf(walletSetting.described("add to the wallet with this `NAME` (default: \"default\")")),
		textFlag("birthday", "scan from this `HEIGHT|DATE`, or from today; earlier payments are not found "+
			"(default: the first block)"),
		textFlag("gap", "stop looking after `N` unused addresses in a row (default: 20)"),
		textFlag("range", "watch the first `N` addresses whatever the gap"),
		boolFlag("exclusive", "declare that only this spvnode gives out the addresses, "+
			"so that new ones are not looked for in old blocks"),
	)
}

func watchAddCommand() *cli.Command {
	return &cli.Command{
		Name:      "add",
		ArgsUsage: "ITEM...",
		Usage:     "watch addresses, extended public keys or descriptors",
		Description: `Needs no peer: the next sync scans back as far as it must. Put quotes round a
descriptor or a bitcoin: URI. A wallet policy's keys follow its template.
Private keys and seed phrases are refused.

   spvnode watch add --birthday 2024-01-03 zpub...
   spvnode watch add --wallet vault 'wsh(sortedmulti(2,xpub.../<0;1>/*,xpub.../<0;1>/*))'
   spvnode watch add 'wsh(or_d(pk(@0/**),and_v(v:pkh(@1/**),older(52596))))' xpub... xpub...

When a wallet has used up the addresses that were derived in advance, more are derived,
and the blocks since its birthday are searched for them. A pruned node no longer has
those blocks. Beside one, give a new shop's wallet --exclusive, or a --range that lasts:

   spvnode watch add --wallet shop --birthday today --exclusive zpub...

The gap or range, times the number of keys in the descriptor, is at most 5,000,000.
Adding an item again keeps the earlier birthday, the wider gap and range, and --exclusive.`,
		Flags:  watchFlags(),
		Action: action(watchAdd),
	}
}

func watchImportCommand() *cli.Command {
	return &cli.Command{
		Name:      "import",
		ArgsUsage: "FILE|-",
		Usage:     "watch all that a file holds",
		Description: `Reads a list, a CSV or TSV sheet, or what a wallet exports, with its labels: Bitcoin
Core, Bitkey, BlueWallet, BTCPay Server, Caravan, Cobo, Coldcard, Electrum, HWI, Keystone,
Ledger Live, Liana, Passport, Sparrow, Specter, Wasabi, BSMS, wallet policies and UR codes.
It prints the first receiving address: compare that with your wallet's. If anything in the
file is wrong, nothing is added. --birthday, --gap and --range replace the file's own.

   spvnode watch import --wallet vault coldcard-export.txt
   bitcoin-cli listdescriptors | spvnode watch import -`,
		Flags: append(watchFlags(),
			encodingFlag(),
			textFlag("column", "read a sheet's items from the column with this `NAME|NUMBER` (default: detected)"),
		),
		Action: action(watchImport),
	}
}

func watchListCommand() *cli.Command {
	return &cli.Command{
		Name:   "list",
		Usage:  "list what is watched",
		Flags:  flagsOf(walletSetting),
		Action: action(watchList),
	}
}

func watchRemoveCommand() *cli.Command {
	return &cli.Command{
		Name:        "remove",
		ArgsUsage:   "[ITEM...]",
		Usage:       "stop watching items, or a whole wallet",
		Description: "Their history is forgotten. With --wallet and no items, that whole wallet is removed.",
		Flags:       flagsOf(walletSetting),
		Action:      action(watchRemove),
	}
}

func encodingFlag() cli.Flag {
	return textFlag("encoding", "the file's character set, by `NAME`, such as windows-1252 (default: detected)")
}

func printChange(out *printer, verb string, watches []spvnode.Watch) {
	if len(watches) == 0 {
		return
	}
	out.printf("%s %s:", verb, units.Plural(len(watches), "descriptor"))
	printFirstFew(out, watches, func(w spvnode.Watch) string { return w.Wallet + "  " + w.Descriptor })
}

func watchList(in *invocation) error {
	watches, err := withBackend(in, func(b backend) ([]spvnode.Watch, error) { return b.Watches(in.wallet) })
	if err != nil {
		return err
	}
	return show(in, watches, func() {
		rows := [][]string{{"WALLET", "BIRTHDAY", "GAP", "USE", "DESCRIPTOR"}}
		for _, w := range watches {
			gap := strconv.Itoa(int(w.Gap))
			rows = append(rows, []string{w.Wallet, birthdayCell(w.Birthday), gap, useCell(w), w.Descriptor})
		}
		in.out.printList(rows, "Nothing is watched on "+in.node.Network+": use `spvnode watch add`.")
	})
}

func birthdayCell(b spvnode.Birthday) string {
	if b.Date.IsZero() {
		return strconv.Itoa(int(b.Height))
	}
	return b.Date.Format(time.DateOnly)
}

func useCell(w spvnode.Watch) string {
	use := "receive"
	if w.Change {
		use = "change"
	}
	if w.Exclusive {
		use += ", exclusive"
	}
	return use
}

func watchRemove(in *invocation) error {
	// A wallet that a variable or the config file names is too easily forgotten.
	if in.NArg() == 0 && !in.IsSet("wallet") {
		return usagef("name what to remove: items, or a whole wallet with --wallet NAME")
	}
	items, err := in.typedItems()
	if err != nil {
		return err
	}
	removed, err := withBackend(in, func(b backend) ([]spvnode.Watch, error) { return b.Unwatch(in.wallet, items...) })
	if err != nil {
		return err
	}
	return show(in, map[string][]spvnode.Watch{"removed": removed}, func() { printChange(in.out, "Removed", removed) })
}
