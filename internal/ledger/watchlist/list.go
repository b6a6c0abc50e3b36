// Package watchlist holds what is watched: the branches, which are descriptors
// followed for named wallets, and the scripts derived from them. It knows
// nothing of transactions and does no I/O.
//
// A list may hold a million single addresses, so such a branch is 12 bytes and
// its script; its descriptor is written out again when it is asked for.
//
// Parsing and key derivation are slow. A [Batch] and [Derive] do them apart from
// the list, so that whoever guards the list need not hold a lock meanwhile.
package watchlist

import (
	"cmp"
	"fmt"
	"iter"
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
	keyed    []*keyedBranch
	terms    termsTable
	table    table

	// Scripts are taken from these before any is derived.
	stored   func(descriptor string) []byte
	supplied map[string]Derived // by descriptor

	totals totals
	log    changeLog
}

type branch struct {
	terms    uint32 // in List.terms
	ref      uint32 // in List.keyed, or for addr and raw in the table
	form     form
	reserved bool // it is addr or raw, and was handed out
	changed  bool // it is in changeLog.changed
}

// A form is the kind of a branch's descriptor.
type form uint8

const (
	formAddr form = iota
	formRaw
	formKeyed
)

func formOf(d *wallet.Descriptor) form {
	switch {
	case strings.HasPrefix(d.String(), "addr("):
		return formAddr
	case strings.HasPrefix(d.String(), "raw("):
		return formRaw
	}
	return formKeyed
}

// Open restores a list. stored calls its argument with each watch, in any order,
// and a number that ranks it by age. Call [List.LoadScripts] before anything
// that looks at scripts or adds a branch.
func Open(net *chaincfg.Params, stored func(each func(order uint64, w wallet.Watch) error) error) (*List, error) {
	type orderedBranch struct {
		order  uint64
		branch branch
	}
	l := &List{net: net}
	var found []orderedBranch
	err := stored(func(order uint64, w wallet.Watch) error {
		b, err := l.restoreBranch(w)
		if err != nil {
			return fmt.Errorf("stored watch of wallet %q: %w", w.Wallet, err)
		}
		found = append(found, orderedBranch{order: order, branch: b})
		return nil
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(found, func(a, b orderedBranch) int { return cmp.Compare(a.order, b.order) })
	l.branches = make([]branch, len(found))
	for i, f := range found {
		l.branches[i] = f.branch
		if f.branch.form != formKeyed {
			l.table.entries[f.branch.ref].branch = uint32(i)
		}
	}
	l.recountTotals()
	return l, nil
}

// restoreBranch makes the branch of a stored watch, whose number is not known yet.
func (l *List) restoreBranch(w wallet.Watch) (branch, error) {
	d, err := parse(w.Descriptor, l.net)
	if err != nil {
		return branch{}, err
	}
	if formOf(d) == formKeyed {
		return l.newKeyedBranch(w, d), nil
	}
	scripts, err := d.Scripts(0)
	if err != nil {
		return branch{}, err
	}
	return l.newScriptBranch(w, formOf(d), scripts[0])
}

func parse(descriptor string, net *chaincfg.Params) (*wallet.Descriptor, error) {
	descriptors, _, err := wallet.ParseItem(descriptor, net)
	if err != nil {
		return nil, err
	}
	if len(descriptors) != 1 {
		return nil, fmt.Errorf("a watch holds one descriptor, not %d", len(descriptors))
	}
	return descriptors[0], nil
}

// newKeyedBranch derives no script yet.
func (l *List) newKeyedBranch(w wallet.Watch, d *wallet.Descriptor) branch {
	k := &keyedBranch{descriptor: d, derived: 1, reserved: w.Reserved}
	if d.Ranged() {
		k.derived = w.Derived
	}
	l.keyed = append(l.keyed, k)
	return branch{terms: l.terms.intern(w), form: formKeyed, ref: uint32(len(l.keyed) - 1)}
}

// newScriptBranch puts script in the table as that of the next branch.
func (l *List) newScriptBranch(w wallet.Watch, f form, script []byte) (branch, error) {
	ref, err := l.table.add(script, len(l.branches), 0)
	return branch{terms: l.terms.intern(w), form: f, ref: ref, reserved: w.Reserved > 0}, err
}

// Len returns the number of branches.
func (l *List) Len() int { return len(l.branches) }

// Ranged reports whether a branch's scripts depend on an index.
func (l *List) Ranged(i int) bool { return l.Keyed(i) && l.keyedAt(i).descriptor.Ranged() }

// Keyed reports whether a branch's descriptor is more than an address or a script.
func (l *List) Keyed(i int) bool { return l.branches[i].form == formKeyed }

func (l *List) keyedAt(i int) *keyedBranch { return l.keyed[l.branches[i].ref] }

// Terms returns a branch's watch without its descriptor, which is the costly part.
func (l *List) Terms(i int) wallet.Watch {
	b := l.branches[i]
	w := l.terms.all[b.terms]
	w.Derived = 1
	if b.form == formKeyed {
		w.Derived = l.keyed[b.ref].derived
		w.Reserved = l.keyed[b.ref].reserved
	} else if b.reserved {
		w.Reserved = 1
	}
	return w
}

// WalletOf returns the name of a branch's wallet.
func (l *List) WalletOf(i int) string { return l.terms.all[l.branches[i].terms].Wallet }

// BornBy reports whether payments to a branch count at height.
func (l *List) BornBy(i int, height int32) bool {
	birthday := l.terms.all[l.branches[i].terms].Birthday
	return birthday != wallet.Unresolved && birthday <= height
}

// Watch returns a branch's watch.
func (l *List) Watch(i int) wallet.Watch {
	w := l.Terms(i)
	w.Descriptor = l.log.descriptorOf(i)
	if w.Descriptor == "" {
		w.Descriptor = l.Descriptor(i).String()
	}
	return w
}

// Descriptor returns a branch's descriptor.
func (l *List) Descriptor(i int) *wallet.Descriptor {
	var text string
	switch b := l.branches[i]; b.form {
	case formKeyed:
		return l.keyed[b.ref].descriptor
	case formAddr:
		text = wallet.Address(l.table.script(b.ref), l.net)
	case formRaw:
		text = fmt.Sprintf("raw(%x)", l.table.script(b.ref))
	}
	d, _ := parse(text, l.net) // the script was parsed from the same text
	return d
}

// Places yields where a script is derived, whatever the birthday.
func (l *List) Places(script []byte) iter.Seq[Place] {
	return func(yield func(Place) bool) { l.table.places(script, yield) }
}

// Holds reports whether any branch derives a script.
func (l *List) Holds(script []byte) bool {
	for range l.Places(script) {
		return true
	}
	return false
}

// MayHold reports whether a script with that tag may be in the list.
func (l *List) MayHold(tag Tag) bool {
	found := false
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
		for _, entry := range l.keyed[b.ref].entriesWithin(from, to) {
			if !yield(l.table.script(entry)) {
				return
			}
		}
	}
}

// AddressScripts returns those of a branch's scripts at a derived index that have
// an address. A branch has equally many at each index: mostly one, none for bare
// keys, and several for combo.
func (l *List) AddressScripts(i int, index uint32) [][]byte {
	scripts := slices.Collect(l.Scripts(i, index, index+1))
	if l.branches[i].form == formAddr {
		return scripts
	}
	return slices.DeleteFunc(scripts, func(script []byte) bool { return wallet.Address(script, l.net) == "" })
}
