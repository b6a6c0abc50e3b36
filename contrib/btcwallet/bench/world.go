package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"golang.org/x/sync/errgroup"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/contrib/btcwallet/internal/trial"
	"github.com/spvnode/spvnode/testnet"
)

const lookUps = 100

var seed = bytes.Repeat([]byte{7}, 32)

// A world is a chain that btcd serves, and its truth.
type world struct {
	options
	chain   *testnet.Chain
	tip     chainhash.Hash
	peer    string
	closers []func() error

	balance int64 // of the seed's wallet
	outputs []oldOutput
}

// An oldOutput is a stranger's, to be looked up.
type oldOutput struct {
	spvnode.Output
	height  int32
	spentBy chainhash.Hash // zero if it is unspent
}

func newWorld(ctx context.Context, o options, shape testnet.Shape) (*world, error) {
	w := &world{options: o}
	w.mine(shape)
	btcd, err := testnet.StartBtcd(ctx, testnet.BtcdOptions{})
	if err != nil {
		return nil, err
	}
	w.closers = append(w.closers, btcd.Close)
	w.peer = btcd.Addr()
	err = btcd.Sync(ctx, w.chain)
	if err == nil && o.roundTrip > 0 {
		err = w.addProxy()
	}
	if err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

func (w *world) addProxy() error {
	proxy, err := testnet.StartProxy(w.peer, w.roundTrip)
	if err != nil {
		return err
	}
	w.closers = append(w.closers, proxy.Close)
	w.peer = proxy.Addr()
	return nil
}

func (w *world) close() {
	for _, closer := range w.closers {
		_ = closer()
	}
}

// mine builds the chain as testnet.Shape does, but pays the seed's wallet. The outputs to
// look up are spread over its first half, and every other one is spent later.
func (w *world) mine(shape testnet.Shape) {
	chain := testnet.NewChain(testnet.ChainOptions{History: shape.Blocks})
	keys := trial.KeysOf(seed)
	stranger := chain.NewWallet(testnet.P2WPKH)
	due := make(map[int][]*wire.MsgTx) // by block, counted from the first after the base
	spendLater := func(block int, spend *wire.MsgTx) {
		later := block + (shape.Blocks-block)/3
		due[later] = append(due[later], spend)
	}
	paid := 0
	for block := range shape.Blocks {
		for ; paid < shape.Payments && (2*paid+1)*shape.Blocks/(2*shape.Payments) <= block; paid++ {
			payment := chain.Pay(keys.Script(uint32(paid)), 100_000+int64(paid))
			due[block] = append(due[block], payment)
			if paid*shape.Sweeps%shape.Payments < shape.Sweeps {
				spendLater(block, keys.Sweep(payment, uint32(paid), stranger.Script(1, uint32(paid))))
			} else {
				w.balance += payment.TxOut[0].Value
			}
		}
		for len(w.outputs) < lookUps && len(w.outputs)*shape.Blocks/(2*lookUps) <= block {
			payment := chain.Pay(stranger.Script(0, uint32(len(w.outputs))), 50_000)
			due[block] = append(due[block], payment)
			coin := testnet.CoinOf(payment, 0)
			output := oldOutput{
				Output: spvnode.Output{OutPoint: coin.OutPoint, Script: coin.Script},
				height: int32(testnet.BaseHeight + 1 + block),
			}
			if len(w.outputs)%2 == 0 {
				spend := chain.Sweep(coin)
				spendLater(block, spend)
				output.spentBy = spend.TxHash()
			}
			w.outputs = append(w.outputs, output)
		}
		chain.MineAmong(max(shape.Txs-len(due[block]), 0), due[block]...)
	}
	w.chain = chain
	w.tip, _ = chain.Tip()
}

// await polls, as both sides' wallets and neutrino have no better way to be waited for.
func await(ctx context.Context, done func() bool) error {
	for !done() {
		select {
		case <-time.After(2 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func recoverWallet(ctx context.Context, w *world, b backend) (took time.Duration, err error) {
	dir, err := os.MkdirTemp("", "spvnode-bench-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	loader, wallet, err := trial.Load(dir, seed, uint32(w.window))
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, loader.UnloadWallet()) }()

	began := time.Now()
	client, err := b.start(ctx)
	if err != nil {
		return 0, err
	}
	wallet.SynchronizeRPC(client)
	if err := await(ctx, func() bool { return wallet.ChainSynced() && wallet.SyncedTo().Hash == w.tip }); err != nil {
		return 0, err
	}
	took = time.Since(began)

	balance, err := wallet.CalculateBalance(1)
	if err == nil && int64(balance) != w.balance {
		err = fmt.Errorf("the wallet has %d satoshis, and should have %d", balance, w.balance)
	}
	return took, err
}

func lookUpOutputs(ctx context.Context, w *world, b backend) (time.Duration, error) {
	if _, err := b.start(ctx); err != nil {
		return 0, err
	}
	began := time.Now()
	var all errgroup.Group
	for _, output := range w.outputs {
		all.Go(func() error {
			spentBy, err := b.findSpend(ctx, output)
			if err == nil && spentBy != output.spentBy {
				return fmt.Errorf("%s is spent by %s, and not by %s", output.OutPoint, output.spentBy, spentBy)
			}
			return err
		})
	}
	err := all.Wait()
	return time.Since(began), err
}
