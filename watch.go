package spvnode

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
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
	// first Range addresses count whatever the gap.
	Gap   uint32 `json:"gap,omitempty"`
	Range uint32 `json:"range,omitempty"`

	// Change marks the item as change addresses, where its path does not say so.
	Change bool `json:"change,omitempty"`

	// Reserved is how many of its first addresses were handed out elsewhere. They
	// are treated as those of [Node.NewAddress] are.
	Reserved uint32 `json:"reserved,omitempty"`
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
}

// WatchResult says what came of [Node.Watch].
type WatchResult struct {
	Added []Watch  `json:"added"`
	Known []Watch  `json:"known"` // were watched already, and keep the earlier birthday and wider gap
	Notes []string `json:"notes"` // for the user
}

// Watch adds all of the requests, or on an error none. It needs no peer: the
// blocks since their birthdays are scanned at once if the node is running, and
// else by the next sync. Private keys are refused.
func (n *Node) Watch(requests ...WatchRequest) (WatchResult, error) {
	result := WatchResult{Added: []Watch{}, Known: []Watch{}, Notes: []string{}}
	var watches []wallet.Watch
	for i, request := range requests {
		parsed, note, err := request.parse(n.engine.Params)
		if err != nil && len(requests) > 1 {
			err = fmt.Errorf("item %d: %w", i+1, err)
		}
		if err != nil {
			return result, invalid(err)
		}
		if note != "" && len(result.Notes) < 100 && !slices.Contains(result.Notes, note) {
			result.Notes = append(result.Notes, note)
		}
		watches = append(watches, parsed...)
	}
	return node.Update(n.engine, func(s *node.State, b *store.Batch) (WatchResult, error) {
		next := s.Ledger.Len()
		branches, err := s.Ledger.Add(watches, s.Scanner.PlaceDate)
		if err != nil {
			return result, invalid(err)
		}
		for _, i := range branches {
			if w := s.Ledger.List().Watch(i); i == next {
				next++
				result.Added = append(result.Added, publicWatch(w))
			} else {
				result.Known = append(result.Known, publicWatch(w))
			}
		}
		b.Durable = true
		return result, nil
	})
}

func (r WatchRequest) parse(net *chaincfg.Params) (watches []wallet.Watch, note string, err error) {
	name := cmp.Or(r.Wallet, DefaultWallet)
	if !utf8.ValidString(name) || utf8.RuneCountInString(name) > 64 || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return nil, "", errors.New("a wallet's name has at most 64 characters, all printable")
	}
	annotated := descriptor.AnnotationsOf(r.Item)
	if r.Birthday == (Birthday{}) {
		r.Birthday.Height = annotated.Height
	}
	descriptors, note, err := wallet.ParseItem(r.Item, net)
	for _, d := range descriptors {
		w := wallet.Watch{
			Wallet: name, Descriptor: d.String(), Change: r.Change || d.Change(),
			Birthday: r.Birthday.Height, Gap: cmp.Or(r.Gap, annotated.Gap), Range: r.Range, Reserved: r.Reserved,
		}
		if date := r.Birthday.Date; !date.IsZero() {
			w.Birthday, w.BirthTime = 0, max(date.Unix(), 0)
		}
		watches = append(watches, w)
	}
	return watches, note, err
}

func publicWatch(w wallet.Watch) Watch {
	birthday := Birthday{Height: max(w.Birthday, 0)}
	if w.BirthTime != 0 {
		birthday.Date = time.Unix(w.BirthTime, 0).UTC()
	}
	return Watch{w.Wallet, w.Descriptor, birthday, w.Gap, w.Range, w.Change, w.Reserved}
}

// Watches lists what the named wallet watches, or all do if name is empty.
func (n *Node) Watches(name string) ([]Watch, error) {
	return node.Read(n.engine, func(s *node.State) ([]Watch, error) {
		watches := []Watch{}
		for w := range s.Watches(name) {
			watches = append(watches, publicWatch(w))
		}
		return watches, s.CheckWallet(name)
	})
}

// Unwatch stops watching items in the named wallet, or in all if name is empty,
// and forgets their history. With no items it removes the whole named wallet.
// If an item is not watched, nothing is removed.
func (n *Node) Unwatch(name string, items ...string) ([]Watch, error) {
	if name == "" && len(items) == 0 {
		return nil, invalid(errors.New("name what to remove: items, or a whole wallet"))
	}
	itemOf := make(map[string][]int) // by descriptor
	for i, item := range items {
		descriptors, _, err := wallet.ParseItem(item, n.engine.Params)
		if err != nil {
			return nil, invalid(err)
		}
		for _, d := range descriptors {
			itemOf[d.String()] = append(itemOf[d.String()], i)
		}
	}
	matches := func(w wallet.Watch) bool {
		return (name == "" || w.Wallet == name) && (len(items) == 0 || itemOf[w.Descriptor] != nil)
	}
	return node.Update(n.engine, func(s *node.State, b *store.Batch) ([]Watch, error) {
		if err := s.CheckWallet(name); err != nil {
			return nil, err
		}
		var removed []Watch
		found := make([]bool, len(items))
		for w := range s.Watches(name) {
			if matches(w) {
				removed = append(removed, publicWatch(w))
				for _, i := range itemOf[w.Descriptor] {
					found[i] = true
				}
			}
		}
		if i := slices.Index(found, false); i >= 0 {
			return nil, notFound(advice.Add(fmt.Errorf("%s is not watched", items[i]), "`spvnode watch list` shows what is"))
		}
		if err := s.Ledger.Remove(matches); err != nil {
			return nil, err
		}
		b.Durable = true
		return removed, nil
	})
}

// Rescan has blocks scanned again, at once if the node is running and else by
// the next sync: from the birthdays if from is nil, and else from there, moving
// later birthdays back to it. What is already proven stays in the ledger.
func (n *Node) Rescan(from *Birthday) error {
	return n.engine.Update(func(s *node.State, b *store.Batch) (err error) {
		tipTime := s.Chain.Header(s.Chain.Height()).Timestamp
		_, resolved := s.Ledger.Birthday()
		switch {
		case from == nil:
			err = s.Scanner.Rescan(-1)
		case !s.Synced("") && (tipTime.Before(from.Date) || !resolved && s.Chain.Stale(time.Now())):
			return invalid(errors.New("dates cannot be placed until the headers reach them: sync first, or watch the item again with an earlier birthday"))
		case !from.Date.IsZero():
			err = s.Scanner.RescanSince(from.Date)
		case from.Height < 0:
			return invalid(errors.New("a height cannot be negative"))
		default:
			err = s.Scanner.Rescan(from.Height)
		}
		b.Durable = true
		return err
	})
}
