package integration

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/testnet"
)

// patience bounds every wait. It is generous, for loaded machines.
const patience = 2 * time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must is for calls that can fail only if the test itself is wrong.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}

func expectMention(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is not in: %s", word, text)
		}
	}
}

func expectError(t *testing.T, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one that mentions %q", words)
	}
	expectMention(t, advice.Text(err), words...)
}

// A server is a btcd, a scripted peer or a proxy.
type server interface{ Addr() string }

func addrs(servers []server) (all []string) {
	for _, s := range servers {
		all = append(all, s.Addr())
	}
	return all
}

// A world is a chain with one wallet.
type world struct {
	*testnet.Chain
	wallet *testnet.Wallet
}

func newWorld() world {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	return world{chain, chain.NewWallet(testnet.P2WPKH)}
}

func shaped(shape testnet.Shape) world {
	chain, wallet := shape.Build()
	return world{chain, wallet}
}

// pay builds a payment to a receiving address.
func (w world) pay(index uint32) *wire.MsgTx {
	return w.Pay(w.wallet.Script(0, index), 1_000_000+int64(index))
}

// spend builds a spend of tx's first output, with half of it as change.
func (w world) spend(tx *wire.MsgTx, changeIndex uint32) *wire.MsgTx {
	coin := testnet.CoinOf(tx, 0)
	return w.Spend([]testnet.Coin{coin}, wire.NewTxOut(coin.Value/2, w.wallet.Script(1, changeIndex)))
}

// sweep builds a spend, without change, of each transaction's first output.
func (w world) sweep(txs ...*wire.MsgTx) *wire.MsgTx {
	var coins []testnet.Coin
	for _, tx := range txs {
		coins = append(coins, testnet.CoinOf(tx, 0))
	}
	return w.Sweep(coins...)
}

// mined puts tx in a block among strangers' transactions.
func (w world) mined(tx *wire.MsgTx) *wire.MsgTx {
	w.MineAmong(4, tx)
	return tx
}

func (w world) height() int32 {
	_, height := w.Tip()
	return height
}

func (w world) truth() testnet.Truth { return w.Truth(w.wallet.Scripts()...) }

func truthOf(chain *testnet.Chain, wallets ...*testnet.Wallet) testnet.Truth {
	var scripts [][]byte
	for _, w := range wallets {
		scripts = append(scripts, w.Scripts()...)
	}
	return chain.Truth(scripts...)
}

// peer starts a scripted peer, and fails the test if the node offends it.
func (w world) peer(t *testing.T, options testnet.PeerOptions) *testnet.Peer {
	t.Helper()
	peer, err := testnet.StartPeer(w.Chain, options)
	check(t, err)
	t.Cleanup(func() {
		_ = peer.Close() // the test may have done it
		if breaches := peer.Received().Breaches; len(breaches) > 0 {
			t.Errorf("breaches of manners towards %s: %q", peer.Addr(), slices.Compact(breaches))
		}
	})
	return peer
}

func (w world) honestPeer(t *testing.T) *testnet.Peer {
	t.Helper()
	return w.peer(t, testnet.PeerOptions{})
}

func (w world) faultyPeer(t *testing.T, faults testnet.Faults) *testnet.Peer {
	t.Helper()
	return w.peer(t, testnet.PeerOptions{Faults: faults})
}

// bip37Liar has no compact filters. Auto mode hears a peer that seems slow by
// those, which would leave it no chance to lie.
func (w world) bip37Liar(t *testing.T, faults testnet.Faults) *testnet.Peer {
	t.Helper()
	return w.peer(t, testnet.PeerOptions{NoCFilters: true, Faults: faults})
}

func startProxy(t *testing.T, target server, roundTrip time.Duration) *testnet.Proxy {
	t.Helper()
	proxy, err := testnet.StartProxy(target.Addr(), roundTrip)
	check(t, err)
	t.Cleanup(func() { _ = proxy.Close() })
	return proxy
}

// A btcd is a real full node with the chain that it follows.
type btcd struct {
	fullNode
	chain *testnet.Chain
}

func launchBtcd(chain *testnet.Chain, options testnet.BtcdOptions) (btcd, error) {
	process, err := startFullNode(options)
	if err != nil {
		return btcd{}, err
	}
	if err := process.Sync(context.Background(), chain); err != nil {
		return btcd{}, errors.Join(err, process.Close())
	}
	return btcd{process, chain}, nil
}

// stop fails if btcd has banned anyone.
func (b btcd) stop() error {
	log, err := b.Log(), b.Close()
	if strings.Contains(log, "banning and disconnecting") || strings.Contains(log, "Banned peer") {
		return fmt.Errorf("btcd banned the node:\n%s", log)
	}
	return err
}

func (w world) btcd(t *testing.T) btcd {
	t.Helper()
	return w.btcdWith(t, testnet.BtcdOptions{})
}

func (w world) btcdWith(t *testing.T, options testnet.BtcdOptions) btcd {
	t.Helper()
	b, err := launchBtcd(w.Chain, options)
	check(t, err)
	t.Cleanup(func() { check(t, b.stop()) })
	return b
}

// catchUp gives btcd what was mined and broadcast since the last call.
func (b btcd) catchUp(t *testing.T) {
	t.Helper()
	check(t, b.Sync(t.Context(), b.chain))
}

// A fixture is a world that many tests read and none changes.
type fixture struct {
	world
	server btcd
	want   testnet.Truth
}

func share(shape testnet.Shape) func() fixture {
	return sync.OnceValue(func() fixture {
		w := shaped(shape)
		b := must(launchBtcd(w.Chain, testnet.BtcdOptions{Args: []string{"--maxpeers=500"}}))
		closeAtExit(b.stop)
		return fixture{w, b, w.truth()}
	})
}

var (
	// everyday is longer than what a pruned peer keeps, and over a week old.
	everyday = share(testnet.Shape{Seed: 2, Blocks: 1100, Txs: 2, Payments: 30, Sweeps: 10})

	// flooded is apart, since a flooding peer holds up all that serve its chain.
	flooded = share(testnet.Shape{Seed: 4, Blocks: 200, Txs: 2, Payments: 10, Sweeps: 4})

	// busy has full blocks.
	busy = share(sized(testnet.Shape{Seed: 3, Blocks: 80, Txs: 500, Payments: 6, Sweeps: 2}, testnet.Busy()))
)

// named is a server known only by its address.
type named string

func (n named) Addr() string { return string(n) }
