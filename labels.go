package spvnode

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

type labelKey struct{ kind, ref string }

func keyOf(l wallet.Label) labelKey { return labelKey{l.Type, l.Ref} }

// SetLabels stores BIP329 labels, replacing those of the same type and
// reference. One with only Spendable keeps its text, and one with neither is removed.
func (n *Node) SetLabels(labels ...wallet.Label) error {
	if slices.ContainsFunc(labels, func(l wallet.Label) bool { return l.Type == "" || l.Ref == "" }) {
		return invalid(errors.New("a label needs a type and a reference"))
	}
	return n.do(func() error { return n.step(&store.Batch{Labels: n.putLabels(labels...)}) })
}

// putLabels sets labels in memory, and returns what must be stored.
func (n *Node) putLabels(labels ...wallet.Label) []wallet.Label {
	latest := make(map[labelKey]wallet.Label, len(labels))
	for _, l := range labels {
		if l.Label == "" && l.Spendable != nil {
			l.Label = n.labels[keyOf(l)].Label
		}
		latest[keyOf(l)], n.labels[keyOf(l)] = l, l
		if l.Label == "" && l.Spendable == nil {
			delete(n.labels, keyOf(l))
		}
	}
	return slices.Collect(maps.Values(latest))
}

// Labels returns all labels, by type and reference.
func (n *Node) Labels() ([]wallet.Label, error) {
	return locked(n, func() ([]wallet.Label, error) {
		labels := slices.AppendSeq([]wallet.Label{}, maps.Values(n.labels))
		slices.SortFunc(labels, func(a, b wallet.Label) int { return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Ref, b.Ref)) })
		return labels, nil
	})
}

// coinLabel returns the label of one of our outputs, or else of its address.
func (n *Node) coinLabel(op wire.OutPoint, address string) string {
	if len(n.labels) == 0 {
		return ""
	}
	return cmp.Or(n.labels[labelKey{"output", op.String()}].Label, n.labels[labelKey{"addr", address}].Label)
}
