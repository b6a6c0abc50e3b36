package source_test

import (
	"bytes"
	"iter"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip157"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

const tip, paidAt, sweptAt = 30, 10, 20

var (
	ours  = append([]byte{0, 20}, bytes.Repeat([]byte{1}, 20)...)
	start = time.Unix(1_800_000_000, 0)

	sources = map[string]func(source.Env) source.Source{
		"bip37": func(env source.Env) source.Source {
			return bip37.New(env, filterload.Plan{}, 0.00001, func(chainhash.Hash) *wire.MsgTx { return nil })
		},
		"compact": func(env source.Env) source.Source {
			return bip157.New(env, new(bip157.Cache), bip157.NewHeaderCheck(env))
		},
		"full": func(env source.Env) source.Source { return blocks.NewSource(env, false) },
	}
)

// A bench runs one source with no scanner. It is the source's ledger and target:
// one script, which is paid once and swept with nothing that a filter could match
// but the outpoint.
type bench struct {
	source.Source
	t        *testing.T
	tree     *simnet.Tree
	chain    *chain.Chain
	peers    *peers.Set
	sessions map[*peers.Peer]*simnet.Session

	records  map[chainhash.Hash]*wallet.Record
	coins    map[wire.OutPoint]bool // unspent or not
	searched coverage.Runs
}

func newBench(t *testing.T, build func(source.Env) source.Source) *bench {
	b := &bench{
		t: t, tree: simnet.NewTree(&chaincfg.RegressionNetParams), sessions: make(map[*peers.Peer]*simnet.Session),
		records: make(map[chainhash.Hash]*wallet.Record), coins: make(map[wire.OutPoint]bool),
	}
	payment := simnet.Payment(chainhash.Hash{1}, ours, 1000)
	txs := map[int][]*wire.MsgTx{paidAt: {payment}, sweptAt: {simnet.Payment(payment.TxHash(), []byte{0x51}, 900)}}
	for height := 1; height <= tip; height++ {
		b.tree.Mine(b.tree.Tip(), start.Add(-time.Hour), txs[height]...)
	}
	var err error
	b.chain, err = chain.Open(b.tree.Params(), nil, 0)
	require.NoError(t, err)
	b.peers = peers.NewSet(b.chain, peers.Config{Discover: true}, start)
	b.Source = build(source.Env{
		Chain:  b.chain,
		Ledger: b,
		Peers:  b.peers,
		Policy: &coverage.Policy{Want: 2},
		Stats:  new(source.Stats),
	})
	return b
}

func (b *bench) Record(id chainhash.Hash) *wallet.Record { return b.records[id] }
func (b *bench) Awaits(op wire.OutPoint) bool            { return b.coins[op] }
func (b *bench) FoundAt(int32) []*wallet.Record          { return nil }
func (b *bench) PendingSince() []int32                   { return nil }

func (b *bench) MinedAt(id chainhash.Hash) (int32, bool) {
	if r := b.records[id]; r != nil && r.Block != nil {
		return r.Block.Height, true
	}
	return 0, false
}

func (b *bench) Status(id chainhash.Hash) wallet.Status {
	if b.records[id] != nil {
		return wallet.Confirmed
	}
	return ""
}

func (b *bench) CoinScript(op wire.OutPoint) []byte {
	if _, ok := b.coins[op]; ok {
		return ours
	}
	return nil
}

type target struct{ b *bench }

func (target) Size() int                            { return 1 }
func (target) Everything() bool                     { return true }
func (target) Scripts() iter.Seq[[]byte]            { return slices.Values([][]byte{ours}) }
func (t target) Outpoints() iter.Seq[wire.OutPoint] { return maps.Keys(t.b.coins) }
func (target) Pays(script []byte, _ int32) bool     { return bytes.Equal(script, ours) }
func (target) Awaits(source.Awaited) bool           { return true }
func (target) GroupIDs() []int                      { return []int{1} }

func (b *bench) connect(addr string, config simnet.Config) *peers.Peer {
	config.SkipHandshake = true
	p := b.peers.Connect(peers.Info{Addr: addr, Named: true, Services: config.Offered()})
	var headers []*wire.BlockHeader
	for _, block := range b.tree.Best()[1:] {
		headers = append(headers, &block.Msg.Header)
	}
	_, err := b.chain.Connect(&p.Branch, headers, start)
	require.NoError(b.t, err)
	p.Stage = peers.TipShown
	b.sessions[p] = simnet.NewSession(b.tree, config)
	return p
}

func (b *bench) assign(p *peers.Peer, from, to int32) {
	b.Assign(source.Assignment{Peer: p, Range: coverage.Range{From: from, To: to}, Target: target{b}, Depth: 100})
}

// run lets the peers answer, in the order that they connected, for ten seconds.
func (b *bench) run() {
	for range 20 {
		b.peers.SetClock(b.peers.Now().Add(time.Second / 2))
		b.peers.CheckDeadlines()
		b.Request()
		for _, p := range b.peers.All() {
			for _, request := range p.TakeOutbox() {
				if b.sessions[p] == nil {
					break
				}
				for _, reply := range b.sessions[p].Handle(request).Messages {
					b.deliver(p, reply.Msg)
				}
			}
			for f, ok := b.Next(); ok; f, ok = b.Next() {
				b.enter(f)
			}
		}
	}
}

func (b *bench) deliver(p *peers.Peer, msg wire.Message) {
	if pong, ok := msg.(*wire.MsgPong); ok && p.Pong(pong.Nonce) {
		b.HandlePong(p)
	} else {
		b.Receive(p, msg, 100)
	}
}

func (b *bench) enter(f source.Result) {
	for _, tx := range f.Txs {
		id := tx.TxHash()
		spent := tx.TxIn[0].PreviousOutPoint
		pays := bytes.Equal(tx.TxOut[0].PkScript, ours)
		if b.records[id] != nil || (!pays && !b.coins[spent]) {
			continue
		}
		b.records[id] = &wallet.Record{ID: id, Tx: tx, Block: &wallet.Placement{Height: f.Height}}
		news := source.LedgerChange{Confirmed: b.records[id]}
		if coin := (wire.OutPoint{Hash: id}); pays {
			b.coins[coin] = true
			news.Awaited = []source.Awaited{{OutPoint: coin, Height: f.Height + 1, Script: ours}}
		} else {
			b.coins[spent] = false
			news.Released = []wire.OutPoint{spent}
		}
		b.Follow(news)
	}
	for _, w := range f.Answers {
		b.searched = b.searched.With(2, coverage.AnsweredRange{Range: f.Searched, Answer: w})
	}
}

func (b *bench) requireAllFound() {
	b.t.Helper()
	require.Len(b.t, b.records, 2, "the payment and its sweep")
	require.Empty(b.t, coverage.Missing(b.searched, coverage.Policy{}, coverage.Range{From: 1, To: tip}))
	require.Empty(b.t, slices.Collect(b.Outstanding()))
}

func TestSweepIsFoundThoughAnotherPeerShowsThePayment(t *testing.T) {
	for name, build := range sources {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, build)
			b.assign(b.connect("a", simnet.Config{}), 1, 15)
			b.assign(b.connect("b", simnet.Config{Imitates: simnet.Core}), 16, tip)
			b.run()
			b.requireAllFound()
			require.Empty(t, b.peers.Faults())
		})
	}
}

func TestWhatAPeerPassesOverIsNotReportedAsSearched(t *testing.T) {
	for name, build := range sources {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, build)
			p := b.connect("a", simnet.Config{Imitates: simnet.Core, Faults: simnet.Faults{Stall: true}})
			b.assign(p, 1, tip)
			b.run()
			require.Empty(t, b.searched)
			require.Contains(t, p.Problem(), "stopped answering")
		})
	}
}

func TestAnswersAfterAResetCountForNothing(t *testing.T) {
	for name, build := range sources {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, build)
			p := b.connect("a", simnet.Config{})
			b.assign(p, 1, tip)
			b.Request()
			b.Reset()
			b.run()
			require.Empty(t, b.searched)
			require.Zero(t, p.InFlight())
			b.assign(p, 1, tip)
			b.run()
			b.requireAllFound()
		})
	}
}

func TestForgeryConvictsItsPeer(t *testing.T) {
	for name, build := range sources {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, build)
			b.assign(b.connect("a", simnet.Config{Faults: simnet.Faults{ForgeProofs: true, ForgeBlocks: true}}), 1, tip)
			b.run()
			require.Empty(t, b.records)
			require.Len(t, b.peers.Faults(), 1)
			require.Contains(t, b.peers.Faults()[0].Evidence, "invalid")
		})
	}
}

func TestFiltersOfASilentPeerAreTakenOverByOneThatComesLater(t *testing.T) {
	b := newBench(t, sources["compact"])
	silent := b.connect("silent", simnet.Config{})
	b.assign(silent, 1, tip)
	b.deliver(silent, b.sessions[silent].Handle(silent.TakeOutbox()[0]).Messages[0].Msg) // its hashes
	b.Request()
	require.Equal(t, tip, silent.InFlight())
	silent.TakeOutbox()
	delete(b.sessions, silent)

	b.connect("quick", simnet.Config{})
	b.run()
	b.requireAllFound()
}

func TestFalseFilterIsSettledByItsBlock(t *testing.T) {
	b := newBench(t, sources["compact"])
	liar := b.connect("liar", simnet.Config{Faults: simnet.Faults{FalseFilterAt: paidAt}})
	b.connect("honest", simnet.Config{})
	b.assign(liar, 1, tip)
	b.run()
	b.requireAllFound()
	require.Len(t, b.peers.Faults(), 1)
	require.Equal(t, "liar", b.peers.Faults()[0].Peer)
}

func TestBlockThatIsWantedAgainIsAskedForOnce(t *testing.T) {
	b := newBench(t, sources["full"])
	p := b.connect("a", simnet.Config{})
	for range 3 {
		b.Reset()
		b.assign(p, 1, tip)
		b.Request()
	}
	require.LessOrEqual(t, p.InFlight(), tip)
	b.run()
	b.requireAllFound()
}
