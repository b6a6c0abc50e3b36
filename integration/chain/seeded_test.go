package chain

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// TestSeededSearches has readers of different paces follow a chain through payments, spends,
// reorgs, reconnects and lies, beside a wallet that has some of the same scripts.
func TestSeededSearches(t *testing.T) {
	seeds := uint64(24)
	if os.Getenv("SPVNODE_LONG") == "1" {
		seeds = 600
	}
	for seed := range seeds {
		world.RunNamed(t, fmt.Sprint(seed), func(t *testing.T, w *world.World) {
			s := &story{t: t, w: w, random: rand.New(rand.NewPCG(seed, 0))}
			s.run(allModes[seed%uint64(len(allModes))])
		})
	}
}

const storyScripts = 4

type story struct {
	t       *testing.T
	w       *world.World
	random  *rand.Rand
	node    *world.Node
	servers []world.Server
	readers []*reader
}

func (s *story) run(mode spvnode.Mode) {
	w := s.w
	scripts := scriptsOf(w.Wallet, storyScripts)
	for range 8 {
		s.mine()
		w.MineBlocks(s.random.IntN(40), 0)
	}
	s.node = w.NewNode(s.t, mode)
	watched := s.random.IntN(2) == 0
	if watched {
		s.node.WatchItems(w.Addresses(0)...)
	}
	s.startPeers()
	s.node.Options.CrossCheck = 2
	s.node.Follow(s.servers...)

	for range 30 {
		switch s.random.IntN(8) {
		case 0:
			w.Reorg(1 + s.random.IntN(min(5, int(w.Height()-testnet.BaseHeight))))
		case 1:
			s.startReader(scripts)
		case 2:
			if s.random.IntN(4) == 0 {
				s.node.Stop()
				s.node.Follow(s.servers...)
			}
		case 3, 4:
			if len(s.readers) > 0 {
				s.readers[s.random.IntN(len(s.readers))].read(s.t, s.random.IntN(60), 300*time.Millisecond)
			}
		default:
			s.mine()
		}
		time.Sleep(time.Duration(s.random.IntN(200)) * time.Millisecond)
	}
	s.startReader(scripts)
	for _, r := range s.readers {
		r.read(s.t, 10_000, 2*time.Minute)
		require.Equal(s.t, truth(w, r.query.From, r.query.Scripts), r.found())
	}
	if watched {
		require.Empty(s.t, s.node.Ledger("").DiffConfirmed(world.TrueLedger(w.WalletTruth())))
	}
}

func (s *story) startPeers() {
	away := func(p *world.Peer) *world.Peer { return p.Away(time.Duration(1+s.random.IntN(150)) * time.Millisecond) }
	lies := []testnet.Faults{
		{OmitAll: true}, {OmitSome: true}, {OmitSpends: true}, {ForgeBlocks: true}, {FalseMatches: true},
		{FalseFilterAt: testnet.BaseHeight + 1}, {Disconnect: true, After: 50}, {StripWitnesses: true},
	}
	liar := away(s.w.FaultyPeer(s.t, lies[s.random.IntN(len(lies))]))
	s.node.MayBlame(liar)
	s.servers = []world.Server{liar, away(s.w.HonestPeer(s.t)), away(s.w.Peer(s.t, testnet.PeerOptions{Core: true}))}
}

// mine adds a block that pays the wallet, spends one of its coins, or both.
func (s *story) mine() {
	w := s.w
	txs := w.Mempool()
	coins := w.WalletTruth().Coins
	if len(txs) == 0 && len(coins) > 0 && s.random.IntN(2) == 0 {
		txs = []*wire.MsgTx{w.Sweep(coins[s.random.IntN(len(coins))])}
	} else {
		txs = append(txs, w.Payment(s.random.Uint32N(storyScripts)))
	}
	w.MineAmong(2, txs...)
}

func (s *story) startReader(scripts [][]byte) {
	query := spvnode.SearchQuery{
		From:       s.random.Int32N(s.w.Height() - 30), // below every reorg
		Scripts:    scripts[s.random.IntN(len(scripts)-1):],
		Follow:     true,
		EveryBlock: s.random.IntN(2) == 0,
	}
	begun := query
	if s.random.IntN(2) == 0 {
		begun.Scripts = query.Scripts[:1]
	}
	search := start(s.t, s.node, begun)
	require.NoError(s.t, search.Add(query.Scripts, nil))
	r := &reader{search: search, query: query}
	if s.random.IntN(2) == 0 {
		r.unpaid = s.w.NewWallet(testnet.P2WPKH)
	}
	s.readers = append(s.readers, r)
}

// A reader keeps the blocks that it is told of, as a wallet would.
type reader struct {
	search *spvnode.Search
	query  spvnode.SearchQuery
	blocks []spvnode.BlockEvent

	// If unpaid is set, one more of its scripts is added after each match.
	unpaid *testnet.Wallet
	added  uint32
}

// read takes up to count events, and stops once it has waited for one in vain.
func (r *reader) read(t *testing.T, count int, wait time.Duration) {
	for range count {
		ctx, cancel := context.WithTimeout(t.Context(), wait)
		event, err := r.search.Next(ctx)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			return
		}
		require.NoError(t, err)
		r.take(t, event)
		if r.unpaid != nil && len(event.Txs) > 0 {
			r.added++
			require.NoError(t, r.search.Add([][]byte{r.unpaid.Script(0, r.added)}, nil))
		}
	}
}

func (r *reader) take(t *testing.T, event spvnode.BlockEvent) {
	var top spvnode.BlockHeader
	if len(r.blocks) > 0 {
		top = r.blocks[len(r.blocks)-1].Block
	}
	if event.Disconnected {
		require.True(t, event.Block == top || (!r.query.EveryBlock && event.Block.Height > top.Height))
		r.blocks = slices.DeleteFunc(r.blocks, func(e spvnode.BlockEvent) bool { return e.Block == event.Block })
		return
	}
	require.Greater(t, event.Block.Height, top.Height)
	if r.query.EveryBlock && top.Hash != (chainhash.Hash{}) {
		require.Equal(t, top.Hash, event.Block.PrevBlock)
	}
	r.blocks = append(r.blocks, event)
}

func (r *reader) found() []string {
	var found []string
	for _, event := range r.blocks {
		for _, tx := range event.Txs {
			found = append(found, describe(event.Block.Height, tx))
		}
	}
	return found
}
