// Package btcwallet lets btcwallet use spvnode as its chain backend. A [Client] implements
// btcwallet's chain.Interface on spvnode's exported calls alone.
//
//	go node.Run(ctx, spvnode.SyncOptions{Mode: spvnode.Compact})
//	client := btcwallet.NewClient(node, params)
//	client.Start(ctx)
//	wallet.SynchronizeRPC(client)
//
// As with neutrino, the wallet hears of others' payments once they are mined. The node
// watches nothing for it, and stores only the transactions that it broadcasts.
package btcwallet

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/btcsuite/btcd/btcjson"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/chain"
	"github.com/btcsuite/btcwallet/waddrmgr"

	"github.com/spvnode/spvnode"
)

// callTimeout ends a call that peers do not answer. btcwallet's calls have no context, and
// it tries again by itself.
const callTimeout = 2 * time.Minute

// A Client serves one wallet. It is safe for concurrent use. Several may share a node.
type Client struct {
	node   *spvnode.Node
	params *chaincfg.Params

	ctx           context.Context // ends with Stop
	stop          context.CancelFunc
	start         sync.Once
	running       sync.WaitGroup
	notifications chan any
	connected     chan struct{} // closed once the wallet has been told so

	recovery recovery
	watcher  watcher
}

var _ chain.Interface = (*Client)(nil)

// NewClient returns a client of a node on the network of params. The caller runs the node,
// and closes it after the wallet has stopped.
func NewClient(node *spvnode.Node, params *chaincfg.Params) *Client {
	ctx, stop := context.WithCancel(context.Background())
	return &Client{
		node:          node,
		params:        params,
		ctx:           ctx,
		stop:          stop,
		notifications: make(chan any),
		connected:     make(chan struct{}),
		watcher:       watcher{known: newKnown()},
	}
}

// Start returns at once. The wallet begins to sync when the node's peers confirm the tip.
// A client that has been stopped cannot be started again.
func (c *Client) Start(context.Context) error {
	if c.ctx.Err() != nil {
		return errStopped
	}
	c.start.Do(func() {
		c.running.Go(func() {
			if _, err := c.node.BestBlock(c.ctx); err == nil && c.notify(c.ctx, chain.ClientConnected{}) == nil {
				close(c.connected)
			}
		})
	})
	return nil
}

var errStopped = errors.New("the chain client has been stopped")

// Stop ends the client's calls and searches, and leaves the node running.
func (c *Client) Stop() {
	c.stop()
	c.recovery.end()
	c.watcher.end()
}

// WaitForShutdown returns once a client that was stopped has ended.
func (c *Client) WaitForShutdown() { c.running.Wait() }

// Notifications implements chain.Interface. The channel has no buffer, so the client reads
// the chain no faster than the wallet does.
func (c *Client) Notifications() <-chan any { return c.notifications }

func (c *Client) notify(ctx context.Context, notification any) error {
	select {
	case c.notifications <- notification:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// BackEnd implements chain.Interface.
func (*Client) BackEnd() string { return "spvnode" }

func (c *Client) callContext() (context.Context, context.CancelFunc) {
	return context.WithTimeout(c.ctx, callTimeout)
}

// IsCurrent reports whether peers confirm a tip that is less than a day old.
func (c *Client) IsCurrent() bool {
	ctx, cancel := context.WithTimeout(c.ctx, 100*time.Millisecond)
	defer cancel()
	best, err := c.node.BestBlock(ctx)
	return err == nil && time.Since(best.Timestamp) < 24*time.Hour
}

// BlockStamp returns the best block.
func (c *Client) BlockStamp() (*waddrmgr.BlockStamp, error) {
	ctx, cancel := c.callContext()
	defer cancel()
	best, err := c.node.BestBlock(ctx)
	if err != nil {
		return nil, err
	}
	return &waddrmgr.BlockStamp{Height: best.Height, Hash: best.Hash, Timestamp: best.Timestamp}, nil
}

// GetBestBlock implements chain.Interface.
func (c *Client) GetBestBlock() (*chainhash.Hash, int32, error) {
	best, err := c.BlockStamp()
	if err != nil {
		return nil, 0, err
	}
	return &best.Hash, best.Height, nil
}

// GetBlockHash implements chain.Interface.
func (c *Client) GetBlockHash(height int64) (*chainhash.Hash, error) {
	if height < 0 || height > math.MaxInt32 {
		return nil, fmt.Errorf("%w: there is no block %d", spvnode.ErrNotFound, height)
	}
	ctx, cancel := c.callContext()
	defer cancel()
	header, err := c.node.HeaderAt(ctx, int32(height))
	if err != nil {
		return nil, err
	}
	return &header.Hash, nil
}

// GetBlockHeader implements chain.Interface.
func (c *Client) GetBlockHeader(hash *chainhash.Hash) (*wire.BlockHeader, error) {
	ctx, cancel := c.callContext()
	defer cancel()
	header, err := c.node.HeaderOf(ctx, *hash)
	if err != nil {
		return nil, err
	}
	return &header.BlockHeader, nil
}

// GetBlock implements chain.Interface.
func (c *Client) GetBlock(hash *chainhash.Hash) (*wire.MsgBlock, error) {
	ctx, cancel := c.callContext()
	defer cancel()
	return c.node.Block(ctx, *hash)
}

// TestMempoolAccept returns chain.ErrUnimplemented, since a light client has no mempool.
func (*Client) TestMempoolAccept([]*wire.MsgTx, float64) ([]*btcjson.TestMempoolAcceptResult, error) {
	return nil, chain.ErrUnimplemented
}

// SubmitPackage returns chain.ErrUnimplemented, since a light client has no mempool.
func (*Client) SubmitPackage([]*wire.MsgTx, *float64) (*btcjson.SubmitPackageResult, error) {
	return nil, chain.ErrUnimplemented
}
