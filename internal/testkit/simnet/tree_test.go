package simnet

import (
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/database"
	_ "github.com/btcsuite/btcd/database/ffldb" // btcd's block store, for its validator
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

var epoch = time.Unix(1_700_000_000, 0)

func newTree() *Tree { return NewTree(&chaincfg.RegressionNetParams) }

func grow(tree *Tree, from *Block, blocks int) *Block {
	for range blocks {
		from = tree.Mine(from, epoch)
	}
	return from
}

func script(n byte) []byte {
	hash := chainhash.HashB([]byte{n})
	return append([]byte{txscript.OP_0, txscript.OP_DATA_20}, hash[:20]...)
}

func pay(n byte) *wire.MsgTx { return Payment(chainhash.Hash{n, 1}, script(n), 1000) }

func spend(tx *wire.MsgTx, to byte) *wire.MsgTx { return Payment(tx.TxHash(), script(to), 900) }

// retargeting returns easy parameters whose difficulty changes every 8 blocks.
func retargeting() *chaincfg.Params {
	params := chaincfg.RegressionNetParams
	params.PoWNoRetargeting = false
	params.ReduceMinDifficulty = false
	params.TargetTimespan = 8 * params.TargetTimePerBlock
	return &params
}

func TestMinedBlocksPassBtcdAcrossRetargets(t *testing.T) {
	mainnet := retargeting()
	testnet3 := retargeting()
	testnet4 := retargeting()
	testnet3.ReduceMinDifficulty = true
	testnet4.ReduceMinDifficulty = true
	testnet4.EnforceBIP94 = true
	for _, params := range []*chaincfg.Params{mainnet, testnet3, testnet4} {
		db, err := database.Create("ffldb", filepath.Join(t.TempDir(), "db"), params.Net)
		require.NoError(t, err)
		defer db.Close()
		judge, err := blockchain.New(&blockchain.Config{DB: db, ChainParams: params,
			TimeSource: blockchain.NewMedianTime()})
		require.NoError(t, err)

		tree := NewTree(params)
		random := rand.New(rand.NewPCG(1, 2))
		at := epoch
		difficulties := map[uint32]bool{}
		for range 140 { // past the heights where BIP34's push grows
			at = at.Add(time.Duration(random.IntN(34)-7) * time.Minute)
			b := tree.Mine(tree.Tip(), at)
			difficulties[b.Msg.Header.Bits] = true
			onBest, _, err := judge.ProcessBlock(btcutil.NewBlock(b.Msg), blockchain.BFNone)
			require.NoError(t, err, "height %d", b.Height)
			require.True(t, onBest)
		}
		require.Greater(t, len(difficulties), 2)
	}
}

func TestHeightPushIsMinimal(t *testing.T) {
	for _, height := range []int32{1, 16, 17, 127, 128, 255, 256, 32767, 32768, 1_000_000, 1 << 23, 1<<31 - 1} {
		want, err := txscript.NewScriptBuilder().AddInt64(int64(height)).Script()
		require.NoError(t, err)
		require.Equal(t, want, appendHeight(nil, height))
	}
}

func TestShorterBranchWithMoreWorkWins(t *testing.T) {
	tree := NewTree(retargeting())
	branch := func(from *Block, blocks int, spacing time.Duration) *Block {
		for range blocks {
			from = tree.Mine(from, from.Msg.Header.Timestamp.Add(spacing))
		}
		return from
	}
	genesis := tree.Tip()
	long := branch(genesis, 12, time.Hour)
	short := branch(genesis, 9, time.Second)
	require.Equal(t, short, tree.Tip())
	require.Len(t, tree.Best(), 10)
	require.False(t, tree.InBest(long))
	require.Equal(t, long.Parent.Parent, tree.Ancestor(long, 10))
}

func TestAddLoadsBlocksInOrder(t *testing.T) {
	source := newTree()
	tree := newTree()
	tip := grow(source, source.Tip(), 2)
	_, err := tree.Add(tip.Msg)
	require.ErrorContains(t, err, "parent")
	for _, b := range source.Blocks() {
		_, err := tree.Add(b.Msg)
		require.NoError(t, err)
	}
	require.Equal(t, tip.Hash, tree.Tip().Hash)
}

func TestProofEqualsBtcutils(t *testing.T) {
	tree := newTree()
	random := rand.New(rand.NewPCG(3, 4))
	var txs []*wire.MsgTx
	for n := range byte(70) {
		b := tree.Mine(tree.Tip(), epoch, txs...)
		filter := bloom.NewFilter(100, 0, 1e-9, wire.BloomUpdateNone)
		var positions []int
		for i, tx := range b.Txs() {
			if random.IntN(5) == 0 {
				filter.AddHash(tx.Hash())
				positions = append(positions, i)
			}
		}
		want, _ := bloom.NewMerkleBlock(btcutil.NewBlock(b.Msg), filter)
		require.Equal(t, want, b.Proof(positions...))
		txs = append(txs, pay(n))
	}
}

func TestMempool(t *testing.T) {
	tree := newTree()
	fork := tree.Tip()
	parent := pay(1)
	other := pay(2)
	child := spend(parent, 3)
	grandchild := spend(child, 4)
	rival := spend(parent, 5)
	for _, tx := range []*wire.MsgTx{parent, child, grandchild, other, rival} {
		require.NoError(t, tree.Accept(tx))
	}
	require.Equal(t, []*wire.MsgTx{parent, other, rival}, tree.Mempool(), "a replacement evicts descendants")
	require.ErrorIs(t, tree.Accept(other), ErrKnown)
	require.ErrorIs(t, tree.Accept(grandchild), ErrConflict)

	reward := tree.Mine(fork, epoch, parent, child).Msg.Transactions[0]
	require.Equal(t, []*wire.MsgTx{other}, tree.Mempool(), "a block evicts what it mines or contradicts")
	require.ErrorIs(t, tree.Accept(rival), ErrConflict)
	require.ErrorIs(t, tree.Accept(reward), ErrCoinbase)
	require.NoError(t, tree.Accept(spend(reward, 6)))

	grow(tree, tree.Mine(fork, epoch, parent), 1)
	require.Equal(t, []*wire.MsgTx{child, other}, tree.Mempool(), "a reorg returns what is still valid")
}

// BenchmarkSmallWorld builds 30 blocks of 3 transactions and serves their
// headers and merkle blocks.
func BenchmarkSmallWorld(b *testing.B) {
	for b.Loop() {
		tree := newTree()
		for n := range byte(30) {
			tree.Mine(tree.Tip(), epoch, pay(3*n), pay(3*n+1), pay(3*n+2))
		}
		s := NewSession(tree, Config{SkipHandshake: true})
		s.Handle(watching(1, 40))
		s.Handle(headersAfter(tree.Best()[0]))
		s.Handle(request(wire.InvTypeFilteredBlock, tree.Best()[1:]...))
	}
}
