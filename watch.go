package spvnode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// DefaultWallet is the name of the wallet that watches go to unless one is named.
const DefaultWallet = node.DefaultWallet

// A Birthday is where a scan starts: at Date if that is set, else at Height.
// Payments before it do not count.
type Birthday struct {
	Height int32     `json:"height,omitempty"`
	Date   time.Time `json:"date,omitzero"`
}

// A WatchRequest asks for something to be watched.
type WatchRequest struct {
	// Item is an address, a bitcoin: URI, an extended public key or a descriptor.
	Item     string   `json:"item"`
	Wallet   string   `json:"wallet,omitempty"`
	Birthday Birthday `json:"birthday,omitzero"`

	// Gap is how many unused addresses in a row end discovery; 20 if zero. The
	// first Range addresses count whatever the gap. Neither, times the number of
	// ranged keys in the descriptor, may exceed 5,000,000.
	Gap   uint32 `json:"gap,omitempty"`
	Range uint32 `json:"range,omitempty"`

	// Change marks the item as change addresses, where its path does not say so.
	Change bool `json:"change,omitempty"`

	// Reserved is how many of its first addresses were handed out elsewhere. They
	// are treated as those of [Node.NewAddress] are.
	Reserved uint32 `json:"reserved,omitempty"`

	// Exclusive declares that only this node gives out the item's addresses, and has
	// ever done so beyond Reserved. Once the first scan has ended, addresses that it
	// derives are then not looked for in earlier blocks, which a pruned peer lacks.
	Exclusive bool `json:"exclusive,omitempty"`
}

// A Watch is one descriptor being watched.
type Watch struct {
	Wallet     string   `json:"wallet"`
	Descriptor string   `json:"descriptor"`
	Birthday   Birthday `json:"birthday"`
	Gap        uint32   `json:"gap"`
	Range      uint32   `json:"range,omitempty"`
	Change     bool     `json:"change"`
	Reserved   uint32   `json:"reserved,omitempty"` // how many addresses are
	Exclusive  bool     `json:"exclusive,omitempty"`
}

// WatchResult says what came of [Node.Watch].
type WatchResult struct {
	Added []Watch  `json:"added"`
	Known []Watch  `json:"known"` // were watched already, and keep the earlier birthday and wider gap
	Notes []string `json:"notes"` // for the user
}

const (
	maxWalletName = 64  // characters
	maxWatchNotes = 100 // in a WatchResult
)

// Watch adds all of the requests, or on an error none. It needs no peer: the
// blocks since their birthdays are scanned at once if the node is running, and
// else by the next sync. Private keys are refused.
func (n *Node) Watch(requests ...WatchRequest) (WatchResult, error) {
	return n.WatchContext(context.Background(), requests...)
}

// WatchContext is [Node.Watch], and adds nothing if ctx ends first. Deriving the
// addresses of a wide range takes long, and the node goes on answering meanwhile.
func (n *Node) WatchContext(ctx context.Context, requests ...WatchRequest) (WatchResult, error) {
	nothing := WatchResult{Added: []Watch{}, Known: []Watch{}, Notes: []string{}}
	notes := []string{}
	batch := new(watchlist.Batch)
	for i, request := range requests {
		if err := ctx.Err(); err != nil {
			return nothing, err
		}
		note, err := request.addTo(batch, n.engine.Params)
		if err != nil {
			return nothing, invalidItem("item", i, len(requests), err)
		}
		if note != "" && len(notes) < maxWatchNotes && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	added, err := n.engine.AddWatches(ctx, batch)
	if err != nil {
		return nothing, err
	}
	public := func(a node.AddedWatch) Watch {
		w := publicWatch(*a.Terms)
		w.Descriptor = a.Descriptor
		return w
	}
	return WatchResult{Added: convertAll(added.New, public), Known: convertAll(added.Known, public), Notes: notes}, nil
}

// addTo puts the request's descriptors in a batch, and returns any note for the user.
func (r WatchRequest) addTo(batch *watchlist.Batch, net *chaincfg.Params) (note string, err error) {
	name := cmp.Or(r.Wallet, DefaultWallet)
	if !isWalletName(name) {
		return "", fmt.Errorf("a wallet's name has at most %d characters, all printable", maxWalletName)
	}
	descriptors, note, err := wallet.ParseItem(r.Item, net)
	if err != nil {
		return "", err
	}
	annotated := descriptor.AnnotationsOf(r.Item)
	w := wallet.Watch{
		Wallet:    name,
		Gap:       cmp.Or(r.Gap, annotated.Gap),
		Range:     r.Range,
		Reserved:  r.Reserved,
		Exclusive: r.Exclusive,
	}
	if r.Birthday.Date.IsZero() {
		w.Birthday = cmp.Or(r.Birthday.Height, annotated.Height)
	} else {
		w.BirthTime = max(r.Birthday.Date.Unix(), 0)
	}
	for _, d := range descriptors {
		w.Change = r.Change || d.Change()
		if err := batch.Add(w, d); err != nil {
			return "", err
		}
	}
	return note, nil
}

func isWalletName(name string) bool {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	return utf8.ValidString(name) &&
		utf8.RuneCountInString(name) <= maxWalletName &&
		!strings.ContainsFunc(name, unprintable)
}

func publicWatch(w wallet.Watch) Watch {
	birthday := Birthday{Height: max(w.Birthday, 0)}
	if w.BirthTime != 0 {
		birthday.Date = time.Unix(w.BirthTime, 0).UTC()
	}
	return Watch{
		Wallet:     w.Wallet,
		Descriptor: w.Descriptor,
		Birthday:   birthday,
		Gap:        w.Gap,
		Range:      w.Range,
		Change:     w.Change,
		Reserved:   w.Reserved,
		Exclusive:  w.Exclusive,
	}
}

// Watches lists what the named wallet watches, or all do if name is empty.
func (n *Node) Watches(name string) ([]Watch, error) {
	watches, _, err := n.WatchPage(name, 0, -1)
	return watches, err
}

// WatchPage returns a part of [Node.Watches], as [Node.HistoryPage] does of the history.
func (n *Node) WatchPage(name string, skip, limit int) (page []Watch, total int, err error) {
	return readPage(n, name, skip, func(a account) ([]Watch, int) {
		watches, total := a.view().Watches(skip, limit)
		return convertAll(watches, publicWatch), total
	})
}

// Unwatch stops watching items in the named wallet, or in all if name is empty,
// and forgets their history. With no items it removes the whole named wallet.
// If an item is not watched, nothing is removed.
func (n *Node) Unwatch(name string, items ...string) ([]Watch, error) {
	if name == "" && len(items) == 0 {
		return nil, invalid(errors.New("name what to remove: items, or a whole wallet"))
	}
	parsed := make([][]watchedDescriptor, len(items))
	for i, item := range items {
		var err error
		if parsed[i], err = parseWatched(item, n.engine.Params); err != nil {
			return nil, invalid(err)
		}
	}
	return node.Update(n.engine, func(s *node.State, b *store.Batch) ([]Watch, error) {
		if err := s.CheckWallet(name); err != nil {
			return nil, err
		}
		branches, err := account{State: s, name: name}.branchesOf(items, parsed)
		if err != nil {
			return nil, err
		}
		removed := convertAll(branches, func(branch int) Watch { return publicWatch(s.Ledger.List().Watch(branch)) })
		b.Durable = true
		return removed, s.Ledger.RemoveBranches(branches)
	})
}

// A watchedDescriptor is what the ledger needs to find a watch.
type watchedDescriptor struct {
	text        string
	firstScript []byte
}

func parseWatched(item string, net *chaincfg.Params) ([]watchedDescriptor, error) {
	descriptors, _, err := wallet.ParseItem(item, net)
	if err != nil {
		return nil, err
	}
	var parsed []watchedDescriptor
	for _, d := range descriptors {
		scripts, err := d.Scripts(0)
		if err != nil {
			return nil, err
		}
		parsed = append(parsed, watchedDescriptor{text: d.String(), firstScript: scripts[0]})
	}
	return parsed, nil
}

// branchesOf returns, in order, the branches that watch items, or all if there are none.
func (a account) branchesOf(items []string, parsed [][]watchedDescriptor) ([]int, error) {
	var branches []int
	if len(items) == 0 {
		list := a.Ledger.List()
		for n := range list.Count(a.name) {
			branches = append(branches, list.Nth(a.name, n))
		}
	}
	for i, item := range items {
		foundBefore := len(branches)
		for _, d := range parsed[i] {
			branches = append(branches, a.view().Find(d.text, d.firstScript)...)
		}
		if len(branches) == foundBefore {
			err := fmt.Errorf("%s is not watched", item)
			return nil, notFound(advice.Add(err, "`spvnode watch list` shows what is"))
		}
	}
	slices.Sort(branches)
	return slices.Compact(branches), nil
}

// Rescan has blocks scanned again, at once if the node is running and else by
// the next sync: from the birthdays if from is nil, and else from there, moving
// later birthdays back to it. What is already proven stays in the ledger.
func (n *Node) Rescan(from *Birthday) error {
	if from != nil && from.Date.IsZero() && from.Height < 0 {
		return invalid(errors.New("a height cannot be negative"))
	}
	return n.engine.Update(func(s *node.State, b *store.Batch) error {
		b.Durable = true
		switch {
		case from == nil:
			return s.Scanner.Rescan(-1)
		case !headersReach(s, from.Date):
			return invalid(errors.New("dates cannot be placed until the headers reach them: " +
				"sync first, or watch the item again with an earlier birthday"))
		case !from.Date.IsZero():
			return s.Scanner.RescanSince(from.Date)
		}
		return s.Scanner.Rescan(from.Height)
	})
}

// headersReach reports whether a date, which may be zero, and every birthday that is a
// date can be given a height.
func headersReach(s *node.State, date time.Time) bool {
	if s.Synced("") {
		return true
	}
	tipTime := s.Chain.Header(s.Chain.Height()).Timestamp
	if tipTime.Before(date) {
		return false
	}
	_, birthdaysResolved := s.Ledger.Birthday()
	return birthdaysResolved || !s.Chain.Stale(time.Now())
}
