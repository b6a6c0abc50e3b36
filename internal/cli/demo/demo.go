// Package demo does spvnode's whole job on a private regtest network.
//
// [Run] starts a real btcd, gives it a busy chain, syncs a wallet from it, checks
// the ledger against the chain's known truth, and measures every mode. It leaves
// no process and no file behind.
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
const payments, sweeps = 9, 3

// The smallest chain that has room for the wallet's transactions.
const (
	MinBlocks = 20
	MinTxs    = payments + sweeps
)

// Options size the chain, and say where the demo tells of its steps.
type Options struct {
	Blocks, Txs int
	Step        func(text string)
	Log         *slog.Logger

	// Keep, if set, replaces the measuring: it is called once the wallet is synced,
	// and the network then stays up, taking orders from [Send], until ctx ends.
	Keep func(Result, Kept) error
}

// A Result is what the node found, once it is known to be the truth.
type Result struct {
	Descriptor string                `json:"descriptor"`
	Address    string                `json:"address"` // its next unused one
	Balance    spvnode.Balance       `json:"balance"`
	History    []spvnode.Transaction `json:"history"`
	Bandwidth  bandwidth.Report      `json:"bandwidth,omitzero"`
}

// Run runs the demo. It fails if any mode's ledger is not the true one.
func Run(ctx context.Context, opts Options) (result Result, err error) {
	opts.Step("Starting btcd on regtest (the first time, it is compiled: about a minute)...")
	btcd, err := testnet.StartBtcd(ctx, testnet.BtcdOptions{})
	if err != nil {
		return result, err
	}
	defer func() { err = cmp.Or(err, btcd.Close()) }()

	opts.Step(fmt.Sprintf("Mining %s of %s, %d of them a wallet's...", units.Plural(opts.Blocks, "block"), units.Plural(opts.Txs, "transaction"), payments+sweeps))
	chain, wallet, err := build(ctx, testnet.Shape{Seed: 1, Blocks: opts.Blocks, Txs: opts.Txs, Payments: payments, Sweeps: sweeps})
	if err == nil {
		err = btcd.Sync(ctx, chain)
	}
	if err != nil {
		return result, err
	}

	dir, err := os.MkdirTemp("", "spvnode-demo-")
	if err != nil {
		return result, err
	}
	defer os.RemoveAll(dir)
	node, err := spvnode.Open(spvnode.Config{Network: "regtest", DataDir: dir, Log: opts.Log})
	if err != nil {
		return result, err
	}
	defer node.Close()

	opts.Step("Syncing the wallet through a Bloom filter...")
	peer := spvnode.SyncOptions{Connect: []string{btcd.Addr()}, Mode: spvnode.Bloom}
	if result, err = syncWallet(ctx, node, wallet.Descriptor(), peer); err != nil {
		return result, err
	}
	truth := chain.Truth(wallet.Scripts()...)
	if err := check(result, truth); err != nil {
		return result, err
	}

	if opts.Keep != nil {
		if err := node.Close(); err != nil {
			return result, err
		}
		return result, keep(ctx, dir, chain, btcd, func(kept Kept) error { return opts.Keep(result, kept) })
	}

	opts.Step("Syncing it again in each mode, to count the bytes...")
	if result.Bandwidth, err = bandwidth.Compare(ctx, node, bandwidth.Plan{Options: peer, Rates: []float64{0.00001}}); err != nil {
		return result, err
	}
	if first := result.Bandwidth.Runs[0]; first.Confirmed != truth.Balance || first.Transactions != len(truth.History) {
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

func syncWallet(ctx context.Context, node *spvnode.Node, descriptor string, opts spvnode.SyncOptions) (result Result, err error) {
	result.Descriptor = descriptor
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
		return fmt.Errorf("the node found %s BTC, and the true balance is %s BTC", units.BTC(found.Balance.Confirmed), units.BTC(truth.Balance))
	}
	same := func(t spvnode.Transaction, e testnet.Entry) bool {
		return t.TxID == e.TxID.String() && t.Net == e.Net && t.Height != nil && *t.Height == e.Height
	}
	if !slices.EqualFunc(found.History, truth.History, same) {
		return errors.New("the node's history is not the true one")
	}
	return nil
}
