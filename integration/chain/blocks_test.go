package chain

import (
	"context"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/btcsuite/btcd/btcutil/v2/gcs/builder"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestHeaders(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		ctx := patient(t)
		node := running(t, w, spvnode.Auto, w.HonestPeer(t))
		want := w.Block(57).Header
		header, err := node.HeaderOf(ctx, want.BlockHash()) // before any header has come
		require.NoError(t, err)
		assert.Equal(t, spvnode.BlockHeader{BlockHeader: want, Hash: want.BlockHash(), Height: 57}, header)
		assert.Equal(t, header, world.Must(node.HeaderAt(ctx, 57)))
		assert.Equal(t, *w.Params().GenesisHash, world.Must(node.HeaderAt(ctx, 0)).Hash)
		tip, height := w.Tip()
		assert.Equal(t, tip, world.Must(node.BestBlock(ctx)).Hash)

		_, err = node.HeaderAt(ctx, height+1)
		require.ErrorIs(t, err, spvnode.ErrNotFound)
		_, err = node.HeaderAt(ctx, -1)
		require.ErrorIs(t, err, spvnode.ErrInvalid)
		for _, unknown := range []chainhash.Hash{{}, {1}} {
			_, err = node.HeaderOf(ctx, unknown)
			require.ErrorIs(t, err, spvnode.ErrNotFound)
		}

		node.Restart()
		assert.Equal(t, header, world.Must(node.HeaderOf(ctx, header.Hash)), "a stored header needs no peer")
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, err = node.BestBlock(brief)
		require.ErrorIs(t, err, context.DeadlineExceeded, "no peer confirms the tip")
	})
}

// Bitcoin's real first blocks have a checkpoint at 11,111, after which a young wallet's headers begin.
func TestHeadersBelowTheCheckpointAreFetched(t *testing.T) {
	blocks, err := testnet.Mainnet(t.Context())
	require.NoError(t, err)
	world.Run(t, func(t *testing.T, base *world.World) {
		w := base.WithChain(blocks, nil)
		node := mainnetNode(t, w)
		young := spvnode.Birthday{Height: 14_000}
		node.MustWatch(spvnode.WatchRequest{Item: "1A1zP1eP5QGefi2DMPTfTL5SLmv7DivfNa", Birthday: young})
		peer := w.HonestPeer(t)
		node.SyncWith(peer)
		brief, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := node.HeaderAt(brief, 170)
		require.ErrorIs(t, err, context.DeadlineExceeded, "it is not stored")

		node.Follow(peer)
		header := world.Must(node.HeaderAt(patient(t), 170))
		assert.Equal(t, w.Block(170).Header, header.BlockHeader)
		assert.Len(t, world.Must(node.Block(patient(t), header.Hash)).Transactions, 2)
	})
}

func TestBlockComesWithWitnessesAndIsCached(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.Mined(w.SpendAll(w.Mined(w.Payment(0))))
		want := w.Block(w.Height())
		forger := w.FaultyPeer(t, testnet.Faults{ForgeBlocks: true})
		honest := w.HonestPeer(t).Away(200 * time.Millisecond)
		node := running(t, w, spvnode.Bloom, forger, honest)
		node.MayBlame(forger)
		time.Sleep(5 * time.Second)

		block := world.Must(node.Block(patient(t), want.BlockHash()))
		require.Len(t, block.Transactions, len(want.Transactions))
		for i, tx := range want.Transactions {
			assert.Equal(t, tx.WitnessHash(), block.Transactions[i].WitnessHash())
		}
		assert.True(t, slices.ContainsFunc(block.Transactions[1:], (*wire.MsgTx).HasWitness))
		assert.Contains(t, node.Evidence(forger), "invalid block")

		block.Transactions[0].Version++ // the caller's copy is its own
		before := time.Now()
		again := world.Must(node.Block(patient(t), want.BlockHash()))
		assert.Zero(t, time.Since(before))
		assert.Equal(t, want.Transactions[0].TxHash(), again.Transactions[0].TxHash())

		w.Reorg(1)
		node.Expect(w.Truth())
		_, err := node.Block(patient(t), want.BlockHash())
		require.ErrorIs(t, err, spvnode.ErrNotFound)
	})
}

func TestWhatNoPeerServes(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(400, 0)
		node := running(t, w, spvnode.Bloom, w.Peer(t, testnet.PeerOptions{Pruned: true, NoCFilters: true}))
		tip, _ := w.Tip()
		_, err := node.Block(patient(t), w.Block(5).BlockHash())
		require.ErrorIs(t, err, spvnode.ErrUnserved)
		_, err = node.CompactFilter(patient(t), tip)
		require.ErrorIs(t, err, spvnode.ErrUnserved)
		_, err = node.FindSpend(patient(t), outputOf(w.Payment(0)), 5)
		require.ErrorIs(t, err, spvnode.ErrUnserved)
		assert.Equal(t, tip, world.Must(node.Block(patient(t), tip)).BlockHash())
	})
}

func TestCompactFilterIsCrossChecked(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		hash, height := w.Tip()
		liar := w.FaultyPeer(t, testnet.Faults{FalseFilterAt: height})
		hasPayment := func(node *world.Node) bool {
			raw := world.Must(node.CompactFilter(patient(t), hash))
			filter := world.Must(gcs.FromNBytes(builder.DefaultP, builder.DefaultM, raw))
			return world.Must(filter.Match(builder.DeriveKey(&hash), payment.TxOut[0].PkScript))
		}
		require.False(t, hasPayment(running(t, w, spvnode.Compact, liar)), "the lie works on its own")

		node := running(t, w, spvnode.Compact, liar, w.HonestPeer(t).Away(300*time.Millisecond))
		node.MayBlame(liar)
		assert.True(t, hasPayment(node))
		assert.Contains(t, node.Evidence(liar), "is false")
	})
}

func TestCompactFilterOfTheGenesisBlock(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		want := world.Must(builder.BuildBasicFilter(w.Params().GenesisBlock, nil))
		node := running(t, w, spvnode.Compact, w.HonestPeer(t))
		assert.Equal(t, world.Must(want.NBytes()), world.Must(node.CompactFilter(patient(t), *w.Params().GenesisHash)))
	})
}

func TestBlocksResumesFromAnUndoneBlockAfterARestart(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(5, 0)
		peer := w.HonestPeer(t)
		node := running(t, w, spvnode.Auto, peer)
		last := world.Must(node.BestBlock(patient(t)))
		type step struct {
			hash         chainhash.Hash
			disconnected bool
		}
		var want []step
		for depth := range int32(3) {
			want = append(want, step{hash: w.Block(last.Height - depth).BlockHash(), disconnected: true})
		}
		w.Reorg(3)
		for height := last.Height - 2; height <= w.Height(); height++ {
			want = append(want, step{hash: w.Block(height).BlockHash()})
		}
		node.Expect(w.Truth())
		node.Restart()
		node.Follow(peer)

		var got []step
		for event, err := range node.Blocks(patient(t), last.Hash) {
			require.NoError(t, err)
			assert.Equal(t, event.Block.Hash, event.Block.BlockHash())
			got = append(got, step{hash: event.Block.Hash, disconnected: event.Disconnected})
			if len(got) == len(want) {
				break
			}
		}
		assert.Equal(t, want, got)
	})
}

func TestAddDropAndBanPeers(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		ctx := patient(t)
		w.Mined(w.Payment(0))
		liar := w.BIP37Liar(t, testnet.Faults{OmitAll: true})
		honest := w.HonestPeer(t)
		node := w.AddressNode(t, spvnode.Bloom)
		node.MayBlame(liar)
		node.Follow(liar)
		require.NoError(t, node.WaitSynced(ctx, ""))
		node.ExpectFooled(w.WalletTruth())

		host, port, err := net.SplitHostPort(liar.Addr())
		require.NoError(t, err)
		anotherSpelling := net.JoinHostPort("::FFFF:"+host, port)
		require.NoError(t, node.BanPeer(ctx, anotherSpelling))
		node.ExpectUnsynced()
		require.NoError(t, node.AddPeer(ctx, honest.Addr()))
		node.Expect(w.WalletTruth())
		assert.Len(t, node.MustStatus().Peers, 1)

		require.NoError(t, node.DropPeer(ctx, honest.Addr()))
		time.Sleep(3 * time.Minute)
		assert.Empty(t, node.MustStatus().Peers)
		require.ErrorIs(t, node.AddPeer(ctx, "not an address"), spvnode.ErrInvalid)
		require.NoError(t, node.AddPeer(ctx, honest.Addr()))
		w.Mined(w.SpendAll(w.Mined(w.Payment(0))))
		node.Expect(w.WalletTruth())
	})
}
