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

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// Bitcoin's real first 14,131 blocks have one checkpoint, at 11,111.
const (
	firstCheckpoint = 11_111
	headerSize      = 81
)

var realBlocks = sync.OnceValues(func() (*testnet.Chain, error) { return testnet.Mainnet(context.Background()) })

// A realWorld is those blocks, served on loopback.
type realWorld struct {
	world
	server *testnet.Peer
}

func newRealWorld(t *testing.T) realWorld {
	t.Helper()
	chain, err := realBlocks()
	check(t, err)
	w := world{Chain: chain}
	return realWorld{w, w.honestPeer(t)}
}

// miner returns a request to watch the key that a block's coinbase pays, and the
// truth of that key.
func (w realWorld) miner(height int32, born spvnode.Birthday) (spvnode.WatchRequest, testnet.Truth) {
	script := w.Block(height).Transactions[0].TxOut[0].PkScript
	return spvnode.WatchRequest{Wallet: fmt.Sprint(height), Item: fmt.Sprintf("pk(%x)", script[1:len(script)-1]), Birthday: born}, w.Truth(script)
}

func (w realWorld) dateOf(height int32) spvnode.Birthday {
	return spvnode.Birthday{Date: w.Block(height).Header.Timestamp.Add(-time.Second)}
}

func clientOn(t *testing.T, network string, mode spvnode.Mode) *client {
	t.Helper()
	c := newClient(t, mode)
	c.network = network
	c.restart()
	return c
}

// youngClient has synced a wallet that was born after the checkpoint.
func (w realWorld) youngClient(t *testing.T, mode spvnode.Mode, born spvnode.Birthday) *client {
	t.Helper()
	c := clientOn(t, "mainnet", mode)
	request, truth := w.miner(14_100, born)
	c.request(request)
	expectHeaders(t, c.sync(w.server), w.height()-firstCheckpoint)
	c.expectBelowMinimumWork(request.Wallet, truth)
	return c
}

func expectHeaders(t *testing.T, result spvnode.SyncResult, count int32) {
	t.Helper()
	const framing = 1000
	if got := result.Messages[wire.CmdHeaders].BytesReceived; got < int64(count)*headerSize || got > int64(count)*headerSize+framing {
		t.Errorf("received about %d headers, not %d", got/headerSize, count)
	}
}

// expectBelowMinimumWork is expectWallet for a chain that cannot be the network's.
func (c *client) expectBelowMinimumWork(name string, truth testnet.Truth) {
	c.t.Helper()
	want := trueLedger(truth, nil)
	want.tip = fmt.Sprintf(tipLine, truth.Height, truth.Tip, truth.Height, false)
	if c.stopRun != nil {
		eventually(c.t, "the scan", func() bool { return c.ledger(name).diff(want) == "" })
	}
	if diff := c.ledger(name).diff(want); diff != "" || len(truth.History) == 0 {
		c.t.Fatalf("%s: wrong ledger\n%s", c.options.Mode, diff)
	}
	if !c.status().Stale || must(c.Balance(name)).Synced {
		c.t.Error("a chain below the minimum work passes for the network's")
	}
}

func TestYoungWalletTakesNoHeadersBeforeItsCheckpoint(t *testing.T) {
	t.Parallel()
	w := newRealWorld(t)
	inEachMode(t, func(t *testing.T, mode spvnode.Mode) {
		w.youngClient(t, mode, spvnode.Birthday{Height: 14_000})
		c := w.youngClient(t, mode, w.dateOf(14_000))
		c.restart()
		expectHeaders(t, c.sync(w.server), 0)
	})
}

func TestOlderHeadersAreFetchedForAnEarlierBirthday(t *testing.T) {
	t.Parallel()
	w := newRealWorld(t)
	const old = firstCheckpoint - 20
	young := spvnode.Birthday{Height: 14_000}
	for name, born := range map[string]spvnode.Birthday{"height": {Height: old}, "date": w.dateOf(old)} {
		parallel(t, "a watch by "+name, func(t *testing.T) {
			c := w.youngClient(t, spvnode.Bloom, young)
			c.run(w.server)
			request, truth := w.miner(old, born)
			c.request(request)
			c.expectBelowMinimumWork(request.Wallet, truth)
		})
		parallel(t, "a rescan by "+name, func(t *testing.T) {
			c := clientOn(t, "mainnet", spvnode.Bloom)
			request, truth := w.miner(old, young)
			c.request(request)
			c.sync(w.server)
			check(t, c.Rescan(&born))
			c.restart()
			result := c.sync(w.server)
			expectHeaders(t, result, firstCheckpoint)
			c.expectBelowMinimumWork(request.Wallet, truth)
			if result.Work.MerkleBlocks > int64(w.height()-old)+200 {
				t.Errorf("scanned %d blocks", result.Work.MerkleBlocks)
			}
		})
	}
	parallel(t, "nothing watched", func(t *testing.T) {
		expectHeaders(t, clientOn(t, "mainnet", spvnode.Auto).sync(w.server), w.height())
	})
}

func TestOlderHeadersAreFetchedForAnOldProof(t *testing.T) {
	t.Parallel()
	w := newRealWorld(t)
	block := w.Block(170)
	filter := bloom.NewFilter(1, 0, 1e-9, wire.BloomUpdateNone)
	filter.AddHash(new(block.Transactions[1].TxHash()))
	msg, _ := bloom.NewMerkleBlock(btcutil.NewBlock(block), filter)
	var proof bytes.Buffer
	check(t, msg.BtcEncode(&proof, wire.ProtocolVersion, wire.BaseEncoding))

	for name, prepare := range map[string]func(*client){
		"just synced": func(*client) {},
		"running":     func(c *client) { c.restart(); c.run(w.server) },
		"by the next sync": func(c *client) {
			c.restart()
			_, err := c.VerifyProof(proof.Bytes())
			if expectError(c.t, err, "older than the stored headers", "next sync"); !errors.Is(err, spvnode.ErrNotFound) {
				c.t.Errorf("%v is not ErrNotFound", err)
			}
			c.restart()
			c.sync(w.server)
			c.restart()
		},
	} {
		parallel(t, name, func(t *testing.T) {
			c := w.youngClient(t, spvnode.Bloom, spvnode.Birthday{Height: 14_000})
			prepare(c)
			proven, err := c.VerifyProof(proof.Bytes())
			if check(t, err); proven.Height != 170 || proven.TxIDs[0] != block.Transactions[1].TxID() {
				t.Errorf("proved %+v", proven)
			}
		})
	}
}
