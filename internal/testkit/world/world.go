// Package world is the fixture for tests of the whole node: a chain whose truth
// is known, a wallet on it, peers that serve it, and real nodes that sync from them.
//
// [Run] gives a test a [World] in virtual time, over an in-memory network, with
// scripted peers and seeded randomness. Minutes pass in milliseconds there, so
// the product's own time-outs apply unchanged, and a test may assert how long
// something took, or that nothing happened in an hour.
//
//	world.Run(t, func(t *testing.T, w *world.World) {
//		w.Mined(w.Payment(0))
//		node := w.WalletNode(t, spvnode.Bloom)
//		node.SyncWith(w.HonestPeer(t))
//		node.Expect(w.WalletTruth())
//	})
//
// [Real] gives a World on loopback sockets and the wall clock, for tests with real
// programs such as btcd. Those assert results, never timing.
//
// In either, a test fails if its node blames or drops an honest peer, or does
// what btcd or Bitcoin Core would punish.
package world

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// Modes are the three ways to scan.
var Modes = []spvnode.Mode{spvnode.Bloom, spvnode.Compact, spvnode.Full}

// A World is a chain with one wallet, and the network on which it is served.
type World struct {
	*testnet.Chain
	Wallet *testnet.Wallet

	// Network is nil in a world on real sockets.
	Network *memnet.Network
}

// Run runs test in virtual time, in parallel with other tests. It may not call
// t.Run: use [RunNamed] for each case instead.
func Run(t *testing.T, test func(*testing.T, *World)) {
	t.Helper()
	t.Parallel()
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		w := Real()
		w.Network = network
		test(t, w)
	})
}

// RunNamed is [Run] as a subtest.
func RunNamed(t *testing.T, name string, test func(*testing.T, *World)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { Run(t, test) })
}

// RunInEachMode is [Run] as a subtest for each of [Modes].
func RunInEachMode(t *testing.T, test func(*testing.T, *World, spvnode.Mode)) {
	t.Helper()
	for _, mode := range Modes {
		RunNamed(t, string(mode), func(t *testing.T, w *World) { test(t, w, mode) })
	}
}

// Real returns a world on real sockets. Like every new world, it has an unpaid
// P2WPKH wallet and a chain at [testnet.BaseHeight].
func Real() *World { return new(World).NewChain(testnet.ChainOptions{Seed: 1}) }

// NewChain returns a world on the same network, with a new chain and wallet.
// With Seed 1, and while the clock has not moved, they begin as a new world's do.
func (w *World) NewChain(options testnet.ChainOptions) *World {
	chain := testnet.NewChain(options)
	return w.WithChain(chain, chain.NewWallet(testnet.P2WPKH))
}

// WithChain returns a world on the same network with another chain and wallet.
func (w *World) WithChain(chain *testnet.Chain, wallet *testnet.Wallet) *World {
	return &World{Chain: chain, Wallet: wallet, Network: w.Network}
}

// Shaped returns a world on the same network whose chain has a shape.
func (w *World) Shaped(shape testnet.Shape) *World { return w.WithChain(shape.Build()) }

// WithNewWallet returns a world with the same chain and another wallet.
func (w *World) WithNewWallet(kind testnet.Kind) *World {
	return w.WithChain(w.Chain, w.NewWallet(kind))
}

// Payment builds a payment to a receiving address of the wallet.
func (w *World) Payment(index uint32) *wire.MsgTx {
	return w.Pay(w.Wallet.Script(0, index), 1_000_000+int64(index))
}

// SpendHalf builds a spend of tx's first output, with half of it as change.
func (w *World) SpendHalf(tx *wire.MsgTx, changeIndex uint32) *wire.MsgTx {
	coin := testnet.CoinOf(tx, 0)
	return w.Spend([]testnet.Coin{coin}, wire.NewTxOut(coin.Value/2, w.Wallet.Script(1, changeIndex)))
}

// SpendAll builds a spend, without change, of each transaction's first output.
func (w *World) SpendAll(txs ...*wire.MsgTx) *wire.MsgTx {
	var coins []testnet.Coin
	for _, tx := range txs {
		coins = append(coins, testnet.CoinOf(tx, 0))
	}
	return w.Sweep(coins...)
}

// Mined puts tx in a new block among strangers' transactions, and returns it.
func (w *World) Mined(tx *wire.MsgTx) *wire.MsgTx {
	w.MineAmong(4, tx)
	return tx
}

// Height returns the height of the best chain.
func (w *World) Height() int32 {
	_, height := w.Tip()
	return height
}

// WalletTruth returns the ledger that a node which watches the wallet must have.
func (w *World) WalletTruth() testnet.Truth { return w.TruthOf(w.Wallet) }

// TruthOf returns the ledger of several wallets together.
func (w *World) TruthOf(wallets ...*testnet.Wallet) testnet.Truth {
	var scripts [][]byte
	for _, one := range wallets {
		scripts = append(scripts, one.Scripts()...)
	}
	return w.Truth(scripts...)
}

// Addresses returns the addresses that the wallet has given out, made up to count
// with unrelated ones.
func (w *World) Addresses(count int) []string {
	var list []string
	for _, script := range w.Wallet.Scripts() {
		list = append(list, wallet.Address(script, w.Params()))
	}
	for len(list) < count {
		hash := chainhash.HashB(binary.BigEndian.AppendUint32(nil, uint32(len(list))))
		list = append(list, Must(address.NewAddressWitnessPubKeyHash(hash[:20], w.Params())).String())
	}
	return list
}

// Patience is how long a test waits for what must happen. Only a failing test
// uses it up.
const Patience = 5 * time.Minute

// Eventually waits until a condition holds, and fails the test after [Patience].
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	if !poll(holds) {
		t.Fatalf("waited %v for %s", Patience, what)
	}
}

// poll reports whether a condition came to hold within [Patience].
func poll(holds func() bool) bool {
	start := time.Now()
	for !holds() {
		waited := time.Since(start)
		if waited > Patience {
			return false
		}
		time.Sleep(max(10*time.Millisecond, waited/50))
	}
	return true
}

// Must is for calls that can fail only if the test itself is wrong.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
