package spvnode

import (
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// SetLabels stores BIP329 labels, all or none, replacing those of the same type and
// reference. One with only Spendable keeps its text, and one with neither is removed.
//
// It refuses a type or a reference that BIP329 does not allow, text over 64 KiB, and
// text that holds a private key or a seed phrase. References are stored in their usual
// spelling, such as a transaction ID in lower case.
func (n *Node) SetLabels(labels ...wallet.Label) error {
	checked := make([]wallet.Label, len(labels))
	for i, l := range labels {
		var err error
		checked[i], err = label.CheckChange(l, n.engine.Params)
		if err != nil {
			return invalidItem("label", i, len(labels), err)
		}
	}
	return n.engine.UpdateLazily(func(s *node.State, b *store.Batch) error {
		b.Labels = s.Labels.Put(checked...)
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
