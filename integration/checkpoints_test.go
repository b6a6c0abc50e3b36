package integration

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// Bitcoin's real first 14,131 blocks have one checkpoint, at 11,111.
const (
	firstCheckpoint = 11_111
	headerSize      = 81
)

var realBlocks = sync.OnceValues(func() (*testnet.Chain, error) { return testnet.Mainnet(context.Background()) })

// A realWorld serves those blocks.
type realWorld struct {
	*world.World
	server *world.Peer
}

func newRealWorld(t *testing.T, w *world.World) realWorld {
	t.Helper()
	w = w.WithChain(mainnetChain(t), nil)
	return realWorld{World: w, server: w.HonestPeer(t)}
}

func mainnetChain(t *testing.T) *testnet.Chain {
	t.Helper()
	chain, err := realBlocks()
	require.NoError(t, err)
	return chain
}

// miner returns a request to watch the key that a block's coinbase pays, and the
// truth of that key.
func (w realWorld) miner(height int32, born spvnode.Birthday) (spvnode.WatchRequest, testnet.Truth) {
	script := w.Block(height).Transactions[0].TxOut[0].PkScript
	item := fmt.Sprintf("pk(%x)", script[1:len(script)-1])
	return spvnode.WatchRequest{Wallet: fmt.Sprint(height), Item: item, Birthday: born}, w.Truth(script)
}

func dateOf(chain *testnet.Chain, height int32) spvnode.Birthday {
	return spvnode.Birthday{Date: chain.Block(height).Header.Timestamp.Add(-time.Second)}
}

func nodeOn(t *testing.T, w *world.World, network string, mode spvnode.Mode) *world.Node {
	t.Helper()
	node := w.NewNode(t, mode)
	node.Config.Network = network
	node.Restart()
	return node
}

// youngClient has synced a wallet that was born after the checkpoint.
func (w realWorld) youngClient(t *testing.T, mode spvnode.Mode, born spvnode.Birthday) *world.Node {
	t.Helper()
	node := nodeOn(t, w.World, "mainnet", mode)
	request, truth := w.miner(14_100, born)
	node.MustWatch(request)
	expectHeaders(t, node.SyncWith(w.server), w.Height()-firstCheckpoint)
	expectBelowMinimumWork(node, request.Wallet, truth)
	return node
}

func expectHeaders(t *testing.T, result spvnode.SyncResult, count int32) {
	t.Helper()
	const framing = 1000
	got := result.Messages[wire.CmdHeaders].BytesReceived
	if got < int64(count)*headerSize || got > int64(count)*headerSize+framing {
		t.Errorf("received about %d headers, not %d", got/headerSize, count)
	}
}

// expectBelowMinimumWork is expectWallet for a chain that cannot be the network's.
func expectBelowMinimumWork(node *world.Node, name string, truth testnet.Truth) {
	node.T.Helper()
	want := world.TrueLedger(truth)
	want.Tip.Synced = false
	if node.Running() {
		world.Eventually(node.T, "the scan", func() bool { return node.Ledger(name).Diff(want) == "" })
	}
	if diff := node.Ledger(name).Diff(want); diff != "" || len(truth.History) == 0 {
		node.T.Fatalf("%s: wrong ledger\n%s", node.Options.Mode, diff)
	}
	if !node.MustStatus().Stale || world.Must(node.Balance(name)).Synced {
		node.T.Error("a chain below the minimum work passes for the network's")
	}
}

func TestYoungWalletTakesNoHeadersBeforeItsCheckpoint(t *testing.T) {
	t.Parallel()
	world.RunInEachMode(t, func(t *testing.T, base *world.World, mode spvnode.Mode) {
		w := newRealWorld(t, base)
		w.youngClient(t, mode, spvnode.Birthday{Height: 14_000})
		node := w.youngClient(t, mode, dateOf(w.Chain, 14_000))
		node.Restart()
		expectHeaders(t, node.SyncWith(w.server), 0)
	})
}

func TestOlderHeadersAreFetchedForAnEarlierBirthday(t *testing.T) {
	t.Parallel()
	const old = firstCheckpoint - 20
	young := spvnode.Birthday{Height: 14_000}
	for name, born := range map[string]spvnode.Birthday{"height": {Height: old}, "date": dateOf(mainnetChain(t), old)} {
		world.RunNamed(t, "a watch by "+name, func(t *testing.T, base *world.World) {
			w := newRealWorld(t, base)
			node := w.youngClient(t, spvnode.Bloom, young)
			node.Follow(w.server)
			request, truth := w.miner(old, born)
			node.MustWatch(request)
			expectBelowMinimumWork(node, request.Wallet, truth)
		})
		world.RunNamed(t, "a rescan by "+name, func(t *testing.T, base *world.World) {
			w := newRealWorld(t, base)
			node := nodeOn(t, w.World, "mainnet", spvnode.Bloom)
			request, truth := w.miner(old, young)
			node.MustWatch(request)
			node.SyncWith(w.server)
			require.NoError(t, node.Rescan(&born))
			node.Restart()
			result := node.SyncWith(w.server)
			expectHeaders(t, result, firstCheckpoint)
			expectBelowMinimumWork(node, request.Wallet, truth)
			if result.Work.MerkleBlocks > int64(w.Height()-old)+200 {
				t.Errorf("scanned %d blocks", result.Work.MerkleBlocks)
			}
		})
	}
	world.RunNamed(t, "nothing watched", func(t *testing.T, base *world.World) {
		w := newRealWorld(t, base)
		expectHeaders(t, nodeOn(t, w.World, "mainnet", spvnode.Auto).SyncWith(w.server), w.Height())
	})
}

func TestOlderHeadersAreFetchedForAnOldProof(t *testing.T) {
	t.Parallel()
	block := mainnetChain(t).Block(170)
	filter := bloom.NewFilter(1, 0, 1e-9, wire.BloomUpdateNone)
	filter.AddHash(new(block.Transactions[1].TxHash()))
	msg, _ := bloom.NewMerkleBlock(btcutil.NewBlock(block), filter)
	var proof bytes.Buffer
	require.NoError(t, msg.BtcEncode(&proof, wire.ProtocolVersion, wire.BaseEncoding))

	for name, prepare := range map[string]func(*world.Node, world.Server){
		"just synced": func(*world.Node, world.Server) {},
		"running": func(node *world.Node, peer world.Server) {
			node.Restart()
			node.Follow(peer)
		},
		"by the next sync": func(node *world.Node, peer world.Server) {
			node.Restart()
			_, err := node.VerifyProof(proof.Bytes())
			expectError(node.T, err, "older than the stored headers", "next sync")
			if !errors.Is(err, spvnode.ErrNotFound) {
				node.T.Errorf("%v is not ErrNotFound", err)
			}
			node.Restart()
			node.SyncWith(peer)
			node.Restart()
		},
	} {
		world.RunNamed(t, name, func(t *testing.T, base *world.World) {
			w := newRealWorld(t, base)
			node := w.youngClient(t, spvnode.Bloom, spvnode.Birthday{Height: 14_000})
			prepare(node, w.server)
			proven, err := node.VerifyProof(proof.Bytes())
			require.NoError(t, err)
			if proven.Height != 170 || proven.TxIDs[0] != block.Transactions[1].TxID() {
				t.Errorf("proved %+v", proven)
			}
		})
	}
}
