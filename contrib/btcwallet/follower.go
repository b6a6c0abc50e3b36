package btcwallet

import (
	"context"
	"errors"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcwallet/chain"
	"github.com/btcsuite/btcwallet/wtxmgr"

	"github.com/spvnode/spvnode"
)

const (
	// The wallet writes its database for each block that it is told of. So a rescan reports
	// only its progress, this often, until it is within reach of a reorg.
	progressInterval = 10_000
	reorgReach       = 100

	// retryPause follows an error that time may mend, such as that no peer has a block.
	retryPause = 5 * time.Second
)

// A follower turns the events of one search into the wallet's notifications.
type follower struct {
	client *Client
	known  *known
	search *spvnode.Search

	// A rescan goes from start, which the wallet has had, to target.
	rescanning bool
	start      chainhash.Hash
	target     spvnode.BlockHeader
}

func (f *follower) run(ctx context.Context) {
	select {
	case <-f.client.connected:
	case <-ctx.Done():
		return
	}
	if f.rescanning && f.target.Height == 0 { // no block will end this rescan
		_ = f.finishRescan(ctx, f.target) // it fails only once ctx has ended
	}
	for ctx.Err() == nil {
		event, err := f.search.Next(ctx)
		if err == nil {
			err = f.tell(ctx, event)
		}
		if errors.Is(err, spvnode.ErrClosed) {
			return
		}
		if err != nil {
			select {
			case <-time.After(retryPause):
			case <-ctx.Done():
			}
		}
	}
}

// tell fails only once ctx has ended.
func (f *follower) tell(ctx context.Context, event spvnode.BlockEvent) error {
	if event.Disconnected {
		f.known.note(event) // the wallet hears of it once another block has taken its place
		return nil
	}
	if err := f.tellReorg(ctx, f.known.undoneBy(event.Block)); err != nil {
		return err
	}
	f.known.note(event)
	if err := f.tellTxs(ctx, event); err != nil {
		return err
	}
	if err := f.tellBlock(ctx, event.Block); err != nil {
		return err
	}
	if f.rescanning && event.Block.Height >= f.target.Height {
		return f.finishRescan(ctx, event.Block)
	}
	return nil
}

// tellReorg is given the undone blocks, lowest first. It works round three habits of the wallet:
//
//   - It ignores a reorg until its rescan has finished.
//   - It ignores the undoing of a block above the last that it was told of, and a rescan tells
//     it of old ones again.
//   - When it undoes a block it loses the hash of the one below, so that it would ignore that
//     one's undoing. It does undo all above a block that it is told of. So the lowest goes
//     first, and the block below is then told again.
func (f *follower) tellReorg(ctx context.Context, undone []spvnode.BlockHeader) error {
	if len(undone) == 0 {
		return nil
	}
	lowest := undone[0]
	fork, err := f.client.node.HeaderOf(ctx, lowest.PrevBlock)
	if err != nil { // another reorg has undone it too, so its time will not matter
		fork = spvnode.BlockHeader{Hash: lowest.PrevBlock, Height: lowest.Height - 1}
		fork.Timestamp = lowest.Timestamp
	}
	if f.rescanning {
		if err := f.finishRescan(ctx, fork); err != nil {
			return err
		}
		if err := f.client.notify(ctx, chain.BlockConnected(blockMeta(lowest))); err != nil {
			return err
		}
	}
	for _, header := range undone {
		if err := f.client.notify(ctx, chain.BlockDisconnected(blockMeta(header))); err != nil {
			return err
		}
	}
	if err := f.client.notify(ctx, chain.BlockConnected(blockMeta(fork))); err != nil {
		return err
	}
	f.known.goBackTo(fork)
	return nil
}

func (f *follower) tellTxs(ctx context.Context, event spvnode.BlockEvent) error {
	if len(event.Txs) == 0 {
		return nil
	}
	notification := chain.FilteredBlockConnected{Block: new(blockMeta(event.Block))}
	for _, tx := range event.Txs {
		record, err := wtxmgr.NewTxRecordFromMsgTx(tx, event.Block.Timestamp)
		if err != nil {
			return err // it cannot be, for a transaction that came from a block
		}
		notification.RelevantTxs = append(notification.RelevantTxs, record)
	}
	return f.client.notify(ctx, notification)
}

func (f *follower) tellBlock(ctx context.Context, block spvnode.BlockHeader) error {
	lastInBulk := f.target.Height - reorgReach
	switch {
	case f.rescanning && block.Hash == f.start:
		return nil
	case !f.rescanning || block.Height > lastInBulk:
		return f.client.notify(ctx, chain.BlockConnected(blockMeta(block)))
	case block.Height == lastInBulk || block.Height%progressInterval == 0:
		return f.client.notify(ctx, &chain.RescanProgress{Hash: block.Hash, Height: block.Height, Time: block.Timestamp})
	}
	return nil
}

func (f *follower) finishRescan(ctx context.Context, at spvnode.BlockHeader) error {
	f.rescanning = false
	return f.client.notify(ctx, &chain.RescanFinished{Hash: &at.Hash, Height: at.Height, Time: at.Timestamp})
}
