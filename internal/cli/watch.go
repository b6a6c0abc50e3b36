package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
	"github.com/spvnode/spvnode/walletfile"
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
descriptor or a bitcoin: URI. Private keys and seed phrases are refused.

   spvnode watch add --birthday 2024-01-03 zpub...
   spvnode watch add --wallet vault 'wsh(sortedmulti(2,xpub.../<0;1>/*,xpub.../<0;1>/*))'`,
			Flags: addFlags(), Action: action(watchAdd),
		}, {
			Name: "import", ArgsUsage: "FILE|-",
			Usage: "watch all that a file holds",
			Description: `Reads a list, a CSV or TSV sheet, or an export of Sparrow, Bitcoin Core, Specter or
Electrum, with its labels. If anything in it is wrong, nothing is added.
--birthday and --gap replace the file's own.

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

// watchTemplate returns a request with what the flags say.
func (in *invocation) watchTemplate() (spvnode.WatchRequest, error) {
	birthday, err := flagValue(in, "birthday", spvnode.Birthday{}, parseBirthday)
	gap, gapErr := in.countFlag("gap", 0, 1, maxGap)
	return spvnode.WatchRequest{Wallet: in.wallet, Birthday: birthday, Gap: uint32(gap)}, cmp.Or(err, gapErr)
}

func watchAdd(in *invocation) error {
	request, err := in.watchTemplate()
	if err != nil {
		return err
	}
	if spellsSeed(in.Args().Slice()) {
		return wallet.ErrSecret
	}
	var requests []spvnode.WatchRequest
	for _, request.Item = range in.Args().Slice() {
		requests = append(requests, request)
	}
	return in.watch(requests, walletfile.Result{})
}

func watchImport(in *invocation) error {
	template, err := in.watchTemplate()
	if err != nil {
		return err
	}
	file, err := in.importFile(walletfile.Read)
	if err != nil {
		return err
	}
	requests := make([]spvnode.WatchRequest, len(file.Entries))
	for i, e := range file.Entries {
		requests[i] = template
		r := &requests[i]
		r.Item, r.Gap, r.Range, r.Change = e.Item, cmp.Or(r.Gap, e.Gap), e.Range, e.Change
		if !in.IsSet("birthday") {
			r.Birthday = spvnode.Birthday{Height: e.Height, Date: e.Time}
		}
	}
	return in.watch(requests, file)
}

type importFunc func(io.Reader, *chaincfg.Params, walletfile.Options) (walletfile.Result, error)

// importFile reads the file that the argument names.
func (in *invocation) importFile(read importFunc) (walletfile.Result, error) {
	params, err := in.node.Params()
	if err != nil {
		return walletfile.Result{}, err
	}
	name := in.Args().First()
	r, err := in.openInput(name)
	if err != nil {
		return walletfile.Result{}, err
	}
	defer r.Close()
	file, err := read(r, params, walletfile.Options{Encoding: in.String("encoding"), Column: in.String("column")})
	if err != nil && name != "-" {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return file, err
}

type watchReport struct {
	spvnode.WatchResult
	Form   string `json:"form,omitempty"`
	Labels int    `json:"labels"`
}

// watch adds the requests, with the labels of the file that they came from, if any.
func (in *invocation) watch(requests []spvnode.WatchRequest, file walletfile.Result) error {
	next := "Run `spvnode sync` to scan the chain."
	if slices.ContainsFunc(requests, func(r spvnode.WatchRequest) bool { return max(r.Gap, r.Range) >= slowGap }) {
		in.console.notef("Deriving so many addresses takes a while...")
	}
	result, err := withBackend(in, func(b backend) (spvnode.WatchResult, error) {
		if b.local == nil {
			next = "The daemon is scanning the chain."
		}
		result := spvnode.WatchResult{Added: []spvnode.Watch{}, Known: []spvnode.Watch{}, Notes: []string{}}
		if len(requests) > 0 {
			var err error
			if result, err = b.Watch(requests...); err != nil {
				return result, err
			}
		}
		return result, mergeLabels(b, file.Labels)
	})
	if err != nil {
		return err
	}
	for _, note := range file.Notes {
		if !slices.Contains(result.Notes, note) {
			result.Notes = append(result.Notes, note)
		}
	}
	fromGenesis := func(w spvnode.Watch) bool { return w.Birthday.Height == 0 && w.Birthday.Date.IsZero() }
	if in.node.Network != "regtest" && !in.IsSet("birthday") && slices.ContainsFunc(result.Added, fromGenesis) {
		result.Notes = append(result.Notes, "with no birthday the whole chain is scanned, which is slow: to spare that, `watch remove` it and add it with --birthday")
	}
	mayWiden := len(result.Known) > 0 && (in.IsSet("birthday") || in.IsSet("gap"))
	if mayWiden {
		result.Notes = append(result.Notes, "what was watched already keeps the earlier birthday and the wider gap of the two: see `spvnode watch list`")
	}
	in.printNotes(result.Notes)
	return show(in, watchReport{result, file.Form, len(file.Labels)}, func() {
		if file.Form != "" {
			in.printf("Read %s and %s (%s).", units.Plural(len(requests), "item"), units.Plural(len(file.Labels), "label"), file.Form)
		}
		in.printChange("Added", result.Added)
		in.printChange("Already watching", result.Known)
		if len(result.Added) > 0 || mayWiden {
			in.printf("%s", next)
		}
	})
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
	removed, err := withBackend(in, func(b backend) ([]spvnode.Watch, error) { return b.Unwatch(in.wallet, in.Args().Slice()...) })
	if err != nil {
		return err
	}
	return show(in, map[string][]spvnode.Watch{"removed": removed}, func() { in.printChange("Removed", removed) })
}
