package spvnode

import (
	"errors"
	"slices"

	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// SetLabels stores BIP329 labels, replacing those of the same type and
// reference. One with only Spendable keeps its text, and one with neither is removed.
func (n *Node) SetLabels(labels ...wallet.Label) error {
	if slices.ContainsFunc(labels, func(l wallet.Label) bool { return l.Type == "" || l.Ref == "" }) {
		return invalid(errors.New("a label needs a type and a reference"))
	}
	return n.do(func() error { return n.step(&store.Batch{Labels: n.labels.Put(labels...)}) })
}

// Labels returns all labels, by type and reference.
func (n *Node) Labels() ([]wallet.Label, error) {
	return locked(n, func() ([]wallet.Label, error) { return n.labels.Sorted(), nil })
}
