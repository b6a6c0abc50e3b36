package integration

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// A life is a running node to which random things happen, without waiting for
// it to deal with one before the next.
type life struct {
	world
	*client
	random  *rand.Rand
	wallets []*testnet.Wallet
	watched []*testnet.Wallet
	server  btcd
	core    *testnet.Peer
}

func TestRandomLifeOfARunningNode(t *testing.T) {
	t.Parallel()
	for seed := range sized[uint64](2, 24) {
		parallel(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			l := life{world: newWorld(), random: rand.New(rand.NewPCG(seed, 0))}
			for _, kind := range testnet.Kinds() {
				l.wallets = append(l.wallets, l.NewWallet(kind))
			}
			l.MineBlocks(10, 3)
			l.server, l.core = l.btcd(t), l.peer(t, testnet.PeerOptions{Core: true})
			l.client = newClient(t, spvnode.Auto)
			l.toggleWatch()
			l.start()
			for round := range sized(5, 20) {
				for range 6 {
					l.happen()
					l.server.catchUp(t)
				}
				l.expectConfirmed(round)
			}
			l.expectProofs(l.Chain, truthOf(l.Chain, l.watched...))
		})
	}
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func (l *life) happen() {
	switch l.random.IntN(12) {
	case 0:
		l.restart()
		l.start()
	case 1:
		l.toggleWatch()
	case 2:
		check(l.t, l.Rescan(&spvnode.Birthday{Height: l.height() - l.random.Int32N(20)}))
	case 3:
		l.core.Drop()
	case 4, 5:
		l.Reorg(1 + l.random.IntN(5))
	case 6:
		l.MineMempool()
	case 7:
		check(l.t, l.Chain.Broadcast(l.Pay(l.script(), 1_000_000)))
	default:
		l.MineAmong(l.random.IntN(30), l.transactions()...)
	}
}

func (l *life) start() {
	l.options.Mode = pick(l.random, spvnode.Auto, spvnode.Bloom, spvnode.Compact, spvnode.Full)
	l.options.Audit = l.options.Mode == spvnode.Auto && l.random.IntN(2) == 0
	l.options.FalsePositiveRate = pick(l.random, 0, 0.05)
	l.options.CrossCheck = l.random.IntN(2)
	l.run(pick(l.random, []server{l.server}, []server{l.core}, []server{l.server, l.core})...)
}

func (l *life) toggleWatch() {
	w := pick(l.random, l.wallets...)
	if i := slices.Index(l.watched, w); i >= 0 {
		must(l.Unwatch("", w.Descriptor()))
		l.watched = slices.Delete(l.watched, i, i+1)
	} else {
		l.watch(w.Descriptor())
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
	for _, coin := range append(truthOf(l.Chain, l.wallets...).Coins, testnet.CoinOf(payment, 0)) {
		switch choice := l.random.IntN(8); {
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
	want := trueLedger(truthOf(l.Chain, l.watched...), nil)
	var got ledger
	eventually(l.t, "the node to be synced", func() bool { got = l.ledger(""); return got.tip == want.tip })
	if got.unconfirmed = want.unconfirmed; got.diff(want) != "" {
		l.t.Fatalf("in round %d, with %+v:\n%s", round, l.options, got.diff(want))
	}
}
