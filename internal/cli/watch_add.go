package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
	"github.com/spvnode/spvnode/walletfile"
)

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
	requests := make([]spvnode.WatchRequest, len(file.Entries))
	for i, e := range file.Entries {
		requests[i] = template
		r := &requests[i]
		r.Item, r.Gap, r.Range, r.Reserved, r.Change = e.Item, cmp.Or(r.Gap, e.Gap), e.Range, e.Reserved, e.Change
		if !in.IsSet("birthday") {
			r.Birthday = spvnode.Birthday{Height: e.Height, Date: e.Time}
		}
	}
	return in.watch(requests, file)
}

type importFunc func(io.Reader, *chaincfg.Params, walletfile.Options) (walletfile.File, error)

// importFile reads the file that the argument names.
func (in *invocation) importFile(read importFunc) (walletfile.File, error) {
	params, err := in.node.Params()
	if err != nil {
		return walletfile.File{}, err
	}
	name := in.Args().First()
	r, err := in.openInput(name)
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

// watch adds the requests, with the labels of the file that they came from, if any.
func (in *invocation) watch(requests []spvnode.WatchRequest, file walletfile.File) error {
	next := "Run `spvnode sync` to scan the chain."
	if slices.ContainsFunc(requests, func(r spvnode.WatchRequest) bool { return max(r.Gap, r.Range) >= slowGap }) {
		in.console.notef("Deriving so many addresses takes a while...")
	}
	params, err := in.node.Params()
	if err != nil {
		return err
	}
	var before []spvnode.Watch
	result, err := withBackend(in, func(b backend) (spvnode.WatchResult, error) {
		if b.local == nil {
			next = "The daemon is scanning the chain."
		}
		result := spvnode.WatchResult{Added: []spvnode.Watch{}, Known: []spvnode.Watch{}, Notes: []string{}}
		if len(requests) > 0 {
			var err error
			if before, err = watchedBefore(b, requests, file.Form != ""); err != nil {
				return result, err
			}
			if result, err = b.Watch(requests...); err != nil {
				return result, err
			}
		}
		return result, mergeLabels(b, file.Labels)
	})
	if err != nil {
		return err
	}
	notes := slices.Concat(file.Notes, joinedNotes(before, result))
	if file.Form == "" {
		notes = halfAccountNotes(requests, slices.Concat(before, result.Added), params)
	}
	for _, note := range notes {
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
	return show(in, watchReport{result, file.Form, file.Accounts, len(file.Labels)}, func() {
		if file.Form != "" {
			in.printf("Read %s and %s (%s).", units.Plural(len(requests), "item"), units.Plural(len(file.Labels), "label"), file.Form)
		}
		in.printChange("Added", result.Added)
		in.printChange("Already watching", result.Known)
		in.printAccounts(file.Accounts)
		if len(result.Added) > 0 || mayWiden {
			in.printf("%s", next)
		}
	})
}

func (in *invocation) printAccounts(accounts []walletfile.Account) {
	if len(accounts) == 0 {
		return
	}
	in.printf("First receiving address, to compare with your wallet or device:")
	for _, account := range accounts[:min(len(accounts), mostListed)] {
		in.printf("  %s  %s", account.FirstAddress, account.Kind)
	}
	if more := len(accounts) - mostListed; more > 0 {
		in.printf("  and %s more", units.Count(more))
	}
}
