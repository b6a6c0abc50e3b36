package spvnode

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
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
	return n.do(func() error {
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
		return n.step(&store.Batch{Labels: slices.Collect(maps.Values(latest))})
	})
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
func (n *Node) coinLabel(op wire.OutPoint) string {
	script := n.ledger.CoinScript(op)
	if len(n.labels) == 0 || script == nil {
		return ""
	}
	return cmp.Or(n.labels[labelKey{"output", op.String()}].Label, n.labels[labelKey{"addr", wallet.Address(script, n.params)}].Label)
}

// txLabel returns a transaction's label, or else that of a coin it pays us.
func (n *Node) txLabel(id chainhash.Hash) string {
	label := n.labels[labelKey{"tx", id.String()}].Label
	for i := range n.ledger.Record(id).Tx.TxOut {
		if label == "" {
			label = n.coinLabel(wire.OutPoint{Hash: id, Index: uint32(i)})
		}
	}
	return label
}
