package world

import (
	"errors"
	"sync"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// Nodes are taken through the same steps. Their methods are those of [Node].
type Nodes []*Node

// NewNodes returns a node for each of [Modes], which watches items.
func (w *World) NewNodes(t testing.TB, items ...string) Nodes {
	t.Helper()
	var nodes Nodes
	for _, mode := range Modes {
		nodes = append(nodes, w.NewNode(t, mode, items...))
	}
	return nodes
}

// WalletNodes returns a node for each of [Modes], which watches the wallet.
func (w *World) WalletNodes(t testing.TB) Nodes {
	t.Helper()
	return w.NewNodes(t, w.Wallet.Descriptor())
}

// SyncWith syncs all the nodes at the same time.
func (nodes Nodes) SyncWith(servers ...Server) {
	nodes[0].T.Helper()
	errs := make([]error, len(nodes))
	var syncs sync.WaitGroup
	for i, n := range nodes {
		syncs.Go(func() { _, errs[i] = n.TrySync(servers...) })
	}
	syncs.Wait()
	require.NoError(nodes[0].T, errors.Join(errs...))
}

// Follow starts each node.
func (nodes Nodes) Follow(servers ...Server) {
	for _, n := range nodes {
		n.Follow(servers...)
	}
}

// Restart restarts each node.
func (nodes Nodes) Restart() {
	for _, n := range nodes {
		n.Restart()
	}
}

// MustWatch adds watches to each node.
func (nodes Nodes) MustWatch(requests ...spvnode.WatchRequest) {
	for _, n := range nodes {
		n.MustWatch(requests...)
	}
}

// MayBlame names the peers that the test made faulty.
func (nodes Nodes) MayBlame(servers ...Server) {
	for _, n := range nodes {
		n.MayBlame(servers...)
	}
}

// Expect compares each node's ledger with the truth.
func (nodes Nodes) Expect(truth testnet.Truth, conflicted ...*wire.MsgTx) {
	nodes[0].T.Helper()
	for _, n := range nodes {
		n.Expect(truth, conflicted...)
	}
}
