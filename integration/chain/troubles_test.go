package chain

import (
	"context"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestAPeerThatStripsWitnesses(t *testing.T) {
	inEveryMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		query := spvnode.SearchQuery{Scripts: mineHistory(w)}
		node := running(t, w, mode, w.FaultyPeer(t, testnet.Faults{StripWitnesses: true}))
		_, err := node.Block(patient(t), w.Block(testnet.BaseHeight+1).BlockHash())
		require.ErrorIs(t, err, spvnode.ErrUnserved)
		search := start(t, node, query)
		_, err = search.Next(patient(t))
		require.ErrorIs(t, err, spvnode.ErrUnserved)

		require.NoError(t, node.AddPeer(patient(t), w.HonestPeer(t).Away(200*time.Millisecond).Addr()))
		assert.Equal(t, truth(w, 0, query.Scripts), readAll(t, search))
	})
}

func TestABannedPeerIsNotWaitedFor(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w.MineBlocks(400, 0)
		forger := w.FaultyPeer(t, testnet.Faults{ForgeBlocks: true})
		node := running(t, w, spvnode.Auto, forger, w.Peer(t, testnet.PeerOptions{Pruned: true}))
		node.MayBlame(forger)
		_, err := node.Block(patient(t), w.Block(5).BlockHash())
		require.ErrorIs(t, err, spvnode.ErrUnserved)
	})
}

// The strangers that the node meets first follow the tip, and cannot give what is asked.
func TestDiscoveryLooksForPeersThatCanAnswer(t *testing.T) {
	inEveryMode(t, func(t *testing.T, w *world.World, mode spvnode.Mode) {
		scripts := mineHistory(w)
		node := w.NewNode(t, mode)
		node.MayDropAny()
		for range 4 {
			node.Options.Seeds = append(node.Options.Seeds, w.FaultyPeer(t, testnet.Faults{StripWitnesses: true}).Addr())
		}
		honest := w.HonestPeer(t)
		honest.SetDown(true)
		node.Options.Seeds = append(node.Options.Seeds, honest.Addr())
		node.Follow()
		world.Must(node.BestBlock(patient(t)))
		time.Sleep(time.Minute)
		honest.SetDown(false)

		ctx, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
		defer cancel()
		search := start(t, node, spvnode.SearchQuery{Scripts: scripts})
		first, err := search.Next(ctx)
		require.NoError(t, err)
		found := append([]string{describe(first.Block.Height, first.Txs[0])}, readAll(t, search)...)
		assert.Equal(t, truth(w, 0, scripts), found)
	})
}

func TestHeadersThatCouldBeMadeUpAreNotTold(t *testing.T) {
	blocks, err := testnet.Mainnet(t.Context())
	require.NoError(t, err)
	world.Run(t, func(t *testing.T, base *world.World) {
		w := base.WithChain(blocks, nil)
		node := mainnetNode(t, w)
		node.Follow(w.HonestPeer(t))
		const checkpoint = 11_111
		world.Must(node.HeaderAt(patient(t), checkpoint))

		brief, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		_, err := node.HeaderAt(brief, checkpoint+1)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = node.HeaderOf(brief, w.Block(checkpoint+1).BlockHash())
		require.ErrorIs(t, err, context.DeadlineExceeded)
	})
}

// A wallet that is being recovered must not wait for peers after each payment.
func TestAddedScriptsCostNoSecondDownload(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		const (
			payments  = 20
			roundTrip = 200 * time.Millisecond
		)
		for i := range uint32(payments) {
			w.Mined(w.Payment(i))
			w.MineBlocks(70, 0)
		}
		peers := []*world.Peer{w.HonestPeer(t).Away(roundTrip), w.HonestPeer(t).Away(roundTrip)}
		node := w.NewNode(t, spvnode.Compact)
		node.Options.KeepFilters = -1
		node.Follow(peers[0], peers[1])
		search := start(t, node, spvnode.SearchQuery{Scripts: scriptsOf(w.Wallet, payments)})
		time.Sleep(time.Minute)
		asked := func() int {
			messages := peers[0].Received().Messages
			return messages[wire.CmdGetCFHeaders] + messages[wire.CmdGetCFilters]
		}
		before := asked()

		began := time.Now()
		for i := range uint32(payments) {
			require.Len(t, next(t, search).Txs, 1)
			require.NoError(t, search.Add([][]byte{w.Wallet.Script(0, payments+i)}, nil))
		}
		assert.Empty(t, readAll(t, search))
		assert.Less(t, time.Since(began), roundTrip)
		assert.Equal(t, before, asked())
	})
}
