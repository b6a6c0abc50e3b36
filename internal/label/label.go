// Package label holds a node's BIP329 labels in memory.
package label

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

type key struct{ kind, ref string }

func keyOf(l wallet.Label) key { return key{l.Type, l.Ref} }

// A Set has at most one label for each type and reference. It is not safe for
// concurrent use.
type Set struct{ labels map[key]wallet.Label }

// NewSet returns the set of the stored labels.
func NewSet(stored []wallet.Label) *Set {
	s := &Set{make(map[key]wallet.Label, len(stored))}
	for _, l := range stored {
		s.labels[keyOf(l)] = l
	}
	return s
}

// Put sets labels, and returns what must be stored. One with only Spendable keeps
// its text, and one with neither is removed.
func (s *Set) Put(labels ...wallet.Label) []wallet.Label {
	latest := make(map[key]wallet.Label, len(labels))
	for _, l := range labels {
		if l.Label == "" && l.Spendable != nil {
			l.Label = s.labels[keyOf(l)].Label
		}
		latest[keyOf(l)], s.labels[keyOf(l)] = l, l
		if l.Label == "" && l.Spendable == nil {
			delete(s.labels, keyOf(l))
		}
	}
	return slices.Collect(maps.Values(latest))
}

// All yields the labels in any order.
func (s *Set) All() iter.Seq[wallet.Label] { return maps.Values(s.labels) }

// Sorted returns the labels by type and reference.
func (s *Set) Sorted() []wallet.Label {
	labels := slices.AppendSeq([]wallet.Label{}, s.All())
	slices.SortFunc(labels, func(a, b wallet.Label) int { return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Ref, b.Ref)) })
	return labels
}

// OfTx returns the text of a transaction's label.
func (s *Set) OfTx(txid string) string { return s.labels[key{"tx", txid}].Label }

// OfAddress returns the text of an address's label.
func (s *Set) OfAddress(address string) string { return s.labels[key{"addr", address}].Label }

// OfCoin returns the text of an output's label, or else of its address's.
func (s *Set) OfCoin(op wire.OutPoint, address string) string {
	if len(s.labels) == 0 {
		return "" // spares formatting the outpoint
	}
	return cmp.Or(s.labels[key{"output", op.String()}].Label, s.OfAddress(address))
}
