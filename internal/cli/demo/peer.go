package demo

import (
	"context"

	"github.com/spvnode/spvnode/testnet"
)

// The full nodes that the demo can use, as its result names them.
const (
	Btcd    = "btcd"
	BuiltIn = "built-in"
)

// A fullNode serves the demo's chain.
type fullNode interface {
	Name() string
	Addr() string
	// Sync gives the node what is new in the chain.
	Sync(context.Context) error
	// MineMempool mines the node's pending transactions into one block.
	MineMempool(context.Context) error
}

// startBtcd returns a running btcd, or nil if the built-in peer must stand in.
func startBtcd(ctx context.Context, opts Options) (*testnet.Btcd, error) {
	const builtIn = "the built-in test peer, which speaks the same protocol but checks no signatures"
	if opts.FullNode == BuiltIn {
		opts.Step("Using " + builtIn + ".")
		return nil, nil
	}
	opts.Step("Looking for btcd (if Go is installed, it is compiled the first time: about a minute)...")
	btcd, err := testnet.StartBtcd(ctx, testnet.BtcdOptions{})
	if err == nil {
		opts.Step("Using a real btcd on regtest.")
		return btcd, nil
	}
	if opts.FullNode == Btcd || ctx.Err() != nil {
		return nil, err
	}
	opts.Log.Info("btcd could not be started", "error", err)
	opts.Step("No btcd could be started (--verbose says why). Using " + builtIn + ".")
	return nil, nil
}

type btcdNode struct {
	*testnet.Btcd
	chain *testnet.Chain
}

func (btcdNode) Name() string { return Btcd }

func (n btcdNode) Sync(ctx context.Context) error { return n.Btcd.Sync(ctx, n.chain) }

func (n btcdNode) MineMempool(ctx context.Context) error {
	_, err := n.Btcd.MineMempool(ctx, n.chain)
	return err
}

// A builtInNode serves straight from the chain, and so is never behind it.
type builtInNode struct {
	*testnet.Peer
	chain *testnet.Chain
}

func (builtInNode) Name() string { return BuiltIn }

func (builtInNode) Sync(context.Context) error { return nil }

func (n builtInNode) MineMempool(context.Context) error {
	n.chain.MineMempool()
	return nil
}
