package world

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/testnet"
)

// OnCore has Bitcoin Core take btcd's place in every test.
var OnCore = os.Getenv("SPVNODE_BITCOIND") == "1"

// process is a btcd or a Bitcoin Core.
type process interface {
	Server
	Sync(context.Context, *testnet.Chain) error
	Mempool(context.Context) ([]*wire.MsgTx, error)
	MineMempool(context.Context, *testnet.Chain) (*wire.MsgBlock, error)
	Log() string
	Close() error
}

// A FullNode is a real btcd or Bitcoin Core that follows a world's chain. It needs
// a world on real sockets.
type FullNode struct {
	process
	chain *testnet.Chain

	// Core is set if it is Bitcoin Core.
	Core *testnet.Bitcoind
}

// Btcd starts a btcd with its default settings.
func (w *World) Btcd(t testing.TB) *FullNode {
	t.Helper()
	return w.BtcdWith(t, testnet.BtcdOptions{})
}

// BtcdWith starts a btcd, and fails the test if it bans a node.
func (w *World) BtcdWith(t testing.TB, options testnet.BtcdOptions) *FullNode {
	t.Helper()
	node, err := w.LaunchBtcd(options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, node.Stop()) })
	return node
}

// LaunchBtcd starts a btcd that may outlive a test. The caller must stop it.
func (w *World) LaunchBtcd(options testnet.BtcdOptions) (*FullNode, error) {
	if OnCore {
		return w.launchBitcoind(sameServices(options))
	}
	btcd, err := testnet.StartBtcd(context.Background(), options)
	if err != nil {
		return nil, err
	}
	return w.feed(&FullNode{process: btcd})
}

func sameServices(options testnet.BtcdOptions) testnet.BitcoindOptions {
	args := []string{"-maxconnections=500"}
	if !options.V2Transport {
		args = append(args, "-v2transport=0")
	}
	return testnet.BitcoindOptions{Bloom: !options.NoBloom, CFilters: !options.NoCFilters, Args: args}
}

// Bitcoind starts a Bitcoin Core, or skips the test on a machine without one.
func (w *World) Bitcoind(t testing.TB, options testnet.BitcoindOptions) *FullNode {
	t.Helper()
	node, err := w.launchBitcoind(options)
	if errors.Is(err, testnet.ErrNoBitcoind) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, node.Stop()) })
	return node
}

func (w *World) launchBitcoind(options testnet.BitcoindOptions) (*FullNode, error) {
	core, err := testnet.StartBitcoind(context.Background(), options)
	if err != nil {
		return nil, err
	}
	return w.feed(&FullNode{process: core, Core: core})
}

func (w *World) feed(node *FullNode) (*FullNode, error) {
	node.chain = w.Chain
	if err := node.Sync(context.Background(), w.Chain); err != nil {
		return nil, errors.Join(err, node.Close())
	}
	return node, nil
}

// CatchUp gives the full node what was mined and broadcast since the last call.
func (n *FullNode) CatchUp(t testing.TB) {
	t.Helper()
	require.NoError(t, n.Sync(t.Context(), n.chain))
}

// Stop ends the process, and fails if it has banned anyone.
func (n *FullNode) Stop() error {
	log := n.Log()
	err := n.Close()
	if strings.Contains(log, "banning and disconnecting") || strings.Contains(log, "Banned peer") {
		return fmt.Errorf("btcd banned the node:\n%s", log)
	}
	return err
}
