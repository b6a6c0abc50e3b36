package chain

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestSearchFindsWholeTransactionsAndStoresNothing(t *testing.T) {
	inEveryMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		scripts := mineHistory(w)
		node := running(t, w, mode, w.HonestPeer(t), w.Peer(t, testnet.PeerOptions{Core: true}))
		for _, from := range []int32{0, testnet.BaseHeight + 2} {
			search := start(t, node, spvnode.SearchQuery{From: from, Scripts: scripts})
			assert.Equal(t, truth(w, from, scripts), readAll(t, search))
		}
		assert.Empty(t, readAll(t, start(t, node, spvnode.SearchQuery{From: w.Height() + 10, Scripts: scripts})))
		node.Expect(w.Truth())
	})
}

func TestSearchBansALiar(t *testing.T) {
	lies := map[string]struct {
		mode   spvnode.Mode
		faults testnet.Faults
	}{
		"omits all":    {mode: spvnode.Bloom, faults: testnet.Faults{OmitAll: true}},
		"omits some":   {mode: spvnode.Bloom, faults: testnet.Faults{OmitSome: true}},
		"omits spends": {mode: spvnode.Bloom, faults: testnet.Faults{OmitSpends: true}},
		"false filter": {mode: spvnode.Compact, faults: testnet.Faults{FalseFilterAt: testnet.BaseHeight + 1}},
	}
	for name, lie := range lies {
		for where, roundTrip := range map[string]time.Duration{"near": time.Millisecond, "far": 3 * time.Second} {
			world.RunNamed(t, name+" "+where, func(t *testing.T, w *world.World) {
				query := spvnode.SearchQuery{Scripts: mineHistory(w)}
				want := truth(w, 0, query.Scripts)
				liar := w.FaultyPeer(t, lie.faults).Away(roundTrip)
				fooled := running(t, w, lie.mode, liar)
				require.NotEqual(t, want, readAll(t, start(t, fooled, query)), "the lie works on its own")

				node := running(t, w, lie.mode, liar, w.HonestPeer(t).Away(100*time.Millisecond))
				node.MayBlame(liar)
				time.Sleep(30 * time.Second) // both have shown their tips
				assert.Equal(t, want, readAll(t, start(t, node, query)))
				if lie.faults.OmitAll || lie.faults.FalseFilterAt > 0 {
					assert.NotEmpty(t, node.Evidence(liar))
				}
			})
		}
	}
}

// A wallet that is being recovered learns of its next address from each payment.
func TestScriptsAddedAfterEachMatch(t *testing.T) {
	inEveryMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		const payments = 12
		for i := range uint32(payments) {
			payment := w.Mined(w.Payment(i))
			w.MineBlocks(int(i*i), 0)
			if i%3 == 0 {
				w.Mined(w.SpendAll(payment))
			}
		}
		node := running(t, w, mode, w.HonestPeer(t), w.HonestPeer(t))
		search := start(t, node, spvnode.SearchQuery{Scripts: [][]byte{w.Wallet.Script(0, 0)}})
		want := truth(w, 0, scriptsOf(w.Wallet, payments))
		var got []string
		for len(got) < len(want) {
			event := next(t, search)
			for _, tx := range event.Txs {
				got = append(got, describe(event.Block.Height, tx))
			}
			require.NoError(t, search.Add([][]byte{w.Wallet.Script(0, uint32(len(got)))}, nil))
		}
		assert.Equal(t, want, got)
	})
}

func TestFindSpend(t *testing.T) {
	inEveryMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		ctx := patient(t)
		spent := w.Mined(w.Payment(0))
		unspent := w.Mined(w.Payment(0))
		w.MineBlocks(20, 1)
		spend := w.Mined(w.SpendAll(spent))
		node := running(t, w, mode, w.HonestPeer(t), w.HonestPeer(t))

		for _, from := range []int32{0, w.Height()} {
			found := world.Must(node.FindSpend(ctx, outputOf(spent), from))
			require.NotNil(t, found)
			assert.Equal(t, describe(w.Height(), spend), describe(found.Block.Height, found.Tx))
		}
		assert.Nil(t, world.Must(node.FindSpend(ctx, outputOf(unspent), 0)))

		wrongScript := outputOf(unspent)
		wrongScript.Script = w.Wallet.Script(0, 9)
		for _, output := range []spvnode.Output{wrongScript, outputOf(w.Payment(0))} {
			_, err := node.FindSpend(ctx, output, 0)
			require.ErrorIs(t, err, spvnode.ErrNotFound, "it must not pass for unspent")
		}
	})
}

// A look-up takes its first block without witnesses, unless the spend turns out to be there.
func TestFindSpendFetchesWitnessesOnlyForTheSpend(t *testing.T) {
	inEveryMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		unspent := w.Payment(0)
		spent := w.Payment(1)
		spend := w.Spend([]testnet.Coin{testnet.CoinOf(spent, 0)}, wire.NewTxOut(1000, w.Wallet.Script(0, 1)))
		w.Mine(unspent, spent, spend)
		node := running(t, w, mode, w.FaultyPeer(t, testnet.Faults{StripWitnesses: true}))
		assert.Nil(t, world.Must(node.FindSpend(patient(t), outputOf(unspent), w.Height())))

		node = running(t, w, mode, w.HonestPeer(t))
		found := world.Must(node.FindSpend(patient(t), outputOf(spent), w.Height()))
		assert.Equal(t, spend.WitnessHash(), found.Tx.WitnessHash())
	})
}

// The node fails the test if it blames one of these honest peers.
func TestAWrongScriptGetsNoPeerBanned(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		w.Mined(w.SpendAll(payment))
		compactOnly := w.Peer(t, testnet.PeerOptions{NoBloom: true})
		bloomOnly := w.Peer(t, testnet.PeerOptions{NoCFilters: true}).Away(time.Second)
		node := running(t, w, spvnode.Auto, compactOnly, bloomOnly)
		time.Sleep(30 * time.Second)
		output := outputOf(payment)
		output.Script = w.Wallet.Script(0, 9)
		assert.NotNil(t, world.Must(node.FindSpend(patient(t), output, 0)))
	})
}

func TestWaitsOutlastAReorg(t *testing.T) {
	inEveryMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		ctx := patient(t)
		payment := w.Mined(w.Payment(0))
		spend := w.SpendAll(payment)
		from := w.Height()
		node := running(t, w, mode, w.HonestPeer(t))
		spent := make(chan spvnode.MinedTx, 1)
		deep := make(chan spvnode.MinedTx, 1)
		go func() { spent <- world.Must(node.WaitForSpend(ctx, outputOf(payment), from)) }()
		go func() { deep <- world.Must(node.WaitForDepth(ctx, spend.TxHash(), spend.TxOut[0].PkScript, from, 4)) }()
		mine := func(blocks int) {
			w.MineBlocks(blocks, 0)
			time.Sleep(5 * time.Second)
		}
		mine(1)
		require.Empty(t, spent)
		w.Mine(spend)
		mine(1)
		assert.Equal(t, spend.WitnessHash(), (<-spent).Tx.WitnessHash())

		w.Reorg(2)
		mine(5)
		require.Empty(t, deep, "its block was undone")
		block := w.Mine(spend)
		mine(2)
		require.Empty(t, deep)
		mine(1)
		require.Len(t, deep, 1)
		assert.Equal(t, block.BlockHash(), (<-deep).Block.Hash)
	})
}

func TestAHundredLookUpsShareOneDownload(t *testing.T) {
	const lookUps = 100
	for _, mode := range []spvnode.Mode{spvnode.Bloom, spvnode.Compact} {
		world.RunNamed(t, string(mode), func(t *testing.T, w *world.World) {
			var payments []*wire.MsgTx
			var heights []int32
			for i := range uint32(lookUps) {
				payments = append(payments, w.Mined(w.Payment(i)))
				heights = append(heights, w.Height())
				w.MineBlocks(10, 0)
			}
			w.Mined(w.SpendAll(payments[:lookUps/2]...))
			node := w.NewNode(t, mode)
			node.Options.KeepFilters = -1
			node.Follow(w.HonestPeer(t))
			world.Must(node.BestBlock(patient(t)))

			var all sync.WaitGroup
			for i := lookUps - 1; i >= 0; i-- { // the worst order: each begins below the last
				all.Go(func() {
					spend, err := node.FindSpend(patient(t), outputOf(payments[i]), heights[i])
					assert.NoError(t, err)
					assert.Equal(t, i < lookUps/2, spend != nil)
				})
				time.Sleep(100 * time.Microsecond)
			}
			all.Wait()
			work := node.MustStatus().Work
			blocks := int64(w.Height() - heights[0] + 1)
			assert.GreaterOrEqual(t, work.MerkleBlocks+work.CompactFilters, blocks)
			assert.Less(t, work.MerkleBlocks+work.CompactFilters, blocks*3/2)
		})
	}
}

func TestASlowReaderHoldsUpNobody(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		const blocks = 24_000
		scripts := mineHistory(w)
		w.MineBlocks(blocks, 0)
		w.Mined(w.Payment(0))
		peer := w.HonestPeer(t)
		node := running(t, w, spvnode.Bloom, peer)
		slow := start(t, node, spvnode.SearchQuery{Scripts: scripts})
		time.Sleep(time.Minute)
		asked := node.MustStatus().Work.MerkleBlocks
		assert.Positive(t, asked)
		assert.Less(t, asked, int64(blocks), "the search must wait for its reader")
		assert.True(t, node.MustStatus().Synced)

		from := w.Height() - 10
		assert.Len(t, readAll(t, start(t, node, spvnode.SearchQuery{From: from, Scripts: scripts})), 1)
		node.Stop()
		node.Follow(peer)
		assert.Equal(t, truth(w, 0, scripts), readAll(t, slow), "it outlives the run")
	})
}

func TestSearchRefusesBadInputAndEnds(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		node := running(t, w, spvnode.Auto, w.HonestPeer(t))
		tip, _ := w.Tip()
		for _, query := range []spvnode.SearchQuery{
			{From: -1},
			{From: 5, After: tip},
			{Scripts: [][]byte{nil}},
			{Scripts: [][]byte{{txscript.OP_TRUE}}},
			{Scripts: [][]byte{{txscript.OP_RETURN, 1, 2}}},
			{Outputs: []spvnode.Output{{}}},
		} {
			_, err := node.Search(patient(t), query)
			require.ErrorIs(t, err, spvnode.ErrInvalid, "%+v", query)
		}
		_, err := node.Search(patient(t), spvnode.SearchQuery{After: chainhash.Hash{1}})
		require.ErrorIs(t, err, spvnode.ErrNotFound)

		search := start(t, node, spvnode.SearchQuery{Scripts: scriptsOf(w.Wallet, 1), Follow: true})
		require.ErrorIs(t, search.Add([][]byte{nil}, nil), spvnode.ErrInvalid)
		brief, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		_, err = search.Next(brief)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		w.Mined(w.Payment(0))
		assert.Len(t, next(t, search).Txs, 1)

		time.AfterFunc(time.Second, search.Close)
		_, err = search.Next(patient(t))
		require.ErrorIs(t, err, spvnode.ErrClosed)
	})
}
