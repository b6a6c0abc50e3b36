package integration

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// A life is a running node to which random things happen, without waiting for
// it to deal with one before the next.
type life struct {
	*world.World
	node    *world.Node
	random  *rand.Rand
	wallets []*testnet.Wallet
	watched []*testnet.Wallet

	peerSets [][]world.Server // it runs with one of these at a time
	hangUp   func()           // ends a peer's connections
	publish  func()           // is called after each thing that happens
}

func newLife(w *world.World, seed uint64) *life {
	l := &life{World: w, random: rand.New(rand.NewPCG(seed, 0))}
	for _, kind := range testnet.Kinds() {
		l.wallets = append(l.wallets, l.NewWallet(kind))
	}
	l.MineBlocks(10, 3)
	return l
}

func TestRandomLifeOfARunningNode(t *testing.T) {
	t.Parallel()
	for seed := range sized[uint64](4, 100) {
		world.RunNamed(t, fmt.Sprint("seed ", seed), func(t *testing.T, w *world.World) {
			l := newLife(w, seed)
			btcd := w.HonestPeer(t).Away(20 * time.Millisecond)
			core := w.Peer(t, testnet.PeerOptions{Core: true})
			l.peerSets = [][]world.Server{{btcd}, {core}, {btcd, core}}
			l.hangUp = core.Drop
			l.publish = func() { time.Sleep(time.Duration(l.random.IntN(60)) * time.Millisecond) }
			l.live(t)
		})
	}
}

func TestRandomLifeOfANodeBesideBtcd(t *testing.T) {
	t.Parallel()
	for seed := range sized[uint64](1, 12) {
		parallel(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			l := newLife(world.Real(), seed)
			btcd := l.Btcd(t)
			link := startProxy(t, btcd, 0)
			l.peerSets = [][]world.Server{{link}}
			l.hangUp = link.Drop
			l.publish = func() { btcd.CatchUp(t) }
			l.live(t)
		})
	}
}

func (l *life) live(t *testing.T) {
	l.node = l.NewNode(t, spvnode.Auto)
	l.toggleWatch()
	l.start()
	for round := range sized(5, 20) {
		for range 6 {
			l.happen()
			l.publish()
		}
		l.expectConfirmed(round)
	}
	expectProofs(l.node, l.Chain, l.TruthOf(l.watched...))
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func (l *life) happen() {
	switch l.random.IntN(12) {
	case 0:
		l.node.Restart()
		l.start()
	case 1:
		l.toggleWatch()
	case 2:
		require.NoError(l.node.T, l.node.Rescan(&spvnode.Birthday{Height: l.Height() - l.random.Int32N(20)}))
	case 3:
		l.hangUp()
	case 4, 5:
		l.Reorg(1 + l.random.IntN(5))
	case 6:
		l.MineMempool()
	case 7:
		require.NoError(l.node.T, l.Broadcast(l.Pay(l.script(), 1_000_000)))
	default:
		l.MineAmong(l.random.IntN(30), l.transactions()...)
	}
}

func (l *life) start() {
	options := &l.node.Options
	options.Mode = pick(l.random, spvnode.Auto, spvnode.Bloom, spvnode.Compact, spvnode.Full)
	options.Audit = options.Mode == spvnode.Auto && l.random.IntN(2) == 0
	options.FalsePositiveRate = pick(l.random, 0, 0.05)
	options.CrossCheck = l.random.IntN(2)
	l.node.Follow(pick(l.random, l.peerSets...)...)
}

func (l *life) toggleWatch() {
	w := pick(l.random, l.wallets...)
	if i := slices.Index(l.watched, w); i >= 0 {
		world.Must(l.node.Unwatch("", w.Descriptor()))
		l.watched = slices.Delete(l.watched, i, i+1)
	} else {
		l.node.WatchItems(w.Descriptor())
		l.watched = append(l.watched, w)
	}
}

// script stays within the gap, whatever reorgs undo.
func (l *life) script() []byte {
	return pick(l.random, l.wallets...).Script(l.random.Uint32N(2), l.random.Uint32N(20))
}

func (l *life) transactions() []*wire.MsgTx {
	payment := l.PayMany(wire.NewTxOut(1_000_000, l.script()), wire.NewTxOut(2_000_000, l.script()))
	txs := []*wire.MsgTx{payment}
	for _, coin := range append(l.TruthOf(l.wallets...).Coins, testnet.CoinOf(payment, 0)) {
		choice := l.random.IntN(8)
		switch {
		case choice == 0:
			txs = append(txs, l.Sweep(coin))
		case choice == 1 && coin.Value > 20_000:
			txs = append(txs, l.Spend([]testnet.Coin{coin}, wire.NewTxOut(coin.Value/2, l.script())))
		}
	}
	return txs
}

// expectConfirmed leaves out the unconfirmed: what the node saw of them is up to chance.
func (l *life) expectConfirmed(round int) {
	want := world.TrueLedger(l.TruthOf(l.watched...))
	var got world.Ledger
	world.Eventually(l.node.T, "the node to be synced", func() bool {
		got = l.node.Ledger("")
		return got.Tip == want.Tip
	})
	require.Empty(l.node.T, got.DiffConfirmed(want), "in round %d, with %+v", round, l.node.Options)
}
