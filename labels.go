package spvnode

import (
	"errors"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// SetLabels stores BIP329 labels, replacing those of the same type and
// reference. One with only Spendable keeps its text, and one with neither is removed.
func (n *Node) SetLabels(labels ...wallet.Label) error {
	if slices.ContainsFunc(labels, func(l wallet.Label) bool { return l.Type == "" || l.Ref == "" }) {
		return invalid(errors.New("a label needs a type and a reference"))
	}
	return n.engine.UpdateLazily(func(s *node.State, b *store.Batch) error {
		b.Labels = s.Labels.Put(labels...)
		return nil
	})
}

// Labels returns all labels, by type and reference.
func (n *Node) Labels() ([]wallet.Label, error) {
	return node.Read(n.engine, func(s *node.State) ([]wallet.Label, error) { return s.Labels.Sorted(), nil })
}

// LabelPage returns a part of [Node.Labels], as [Node.HistoryPage] does of the history.
func (n *Node) LabelPage(skip, limit int) (page []wallet.Label, total int, err error) {
	return readPage(n, "", skip, func(a account) ([]wallet.Label, int) {
		total := a.Labels.Len()
		return a.Labels.Slice(ledger.PageBounds(total, skip, limit)), total
	})
}
