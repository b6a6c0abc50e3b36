// Package demo does spvnode's whole job on a private regtest network.
//
// [Run] starts a full node, gives it a busy chain, syncs a wallet from it, checks
// the ledger against the chain's known truth, and measures every mode. The full node
// is a real btcd where one can be had, and else the test peer of package testnet.
// It leaves no process and no file behind.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/cli/bandwidth"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

// The wallet's share of the chain: enough to be a history, and few enough to read.
const (
	payments = 9
	sweeps   = 3
)

// The smallest chain that has room for the wallet's transactions.
const (
	MinBlocks = 20
	MinTxs    = payments + sweeps
)

// Options size the chain, and say where the demo tells of its steps.
type Options struct {
	Blocks   int
	Txs      int
	FullNode string // [Btcd], [BuiltIn], or empty for btcd where it can be had
	Step     func(text string)
	Log      *slog.Logger

	// Keep, if set, replaces the measuring: it is called once the wallet is synced,
	// and the network then stays up, taking requests from [Send], until ctx ends.
	Keep func(Result, Kept) error
}

// A Result is what the node found, once it is known to be the truth.
type Result struct {
	FullNode   string                `json:"full_node"`
	Descriptor string                `json:"descriptor"`
	Address    string                `json:"address"` // its next unused one
	Balance    spvnode.Balance       `json:"balance"`
	History    []spvnode.Transaction `json:"history"`
	Bandwidth  bandwidth.Report      `json:"bandwidth,omitzero"`
}

// Run runs the demo. It fails if any mode's ledger is not the true one.
func Run(ctx context.Context, opts Options) (result Result, err error) {
	btcd, err := startBtcd(ctx, opts)
	if err != nil {
		return result, err
	}
	if btcd != nil {
		defer func() { err = cmp.Or(err, btcd.Close()) }()
	}

	opts.Step(fmt.Sprintf("Mining %s of %s, %d of them a wallet's...",
		units.Plural(opts.Blocks, "block"), units.Plural(opts.Txs, "transaction"), payments+sweeps))
	shape := testnet.Shape{Seed: 1, Blocks: opts.Blocks, Txs: opts.Txs, Payments: payments, Sweeps: sweeps}
	chain, wallet, err := build(ctx, shape)
	if err != nil {
		return result, err
	}
	if btcd != nil {
		return runWith(ctx, opts, btcdNode{Btcd: btcd, chain: chain}, chain, wallet)
	}
	peer, err := testnet.StartPeer(chain, testnet.PeerOptions{})
	if err != nil {
		return result, err
	}
	defer peer.Close()
	return runWith(ctx, opts, builtInNode{Peer: peer, chain: chain}, chain, wallet)
}

func runWith(ctx context.Context, opts Options, peer fullNode, chain *testnet.Chain, wallet *testnet.Wallet) (
	Result, error,
) {
	if err := peer.Sync(ctx); err != nil {
		return Result{}, err
	}
	dir, err := os.MkdirTemp("", "spvnode-demo-")
	if err != nil {
		return Result{}, err
	}
	defer os.RemoveAll(dir)
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir, Log: opts.Log})
	if err != nil {
		return Result{}, err
	}
	defer node.Close()

	opts.Step("Syncing the wallet through a Bloom filter...")
	syncOptions := spvnode.SyncOptions{Connect: []string{peer.Addr()}, Mode: spvnode.Bloom}
	result, err := syncWallet(ctx, node, wallet.Descriptor(), syncOptions)
	if err != nil {
		return result, err
	}
	result.FullNode = peer.Name()
	truth := chain.Truth(wallet.Scripts()...)
	if err := check(result, truth); err != nil {
		return result, err
	}

	if opts.Keep != nil {
		if err := node.Close(); err != nil {
			return result, err
		}
		ready := func(kept Kept) error { return opts.Keep(result, kept) }
		return result, keep(ctx, dir, newMiner(chain, peer), ready)
	}

	opts.Step("Syncing it again in each mode, to count the bytes...")
	plan := bandwidth.Plan{Options: syncOptions, Rates: []float64{0.00001}}
	if result.Bandwidth, err = bandwidth.Compare(ctx, node, plan); err != nil {
		return result, err
	}
	first := result.Bandwidth.Runs[0]
	if first.Confirmed != truth.Balance || first.Transactions != len(truth.History) {
		return result, fmt.Errorf("%s mode did not find the true ledger", first.Mode)
	}
	return result, result.Bandwidth.Err()
}

// build mines in the background, as that cannot be stopped and Ctrl-C should not wait.
func build(ctx context.Context, shape testnet.Shape) (*testnet.Chain, *testnet.Wallet, error) {
	var chain *testnet.Chain
	var wallet *testnet.Wallet
	built := make(chan struct{})
	go func() {
		chain, wallet = shape.Build()
		close(built)
	}()
	select {
	case <-built:
		return chain, wallet, nil
	case <-ctx.Done():
		return nil, nil, ctx.Err()
	}
}

func syncWallet(ctx context.Context, node *spvnode.Node, descriptor string, opts spvnode.SyncOptions) (Result, error) {
	result := Result{Descriptor: descriptor}
	var err error
	if _, err := node.Watch(spvnode.WatchRequest{Item: descriptor}); err != nil {
		return result, err
	}
	if _, err := node.Sync(ctx, opts); err != nil {
		return result, err
	}
	if result.Balance, err = node.Balance(""); err != nil {
		return result, err
	}
	if result.Address, err = node.NextAddress(""); err != nil {
		return result, err
	}
	result.History, err = node.History("")
	return result, err
}

func check(found Result, truth testnet.Truth) error {
	if found.Balance.Confirmed != truth.Balance {
		return fmt.Errorf("the node found %s BTC, and the true balance is %s BTC",
			units.BTC(found.Balance.Confirmed), units.BTC(truth.Balance))
	}
	same := func(t spvnode.Transaction, e testnet.Entry) bool {
		return t.TxID == e.TxID.String() && t.Net == e.Net && t.Height != nil && *t.Height == e.Height
	}
	if !slices.EqualFunc(found.History, truth.History, same) {
		return errors.New("the node's history is not the true one")
	}
	return nil
}
