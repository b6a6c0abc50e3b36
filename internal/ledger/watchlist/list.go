// Package watchlist holds what is watched: the branches, which are descriptors
// followed for named wallets, and the scripts derived from them. It knows
// nothing of transactions and does no I/O.
//
// A list may hold a million single addresses, so such a branch is 12 bytes and
// its script; its descriptor is written out again when it is asked for.
package watchlist

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Never is a height above every block.
const Never = math.MaxInt32

// A List is every watch of one network. Its branches are numbered from 0 in the
// order first watched. It is not safe for concurrent use.
type List struct {
	net      *chaincfg.Params
	branches []branch
	accounts []*account
	table    table
	stored   func(descriptor string) []byte

	terms   []terms
	termIDs map[terms]uint32

	census  census
	journal journal
}

type branch struct {
	terms    uint32
	ref      uint32 // its account, or for addr and raw its entry in the table
	form     form
	reserved bool // it is not ranged, and was handed out
	changed  bool
}

type form uint8

const (
	formAddr form = iota
	formRaw
	formKeyed
)

// terms are the parts of a watch that many have in common.
type terms struct {
	wallet           string
	birthTime        int64
	birthday         int32
	gap, span        uint32
	change, unplaced bool
}

// A census is what is true of the branches as a whole.
type census struct {
	wallets  map[string]int // branches by wallet
	ranged   []int
	birthday int32 // the lowest resolved one
	latest   int32 // and the highest
	undated  bool
}

// Open restores a list. stored calls its argument with each watch, in any order,
// and a number that ranks it by age. Call [List.LoadScripts] before anything
// that looks at scripts or changes the list.
func Open(net *chaincfg.Params, stored func(each func(order uint64, w wallet.Watch) error) error) (*List, error) {
	l := &List{net: net, termIDs: make(map[terms]uint32)}
	type ranked struct {
		order uint64
		branch
	}
	var found []ranked
	err := stored(func(order uint64, w wallet.Watch) error {
		d, err := l.parse(w.Descriptor)
		if err != nil {
			return fmt.Errorf("stored watch of wallet %q: %w", w.Wallet, err)
		}
		b, err := l.newBranch(w, d, 0)
		found = append(found, ranked{order, b})
		return err
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(found, func(a, b ranked) int { return cmp.Compare(a.order, b.order) })
	l.branches = make([]branch, len(found))
	for i, f := range found {
		if l.branches[i] = f.branch; f.form != formKeyed {
			l.table.entries[f.ref].branch = uint32(i)
		}
	}
	l.takeCensus()
	return l, nil
}

func (l *List) parse(descriptor string) (*wallet.Descriptor, error) {
	descriptors, _, err := wallet.ParseItem(descriptor, l.net)
	if err != nil {
		return nil, err
	}
	if len(descriptors) != 1 {
		return nil, fmt.Errorf("a watch holds one descriptor, not %d", len(descriptors))
	}
	return descriptors[0], nil
}

// newBranch makes branch number i. If it has keys, no script is derived yet.
func (l *List) newBranch(w wallet.Watch, d *wallet.Descriptor, i int) (branch, error) {
	b := branch{terms: l.intern(w), reserved: w.Reserved > 0}
	switch text := d.String(); {
	case strings.HasPrefix(text, "addr("):
		b.form = formAddr
	case strings.HasPrefix(text, "raw("):
		b.form = formRaw
	default:
		a := &account{descriptor: d, derived: 1, reserved: w.Reserved}
		if d.Ranged() {
			a.derived = w.Derived
		}
		b.form, b.ref = formKeyed, uint32(len(l.accounts))
		l.accounts = append(l.accounts, a)
		return b, nil
	}
	scripts, err := d.Scripts(0)
	if err == nil {
		b.ref, err = l.table.add(scripts[0], i, 0)
	}
	return b, err
}

func (l *List) intern(w wallet.Watch) uint32 {
	t := terms{w.Wallet, w.BirthTime, w.Birthday, w.Gap, w.Range, w.Change, w.Unplaced}
	id, ok := l.termIDs[t]
	if !ok {
		id = uint32(len(l.terms))
		l.terms, l.termIDs[t] = append(l.terms, t), id
	}
	return id
}

func (l *List) takeCensus() {
	c := census{wallets: make(map[string]int), birthday: Never}
	uses := make([]int, len(l.terms))
	for i, b := range l.branches {
		if uses[b.terms]++; l.Ranged(i) {
			c.ranged = append(c.ranged, i)
		}
	}
	for id, t := range l.terms {
		if uses[id] == 0 {
			continue
		}
		c.wallets[t.wallet] += uses[id]
		c.undated = c.undated || t.unplaced || t.birthday == wallet.Unresolved
		if t.birthday != wallet.Unresolved {
			c.birthday, c.latest = min(c.birthday, t.birthday), max(c.latest, t.birthday)
		}
	}
	l.census = c
}

// Len returns the number of branches.
func (l *List) Len() int { return len(l.branches) }

// Wallets returns the wallets' names in order.
func (l *List) Wallets() []string { return slices.Sorted(maps.Keys(l.census.wallets)) }

// Count returns the number of a wallet's branches.
func (l *List) Count(name string) int { return l.census.wallets[name] }

// Birthday returns the first height at which any payment counts, and false
// while a date has yet to be resolved. With nothing watched, it is [Never].
func (l *List) Birthday() (height int32, resolved bool) { return l.census.birthday, !l.census.undated }

// LatestBirthday returns the highest birthday that has a height, or 0.
func (l *List) LatestBirthday() int32 { return l.census.latest }

// Ranged reports whether a branch's scripts depend on an index.
func (l *List) Ranged(i int) bool {
	b := l.branches[i]
	return b.form == formKeyed && l.accounts[b.ref].descriptor.Ranged()
}

// Keyed reports whether a branch's descriptor is more than an address or a script.
func (l *List) Keyed(i int) bool { return l.branches[i].form == formKeyed }

// RangedBranches returns the numbers of the ranged branches. Do not change them.
func (l *List) RangedBranches() []int { return l.census.ranged }

// Terms returns a branch's watch without its descriptor, which is the costly part.
func (l *List) Terms(i int) wallet.Watch {
	b := l.branches[i]
	t := &l.terms[b.terms]
	w := wallet.Watch{
		Wallet: t.wallet, Change: t.change, Birthday: t.birthday, BirthTime: t.birthTime, Unplaced: t.unplaced,
		Gap: t.gap, Range: t.span, Derived: 1,
	}
	if b.form == formKeyed {
		w.Derived, w.Reserved = l.accounts[b.ref].derived, l.accounts[b.ref].reserved
	} else if b.reserved {
		w.Reserved = 1
	}
	return w
}

// BornBy reports whether payments to a branch count at height.
func (l *List) BornBy(i int, height int32) bool {
	birthday := l.terms[l.branches[i].terms].birthday
	return birthday != wallet.Unresolved && birthday <= height
}

// Watch returns a branch's watch.
func (l *List) Watch(i int) wallet.Watch {
	w := l.Terms(i)
	if w.Descriptor = l.journal.text(i); w.Descriptor == "" {
		w.Descriptor = l.Descriptor(i).String()
	}
	return w
}

// Descriptor returns a branch's descriptor.
func (l *List) Descriptor(i int) *wallet.Descriptor {
	var text string
	switch b := l.branches[i]; b.form {
	case formKeyed:
		return l.accounts[b.ref].descriptor
	case formAddr:
		text = wallet.Address(l.table.script(b.ref), l.net)
	default:
		text = fmt.Sprintf("raw(%x)", l.table.script(b.ref))
	}
	d, _ := l.parse(text) // the script was parsed from the same text
	return d
}

// Find returns the number of the named wallet's branch for d.
func (l *List) Find(name string, d *wallet.Descriptor) (i int, ok bool) {
	scripts, err := d.Scripts(0)
	if err != nil {
		return 0, false
	}
	return l.find(name, d, scripts[0])
}

func (l *List) find(name string, d *wallet.Descriptor, firstScript []byte) (int, bool) {
	for p := range l.Places(firstScript) {
		if p.Index == 0 && l.Terms(p.Branch).Wallet == name && l.Watch(p.Branch).Descriptor == d.String() {
			return p.Branch, true
		}
	}
	return 0, false
}

// Places yields where a script is derived, whatever the birthday.
func (l *List) Places(script []byte) iter.Seq[Place] {
	return func(yield func(Place) bool) { l.table.places(script, yield) }
}

// MayHold reports whether a script with that tag may be in the list.
func (l *List) MayHold(tag Tag) (found bool) {
	l.table.tagged(tag, func(uint32) bool {
		found = true
		return false
	})
	return found
}

// Scripts yields a branch's scripts at the derived indexes within [from, to).
// Their bytes never change.
func (l *List) Scripts(i int, from, to uint32) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		b := l.branches[i]
		if b.form != formKeyed {
			if from == 0 && to > 0 {
				yield(l.table.script(b.ref))
			}
			return
		}
		for _, number := range l.accounts[b.ref].within(from, to) {
			if !yield(l.table.script(number)) {
				return
			}
		}
	}
}
