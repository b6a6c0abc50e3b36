package spvnode

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/node"
)

// A MinedTx is a transaction, with its witnesses, and the block that holds it.
type MinedTx struct {
	Tx    *wire.MsgTx
	Block BlockHeader
}

// FindSpend returns the transaction of the best chain that spends an output, or nil if the
// output is unspent at the tip. from is a height at or below that of the output's block.
// If the blocks from there hold neither the output, with that script, nor its spend, the
// error is [ErrNotFound].
func (n *Node) FindSpend(ctx context.Context, output Output, from int32) (*MinedTx, error) {
	spend, exists, err := n.searchForSpend(ctx, output, node.Query{From: from})
	switch {
	case err == nil:
		return &spend, nil
	case err != io.EOF: //nolint:errorlint // a failed read of the store may wrap it, and that is not "unspent"
		return nil, err
	case !exists:
		cause := fmt.Errorf("the blocks from height %d on have no output %s with that script", from, output.OutPoint)
		return nil, notFound(cause)
	}
	return nil, nil
}

// WaitForSpend returns once a block at or above the height from spends an output. A reorg
// may still undo that: use [Node.WaitForDepth] to wait until it is unlikely to.
func (n *Node) WaitForSpend(ctx context.Context, output Output, from int32) (MinedTx, error) {
	spend, _, err := n.searchForSpend(ctx, output, node.Query{From: from, Follow: true})
	return spend, err
}

// searchForSpend looks in the query's blocks, and tells whether it saw the output itself.
func (n *Node) searchForSpend(ctx context.Context, output Output, query node.Query) (spend MinedTx, exists bool, err error) {
	query.Coins = searchCoins([]Output{output})
	query.ForSpends = true
	spendsIt := func(in *wire.TxIn) bool { return in.PreviousOutPoint == output.OutPoint }
	var madeIn chainhash.Hash
	for event, err := range n.searchEvents(ctx, query) {
		if err != nil {
			return MinedTx{}, madeIn != chainhash.Hash{}, err
		}
		if event.Disconnected && event.Block.Hash == madeIn {
			madeIn = chainhash.Hash{}
		}
		for _, tx := range event.Txs {
			if slices.ContainsFunc(tx.TxIn, spendsIt) {
				return MinedTx{Tx: tx, Block: event.Block}, true, nil
			}
			if output.isIn(tx) {
				madeIn = event.Block.Hash
			}
		}
	}
	return MinedTx{}, false, io.ErrUnexpectedEOF // the events always end with an error
}

func (o Output) isIn(tx *wire.MsgTx) bool {
	index := uint64(o.OutPoint.Index)
	return index < uint64(len(tx.TxOut)) && slices.Equal(tx.TxOut[index].PkScript, o.Script) && tx.TxHash() == o.OutPoint.Hash
}

// WaitForDepth returns once a transaction has depth confirmations, counting its own block,
// whatever reorgs come in between. script is that of any of its outputs, and from is a
// height at or below that of any block that could hold it.
func (n *Node) WaitForDepth(ctx context.Context, txid chainhash.Hash, script []byte, from, depth int32) (MinedTx, error) {
	if depth < 1 {
		return MinedTx{}, invalid(errors.New("a depth must be at least 1"))
	}
	for {
		mined, err := n.waitUntilMined(ctx, txid, script, from)
		if err != nil {
			return MinedTx{}, err
		}
		deep, err := n.waitUntilBuried(ctx, mined.Block, depth)
		if err != nil {
			return MinedTx{}, err
		}
		if deep {
			return mined, nil
		}
	}
}

func (n *Node) waitUntilMined(ctx context.Context, txid chainhash.Hash, script []byte, from int32) (MinedTx, error) {
	for event, err := range n.searchEvents(ctx, node.Query{From: from, Scripts: [][]byte{script}, Follow: true}) {
		if err != nil {
			return MinedTx{}, err
		}
		for _, tx := range event.Txs {
			if tx.TxHash() == txid {
				return MinedTx{Tx: tx, Block: event.Block}, nil
			}
		}
	}
	return MinedTx{}, io.ErrUnexpectedEOF // the events always end with an error
}

// waitUntilBuried reports false if the block is undone first. It needs only headers.
func (n *Node) waitUntilBuried(ctx context.Context, block BlockHeader, depth int32) (deep bool, err error) {
	if depth == 1 {
		return true, nil
	}
	for event, err := range n.Blocks(ctx, block.Hash) {
		switch {
		case err != nil:
			return false, err
		case event.Disconnected && event.Block.Hash == block.Hash:
			return false, nil
		case !event.Disconnected && event.Block.Height-block.Height+1 >= depth:
			return true, nil
		}
	}
	return false, io.ErrUnexpectedEOF // the events always end with an error
}
