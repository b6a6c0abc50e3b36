package btcwallet

import (
	"context"
	"errors"
	"sync"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
)

// A watcher has the one search for all that the wallet has asked to hear of.
type watcher struct {
	known *known

	mu     sync.Mutex
	search *spvnode.Search // nil until the wallet first asks
	cancel context.CancelFunc
	ended  chan struct{}
}

// NotifyBlocks has the wallet told of new blocks.
func (c *Client) NotifyBlocks() error { return c.NotifyReceived(nil) }

// NotifyReceived has the wallet told of new blocks, and of payments to addrs in them.
func (c *Client) NotifyReceived(addrs []address.Address) error {
	scripts, err := scriptsOf(addrs)
	if err != nil {
		return err
	}
	w := &c.watcher
	w.mu.Lock()
	defer w.mu.Unlock()
	w.known.watch(scripts, nil)
	if w.search != nil {
		return w.search.Add(scripts, nil)
	}
	ctx, cancel := c.callContext()
	defer cancel()
	best, err := c.node.BestBlock(ctx)
	if err != nil {
		return err
	}
	w.known.note(spvnode.BlockEvent{Block: best})
	return c.follow(ctx, best.Hash, &follower{})
}

// Rescan has the wallet told of all that concerns it from the block startHash on: addrs,
// the spends of outpoints, and whatever it has asked for before. That goes on at the tip.
func (c *Client) Rescan(startHash *chainhash.Hash, addrs []address.Address, outpoints map[wire.OutPoint]address.Address) error {
	c.recovery.end()
	scripts, err := scriptsOf(addrs)
	if err != nil {
		return err
	}
	outputs, err := outputsOf(outpoints)
	if err != nil {
		return err
	}
	ctx, cancel := c.callContext()
	defer cancel()
	best, err := c.node.BestBlock(ctx)
	if err != nil {
		return err
	}

	// An imported key may have been paid in the start block itself. If a reorg has just
	// undone that block, the search leads back from it.
	after := *startHash
	start, err := c.node.HeaderOf(ctx, *startHash)
	if err != nil && !errors.Is(err, spvnode.ErrNotFound) {
		return err
	}
	if start.Height > 0 {
		after = start.PrevBlock
	}

	w := &c.watcher
	w.mu.Lock()
	defer w.mu.Unlock()
	if tip, ok := w.known.tip(); ok && tip.Height < start.Height { // the wallet has yet to get there
		after = tip.PrevBlock
	}
	w.known.watch(scripts, outputs)
	return c.follow(ctx, after, &follower{rescanning: true, start: *startHash, target: best})
}

// follow replaces the search by one that begins after a block. The caller holds the lock.
func (c *Client) follow(ctx context.Context, after chainhash.Hash, f *follower) error {
	w := &c.watcher
	if c.ctx.Err() != nil {
		return errStopped
	}
	query := spvnode.SearchQuery{After: after, Follow: true, EveryBlock: true}
	query.Scripts, query.Outputs = w.known.watched()
	search, err := c.node.Search(ctx, query)
	if err != nil {
		return err
	}
	w.close()
	if err := search.Add(w.known.watched()); err != nil { // any coins that the old one has just found
		search.Close()
		return err
	}

	following, cancel := context.WithCancel(c.ctx)
	ended := make(chan struct{})
	w.search = search
	w.cancel = cancel
	w.ended = ended
	f.client = c
	f.known = w.known
	f.search = search
	c.running.Go(func() {
		defer close(ended)
		f.run(following)
	})
	return nil
}

func (w *watcher) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.close()
}

func (w *watcher) close() {
	if w.search == nil {
		return
	}
	w.cancel()
	<-w.ended
	w.search.Close()
	w.search = nil
}
