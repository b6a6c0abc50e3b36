package cli

import (
	"slices"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	maxGap  = 5_000_000
	slowGap = 50_000 // takes seconds to derive

	// mostListed is how many descriptors a report of a change spells out.
	mostListed = 10
)

func watchCommand() *cli.Command {
	addFlags := func(more ...cli.Flag) []cli.Flag {
		return slices.Concat(flagsOf(walletSetting.described("add to the wallet with this `NAME` (default: \"default\")")), []cli.Flag{
			textFlag("birthday", "scan from this `HEIGHT|DATE`; earlier payments are not found (default: the first block)"),
			textFlag("gap", "stop looking after `N` unused addresses in a row (default: 20)"),
		}, more)
	}
	return &cli.Command{
		Name:  "watch",
		Usage: "add, import, list or remove what is watched",
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "ITEM...",
			Usage: "watch addresses, extended public keys or descriptors",
			Description: `Needs no peer: the next sync scans back as far as it must. Put quotes round a
descriptor or a bitcoin: URI. A wallet policy's keys follow its template.
Private keys and seed phrases are refused.

   spvnode watch add --birthday 2024-01-03 zpub...
   spvnode watch add --wallet vault 'wsh(sortedmulti(2,xpub.../<0;1>/*,xpub.../<0;1>/*))'
   spvnode watch add 'wsh(or_d(pk(@0/**),and_v(v:pkh(@1/**),older(52596))))' xpub... xpub...`,
			Flags: addFlags(), Action: action(watchAdd),
		}, {
			Name: "import", ArgsUsage: "FILE|-",
			Usage: "watch all that a file holds",
			Description: `Reads a list, a CSV or TSV sheet, or what a wallet exports, with its labels: Bitcoin
Core, BlueWallet, Caravan, Cobo, Coldcard, Electrum, Keystone, Liana, Sparrow, Specter,
Wasabi, BSMS, wallet policies and UR codes. It prints the first receiving address:
compare that with your wallet's. If anything in the file is wrong, nothing is added.
--birthday and --gap replace the file's own.

   spvnode watch import --wallet vault coldcard-export.txt
   bitcoin-cli listdescriptors | spvnode watch import -`,
			Flags:  addFlags(encodingFlag(), textFlag("column", "read a sheet's items from the column with this `NAME|NUMBER` (default: detected)")),
			Action: action(watchImport),
		}, {
			Name: "list", Usage: "list what is watched",
			Flags: flagsOf(walletSetting), Action: action(watchList),
		}, {
			Name: "remove", ArgsUsage: "[ITEM...]",
			Usage:       "stop watching items, or a whole wallet",
			Description: "Their history is forgotten. With --wallet and no items, that whole wallet is removed.",
			Flags:       flagsOf(walletSetting), Action: action(watchRemove),
		}},
	}
}

func encodingFlag() cli.Flag {
	return textFlag("encoding", "the file's character set, by `NAME`, such as windows-1252 (default: detected)")
}

func (in *invocation) printNotes(notes []string) {
	for _, note := range notes {
		in.console.notef("note: %s", note)
	}
}

func (in *invocation) printChange(verb string, watches []spvnode.Watch) {
	if len(watches) == 0 {
		return
	}
	in.printf("%s %s:", verb, units.Plural(len(watches), "descriptor"))
	for _, w := range watches[:min(len(watches), mostListed)] {
		in.printf("  %s  %s", w.Wallet, w.Descriptor)
	}
	if more := len(watches) - mostListed; more > 0 {
		in.printf("  and %s more", units.Count(more))
	}
}

func watchList(in *invocation) error {
	watches, err := withBackend(in, func(b backend) ([]spvnode.Watch, error) { return b.Watches(in.wallet) })
	if err != nil {
		return err
	}
	return show(in, watches, func() {
		rows := [][]string{{"WALLET", "BIRTHDAY", "GAP", "USE", "DESCRIPTOR"}}
		for _, w := range watches {
			birthday, use := strconv.Itoa(int(w.Birthday.Height)), "receive"
			if !w.Birthday.Date.IsZero() {
				birthday = w.Birthday.Date.Format(time.DateOnly)
			}
			if w.Change {
				use = "change"
			}
			rows = append(rows, []string{w.Wallet, birthday, strconv.Itoa(int(w.Gap)), use, w.Descriptor})
		}
		in.printList(rows, "Nothing is watched on "+in.node.Network+": use `spvnode watch add`.")
	})
}

// printList writes a table under its header, or says that it has no rows.
func (in *invocation) printList(rows [][]string, ifEmpty string) {
	if len(rows) == 1 {
		in.console.line(ifEmpty)
		return
	}
	in.printTable(rows)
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
	return show(in, map[string][]spvnode.Watch{"removed": removed}, func() { in.printChange("Removed", removed) })
}
