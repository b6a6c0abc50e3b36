package testnet

import (
	"errors"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBitcoindFollowsAChain(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	node, err := StartBitcoind(ctx, BitcoindOptions{CFilters: true})
	if errors.Is(err, ErrNoBitcoind) {
		t.Skip(err)
	}
	require.NoError(t, err)
	defer node.Close()

	chain := NewChain(ChainOptions{Seed: 1})
	wallet := chain.NewWallet(P2WPKH)
	undone := chain.Pay(wallet.Script(0, 0), 50_000)
	pending := chain.Pay(wallet.Script(0, 1), 60_000)
	chain.MineAmong(5, undone)
	require.NoError(t, node.Sync(ctx, chain))
	chain.Reorg(1)
	require.NoError(t, chain.Broadcast(pending))
	block, err := node.MineMempool(ctx, chain)
	require.NoError(t, err)
	require.Len(t, block.Transactions, 3)

	hash, height, err := node.Tip(ctx)
	require.NoError(t, err)
	require.Equal(t, block.BlockHash(), hash)
	require.EqualValues(t, BaseHeight+3, height)
	var filter struct{ Filter string }
	require.NoError(t, node.Call(ctx, &filter, "getblockfilter", hash.String()))
	require.NotEmpty(t, filter.Filter)

	chain.Mine(&wire.MsgTx{TxIn: pending.TxIn, TxOut: undone.TxOut})
	require.ErrorContains(t, node.Sync(ctx, chain), "bad-txns")
}

func TestMissingBitcoindIsToldApart(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	_, err := StartBitcoind(t.Context(), BitcoindOptions{})
	require.ErrorIs(t, err, ErrNoBitcoind)
}

func TestScriptedPeerAnswersAsCoreDoes(t *testing.T) {
	t.Parallel()
	node, err := StartBitcoind(t.Context(), BitcoindOptions{Bloom: true, CFilters: true})
	if errors.Is(err, ErrNoBitcoind) {
		t.Skip(err)
	}
	require.NoError(t, err)
	defer node.Close()
	chain := NewChain(ChainOptions{Seed: 3})
	var scripts [][]byte
	for i, kind := range Kinds() {
		w := chain.NewWallet(kind)
		payment := chain.Pay(w.Script(0, 0), 1e6)
		chain.MineAmong(7*i, payment)
		chain.MineAmong(40+i, chain.Sweep(CoinOf(payment, 0)))
		scripts = append(scripts, w.Script(0, 0))
	}
	stale := chain.MineAmong(3).BlockHash()
	chain.Reorg(1)
	chain.MineBlocks(1, 10)
	require.NoError(t, node.Sync(t.Context(), chain))
	peer := startPeer(t, chain, PeerOptions{Core: true})

	tip, height := chain.Tip()
	genesis := chain.Params().GenesisHash
	unknown := chainhash.Hash{1}
	none := chainhash.Hash{}
	recent := blockHashes(chain, height-15, height)
	const regular = wire.GCSFilterRegular
	theirs := dial(t, node.Addr(), wire.TestNet)
	ours := dial(t, peer.Addr(), wire.TestNet)
	theirs.exchange() // past the greetings
	ours.exchange()
	for _, step := range []struct {
		name    string
		atLeast int
		msgs    []wire.Message
	}{
		{"headers", 6, []wire.Message{
			getHeaders(none, genesis), getHeaders(none, &unknown, &recent[3]), getHeaders(recent[5], &recent[1]),
			getHeaders(none, &tip), getHeaders(none, &unknown), getHeaders(stale),
		}},
		{"headers after a stale block", 1, []wire.Message{getHeaders(none, &stale, &recent[3])}},
		{"blocks", 32, []wire.Message{getData(wire.InvTypeWitnessBlock, recent...), getData(wire.InvTypeBlock, recent...)}},
		{"stale and unknown blocks", 1, []wire.Message{getData(wire.InvTypeWitnessBlock, stale, unknown)}},
		{"merkle block without a filter", 0, []wire.Message{getData(wire.InvTypeFilteredBlock, tip)}},
		{"merkle blocks", 26, []wire.Message{filterOf(0.05, wire.BloomUpdateAll, scripts...),
			getData(wire.InvTypeFilteredBlock, recent...)}},
		{"with witnesses", 0, []wire.Message{getData(wire.InvTypeFilteredWitnessBlock, recent...)}},
		{"stale merkle block", 1, []wire.Message{getData(wire.InvTypeFilteredBlock, stale, unknown)}},
		{"filteradd", 17, []wire.Message{
			filterOf(1e-6, wire.BloomUpdateNone), wire.NewMsgFilterAdd(scripts[2][2:]),
			getData(wire.InvTypeFilteredBlock, recent...),
		}},
		{"unknown and mined transactions", 1,
			[]wire.Message{getData(wire.InvTypeTx, unknown, chain.Block(height - 5).Transactions[1].TxHash())}},
		{"filters", 30, []wire.Message{
			wire.NewMsgGetCFilters(regular, uint32(height-20), &tip), wire.NewMsgGetCFilters(regular, 0,
				new(chain.Block(12).BlockHash())),
		}},
		{"filter headers", 3, []wire.Message{
			wire.NewMsgGetCFHeaders(regular, 100, &tip), wire.NewMsgGetCFHeaders(regular, 0,
				genesis), wire.NewMsgGetCFCheckpt(regular, &tip),
		}},
		{"stale filters", 1, []wire.Message{
			wire.NewMsgGetCFilters(regular, uint32(height-4), &stale), wire.NewMsgGetCFHeaders(regular,
				uint32(height-4), &stale),
		}},
	} {
		want := onTheWire(t, theirs.exchange(step.msgs...)...)
		assert.GreaterOrEqual(t, len(want), step.atLeast, step.name)
		assert.Equal(t, want, onTheWire(t, ours.exchange(step.msgs...)...), step.name)
	}
	for _, c := range []*client{theirs, ours} {
		require.NoError(t, c.send(wire.NewMsgGetCFilters(regular, 0, &unknown)))
		c.requireHangUp()
	}
}
