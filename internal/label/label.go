// Package label checks BIP329 labels, and holds a node's.
package label

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

type key struct{ labelType, ref string }

func keyOf(l wallet.Label) key { return key{labelType: l.Type, ref: l.Ref} }

// usual returns the key in the case that [Check] gives it.
func (k key) usual() key {
	lower := strings.ToLower(k.ref)
	if lower == k.ref {
		return k
	}
	isBase58 := k.labelType == "xpub" || (k.labelType == "addr" && k.ref != strings.ToUpper(k.ref))
	if !isBase58 {
		k.ref = lower
	}
	return k
}

// IsRemoval reports whether storing l removes the label of its type and reference.
func IsRemoval(l wallet.Label) bool { return l.Label == "" && l.Spendable == nil }

// HasUsualSpelling reports whether l's reference is in the case that [Check] gives it.
func HasUsualSpelling(l wallet.Label) bool { return keyOf(l).usual() == keyOf(l) }

// A Storage holds labels that all have their usual spelling.
type Storage interface {
	// Label returns the zero Label if there is none.
	Label(labelType, ref string) (wallet.Label, error)
	Labels() ([]wallet.Label, error)
}

// IsFrozen reports whether l itself marks its coin or address as not to be spent.
func IsFrozen(l wallet.Label) bool { return l.Spendable != nil && !*l.Spendable }

// A Set has at most one label for each type and reference. It is not safe for
// concurrent use.
type Set struct {
	// While unread is not nil, labels has only those that were put, with the removals.
	labels map[key]wallet.Label
	unread Storage
	err    error

	// capitalised finds, by their usual key, the labels that 0.2.0 and earlier
	// stored with a reference in capitals.
	capitalised map[key][]key

	// sorted has the keys of labels in order. It is nil until it is first needed.
	sorted []key

	// withSpendable is nil until it is first needed, and again once it is out of date.
	withSpendable *Set
}

// OpenSet returns a set that reads single labels from the storage, until something
// needs them all. See [Set.Err].
func OpenSet(storage Storage) *Set {
	s := NewSet(nil)
	s.unread = storage
	return s
}

// Err returns the first failure to read the storage. After one, no answer may be trusted.
func (s *Set) Err() error { return s.err }

// Load reads now what would else be read when first needed.
func (s *Set) Load() error {
	if s.unread == nil {
		return s.err
	}
	stored, err := s.unread.Labels()
	s.err = cmp.Or(s.err, err)
	s.unread = nil
	put := s.labels
	s.labels = NewSet(stored).labels
	maps.Copy(s.labels, put)
	maps.DeleteFunc(s.labels, func(_ key, l wallet.Label) bool { return IsRemoval(l) })
	return s.err
}

// all returns every label. [Set.Err] has any failure.
func (s *Set) all() map[key]wallet.Label {
	_ = s.Load()
	return s.labels
}

// NewSet returns the set of the stored labels.
func NewSet(stored []wallet.Label) *Set {
	s := &Set{labels: make(map[key]wallet.Label, len(stored)), capitalised: make(map[key][]key)}
	for _, l := range stored {
		k := keyOf(l)
		s.labels[k] = l
		if usual := k.usual(); usual != k {
			s.capitalised[usual] = append(s.capitalised[usual], k)
		}
	}
	return s
}

// Get returns the label of a type and a reference in its usual spelling. If there
// is none, the result has no text and no Spendable.
func (s *Set) Get(labelType, ref string) wallet.Label {
	usual := key{labelType: labelType, ref: ref}
	l, found := s.labels[usual]
	if !found && s.unread != nil && s.err == nil {
		l, s.err = s.unread.Label(labelType, ref)
	}
	for _, k := range s.capitalised[usual] {
		if !found {
			l, found = s.labels[k]
		}
	}
	l.Type = labelType
	l.Ref = ref
	return l
}

// Find returns the label that has l's type and reference, in any case.
func (s *Set) Find(l wallet.Label) (wallet.Label, bool) {
	usual := keyOf(l).usual()
	found := s.Get(usual.labelType, usual.ref)
	return found, !IsRemoval(found)
}

// Put sets labels in order, and returns what must be stored. One with only
// Spendable keeps its text, and one with neither is removed.
func (s *Set) Put(labels ...wallet.Label) []wallet.Label {
	const worthSortingAgain = 100 // rather than inserting each
	if len(labels) > worthSortingAgain {
		s.sorted = nil
	}
	changes := make(map[key]wallet.Label, len(labels))
	for _, l := range labels {
		if l.Label == "" && l.Spendable != nil {
			l.Label = s.Get(l.Type, l.Ref).Label
		}
		if s.withSpendable != nil && (l.Spendable != nil || s.Get(l.Type, l.Ref).Spendable != nil) {
			s.withSpendable = nil
		}
		k := keyOf(l)
		for _, old := range s.capitalised[k] {
			s.remove(old)
			changes[old] = wallet.Label{Type: old.labelType, Ref: old.ref}
		}
		delete(s.capitalised, k)

		changes[k] = l
		if IsRemoval(l) && s.unread == nil {
			s.remove(k)
		} else {
			s.set(k, l)
		}
	}
	return slices.Collect(maps.Values(changes))
}

func (s *Set) set(k key, l wallet.Label) {
	s.labels[k] = l
	if i, found := slices.BinarySearchFunc(s.sorted, k, compareKeys); !found && s.sorted != nil {
		s.sorted = slices.Insert(s.sorted, i, k)
	}
}

func (s *Set) remove(k key) {
	delete(s.labels, k)
	if i, found := slices.BinarySearchFunc(s.sorted, k, compareKeys); found {
		s.sorted = slices.Delete(s.sorted, i, i+1)
	}
}

func compareKeys(a, b key) int {
	return cmp.Or(cmp.Compare(a.labelType, b.labelType), cmp.Compare(a.ref, b.ref))
}

// SetSpendable sets or, with nil, clears a label's Spendable and keeps its text.
// It returns what must be stored.
func (s *Set) SetSpendable(labelType, ref string, spendable *bool) []wallet.Label {
	l := s.Get(labelType, ref)
	l.Spendable = spendable
	return s.Put(l)
}

// All yields the labels in any order.
func (s *Set) All() iter.Seq[wallet.Label] { return maps.Values(s.all()) }

// WithSpendable returns the labels that have a Spendable. That set never changes, so
// [Set.Get] and [Set.Len] may be called on it from any goroutine.
func (s *Set) WithSpendable() *Set {
	if s.withSpendable != nil {
		return s.withSpendable
	}
	var labels []wallet.Label
	for l := range s.All() {
		if l.Spendable != nil {
			labels = append(labels, l)
		}
	}
	s.withSpendable = NewSet(labels)
	return s.withSpendable
}

// Len returns the number of labels.
func (s *Set) Len() int { return len(s.all()) }

// Sorted returns the labels by type and reference.
func (s *Set) Sorted() []wallet.Label { return s.Slice(0, s.Len()) }

// Slice returns the positions [from, to) of [Set.Sorted].
func (s *Set) Slice(from, to int) []wallet.Label {
	if s.sorted == nil {
		s.sorted = slices.SortedFunc(maps.Keys(s.all()), compareKeys)
	}
	labels := make([]wallet.Label, 0, to-from)
	for _, k := range s.sorted[from:to] {
		labels = append(labels, s.labels[k])
	}
	return labels
}

// OfTx returns the text of a transaction's label.
func (s *Set) OfTx(txid string) string { return s.Get("tx", txid).Label }

// OfAddress returns the text of an address's label.
func (s *Set) OfAddress(address string) string { return s.Get("addr", address).Label }

// OfCoin returns the text of an output's label, or else of its address's.
func (s *Set) OfCoin(op wire.OutPoint, address string) string {
	if s.unread == nil && len(s.labels) == 0 {
		return "" // spares formatting the outpoint
	}
	return cmp.Or(s.Get("output", op.String()).Label, s.OfAddress(address))
}
