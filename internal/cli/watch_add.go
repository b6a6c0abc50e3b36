package cli

import (
	"cmp"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
	"github.com/spvnode/spvnode/walletfile"
)

// slowRange is a gap or range that takes seconds to derive.
const slowRange = 50_000

// watchTemplate returns a request with what the flags say.
func (in *invocation) watchTemplate() (spvnode.WatchRequest, error) {
	birthday, birthdayErr := flagValue(in, "birthday", spvnode.Birthday{}, parseBirthday)
	gap, gapErr := in.countFlag("gap", 0, 1, watchlist.MaxGap)
	width, rangeErr := in.countFlag("range", 0, 0, watchlist.MaxGap)
	request := spvnode.WatchRequest{
		Wallet:    in.wallet,
		Birthday:  birthday,
		Gap:       uint32(gap),
		Range:     uint32(width),
		Exclusive: in.Bool("exclusive"),
	}
	return request, cmp.Or(birthdayErr, gapErr, rangeErr)
}

func watchAdd(in *invocation) error {
	request, err := in.watchTemplate()
	if err != nil {
		return err
	}
	if spellsSeed(in.Args().Slice()) {
		return wallet.ErrSecret
	}
	items, err := in.typedItems()
	if err != nil {
		return err
	}
	requests := make([]spvnode.WatchRequest, len(items))
	for i, item := range items {
		requests[i] = request
		requests[i].Item = item
		// The node cannot tell --birthday 0 from none, and would take the annotation's.
		if a := descriptor.AnnotationsOf(item); a.Height > 0 && in.IsSet("birthday") {
			requests[i].Item, _, _ = descriptor.Unwrap(strings.TrimSpace(item)) // AnnotationsOf did the same
			requests[i].Gap = cmp.Or(request.Gap, a.Gap)
		}
	}
	return in.watch(requests, walletfile.File{})
}

// typedItems returns the arguments, or the one descriptor that they make as a
// wallet policy's template and keys.
func (in *invocation) typedItems() ([]string, error) {
	args := in.Args().Slice()
	if len(args) < 2 || !descriptor.IsTemplate(args[0]) {
		return args, nil
	}
	params, err := in.node.Params()
	if err != nil {
		return nil, err
	}
	item, err := descriptor.FromPolicy(args[0], args[1:], params)
	return []string{item}, err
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
	restoreLimit := limitMemory(len(file.Entries))
	defer restoreLimit()
	requests := make([]spvnode.WatchRequest, len(file.Entries))
	for i, e := range file.Entries {
		r := template
		r.Item = e.Item
		r.Gap = cmp.Or(r.Gap, e.Gap)
		r.Range = cmp.Or(r.Range, e.Range)
		r.Reserved = e.Reserved
		r.Change = e.Change
		if !in.IsSet("birthday") {
			r.Birthday = spvnode.Birthday{Height: e.Height, Date: e.Time}
		}
		requests[i] = r
	}
	file.Entries = nil // there may be millions
	return in.watch(requests, file)
}

// limitMemory has the garbage collector keep a large import near what it needs. Most
// of that is needed until the end, and Go would by default let it peak at twice as much.
func limitMemory(entries int) (restore func()) {
	const bytesPerEntry = 500
	usual := debug.SetMemoryLimit(-1) // which only reads it
	debug.SetMemoryLimit(min(usual, bytesPerEntry*int64(max(entries, 1_000_000))))
	return func() { debug.SetMemoryLimit(usual) }
}

type importFunc func(io.Reader, *chaincfg.Params, walletfile.Options) (walletfile.File, error)

// importFile reads the file that the argument names.
func (in *invocation) importFile(read importFunc) (walletfile.File, error) {
	params, err := in.node.Params()
	if err != nil {
		return walletfile.File{}, err
	}
	name := in.Args().First()
	r, err := in.inputs.open(name)
	if err != nil {
		return walletfile.File{}, err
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
	Form     string               `json:"form,omitempty"`
	Accounts []walletfile.Account `json:"accounts,omitempty"`
	Labels   int                  `json:"labels"`
}

// A watchOutcome is what came of adding watches.
type watchOutcome struct {
	spvnode.WatchResult
	before   []spvnode.Watch // the wallet's earlier watches, if a note may depend on them
	byDaemon bool
}

// watch adds the requests, with the labels of the file that they came from, if any.
func (in *invocation) watch(requests []spvnode.WatchRequest, file walletfile.File) error {
	params, err := in.node.Params()
	if err != nil {
		return err
	}
	if slices.ContainsFunc(requests, func(r spvnode.WatchRequest) bool { return max(r.Gap, r.Range) >= slowRange }) {
		in.console.notef("Deriving so many addresses takes a while...")
	}
	isImport := file.Form != ""
	itemCount := len(requests)
	var typed []spvnode.WatchRequest
	if !isImport {
		typed = requests
	}
	outcome, err := withBackend(in, func(b backend) (watchOutcome, error) {
		handedOver := requests
		if !b.transient { // or they may be needed for another try
			requests = nil // the node can free them once it has parsed them
		}
		return addWatches(b, handedOver, file)
	})
	if err != nil {
		return err
	}

	notes := slices.Concat(file.Notes, joinedNotes(outcome.before, outcome.WatchResult))
	if !isImport {
		notes = halfAccountNotes(typed, slices.Concat(outcome.before, outcome.Added), params)
	}
	notes = append(notes, secondPolicyNotes(outcome.before, outcome.Added)...)
	for _, note := range append(notes, in.flagNotes(outcome.WatchResult)...) {
		if !slices.Contains(outcome.Notes, note) {
			outcome.Notes = append(outcome.Notes, note)
		}
	}
	in.console.notes(outcome.Notes)
	report := watchReport{
		WatchResult: outcome.WatchResult,
		Form:        file.Form,
		Accounts:    file.Accounts,
		Labels:      len(file.Labels),
	}
	return show(in, report, func() { in.printWatchReport(report, itemCount, outcome.byDaemon) })
}

func addWatches(b backend, requests []spvnode.WatchRequest, file walletfile.File) (watchOutcome, error) {
	outcome := watchOutcome{
		WatchResult: spvnode.WatchResult{Added: []spvnode.Watch{}, Known: []spvnode.Watch{}, Notes: []string{}},
		byDaemon:    b.local == nil,
	}
	if len(requests) > 0 {
		var err error
		if outcome.before, err = watchedBefore(b, requests, file.Form != ""); err != nil {
			return outcome, err
		}
		if outcome.WatchResult, err = b.Watch(requests...); err != nil {
			return outcome, err
		}
	}
	return outcome, mergeLabels(b, file.Labels)
}

// mayHaveWidened reports whether the flags may have changed what was watched already.
func (in *invocation) mayHaveWidened(result spvnode.WatchResult) bool {
	return len(result.Known) > 0 && slices.ContainsFunc([]string{"birthday", "gap", "range"}, in.IsSet)
}

// flagNotes says what came of the flags, or of their absence.
func (in *invocation) flagNotes(result spvnode.WatchResult) []string {
	var notes []string
	fromGenesis := func(w spvnode.Watch) bool { return w.Birthday.Height == 0 && w.Birthday.Date.IsZero() }
	if in.node.Network != "regtest" && !in.IsSet("birthday") && slices.ContainsFunc(result.Added, fromGenesis) {
		notes = append(notes, "with no birthday the whole chain is scanned, which is slow: "+
			"to spare that, `watch remove` it and add it with --birthday")
	}
	if in.mayHaveWidened(result) {
		notes = append(notes, "what was watched already keeps the earlier birthday and the wider gap of the two: "+
			"see `spvnode watch list`")
	}
	return notes
}

func (in *invocation) printWatchReport(report watchReport, itemCount int, byDaemon bool) {
	if report.Form != "" {
		items := units.Plural(itemCount, "item")
		in.out.printf("Read %s and %s (%s).", items, units.Plural(report.Labels, "label"), report.Form)
	}
	printChange(in.out, "Added", report.Added)
	printChange(in.out, "Already watching", report.Known)
	printAccounts(in.out, report.Accounts)
	switch {
	case len(report.Added) == 0 && !in.mayHaveWidened(report.WatchResult):
	case byDaemon:
		in.out.printf("The daemon is scanning the chain.")
	default:
		in.out.printf("Run `spvnode sync` to scan the chain.")
	}
}

func printAccounts(out *printer, accounts []walletfile.Account) {
	if len(accounts) == 0 {
		return
	}
	out.printf("First receiving address, to compare with your wallet or device:")
	printFirstFew(out, accounts, func(a walletfile.Account) string { return a.FirstAddress + "  " + a.Kind })
}
