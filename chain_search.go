package spvnode

import (
	"context"
	"iter"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/scan/searches"
)

// An Output is a transaction's output whose spend is looked for. The script must be
// right, since a compact filter shows a spend by that alone.
type Output struct {
	OutPoint wire.OutPoint
	Script   []byte
}

// A SearchQuery says what [Node.Search] looks for, and where.
type SearchQuery struct {
	// From is the height of the first block to search.
	From int32

	// After, in place of From, is the last block that the caller has dealt with. If a reorg
	// has undone it, the first events lead back from there to the best chain.
	After chainhash.Hash

	// A transaction matches if it pays one of Scripts or the script of one of Outputs, or
	// if it spends one of Outputs or an output that matched earlier in the search.
	Scripts [][]byte
	Outputs []Output

	// Follow has the search wait for new blocks, in place of ending at the tip.
	Follow bool

	// EveryBlock has it tell of the blocks without a match too.
	EveryBlock bool
}

// A BlockEvent is a block that has joined the best chain, or has left it.
type BlockEvent struct {
	Block BlockHeader

	// Disconnected is set if a reorg has undone the block. That is told, from the top
	// down, of every block that the search had passed, with or without a match.
	Disconnected bool

	// Txs are the matching transactions of a block that has joined, with their witnesses
	// and in the block's order.
	Txs []*wire.MsgTx
}

// A Search goes through the blocks in order. It is safe for concurrent use.
type Search struct{ engine *node.Search }

// Search starts to look through the blocks for scripts and outputs, in the mode and with
// the cross-check of [Node.Run]. It stores nothing, and changes no wallet's status. It sees
// no unconfirmed transaction. Searches that lack the same blocks share their download.
//
// ctx bounds only this call. The search goes on, also from one Run to the next, until it is
// closed. The error is [ErrInvalid] for a script that some mode could not match: one that
// begins with OP_RETURN, or pushes no data.
func (n *Node) Search(ctx context.Context, query SearchQuery) (*Search, error) {
	return n.startSearch(ctx, node.Query{
		From:       query.From,
		After:      query.After,
		Scripts:    query.Scripts,
		Coins:      searchCoins(query.Outputs),
		Follow:     query.Follow,
		EveryBlock: query.EveryBlock,
	})
}

func (n *Node) startSearch(ctx context.Context, query node.Query) (*Search, error) {
	search, err := n.engine.Search(ctx, query)
	if err != nil {
		return nil, err
	}
	return &Search{engine: search}, nil
}

func searchCoins(outputs []Output) []searches.Coin {
	coins := make([]searches.Coin, len(outputs))
	for i, output := range outputs {
		coins[i] = searches.Coin(output)
	}
	return coins
}

// Next waits for the next event. A block is told of once it and all before it have had the
// cross-check, and it is not searched again if another peer comes later. The search runs
// only a limited way ahead of Next, so a slow caller costs nothing.
//
// Unless the search follows the tip, the error there is [io.EOF]. It is [ErrUnserved] if
// no named peer can answer for the next block. After any error, Next may be called again.
func (s *Search) Next(ctx context.Context) (BlockEvent, error) {
	event, err := s.engine.Next(ctx)
	return BlockEvent{Block: blockHeader(event.Header), Disconnected: event.Disconnected, Txs: event.Txs}, err
}

// Add has the search look for more, in the blocks that it has yet to pass. If Next has just
// returned an event, those are all that follow it. A call of Next that is waiting, or that
// ended in an error, may have passed blocks without a match.
func (s *Search) Add(scripts [][]byte, outputs []Output) error {
	return s.engine.Add(scripts, searchCoins(outputs))
}

// Close ends the search. Next and Add then return [ErrClosed].
func (s *Search) Close() { s.engine.Close() }

// Blocks yields each block that joins or leaves the best chain after a given one, in order
// and without end. That block may have been undone since, even before a restart. The zero
// hash stands for the genesis block. An error is the last thing yielded.
func (n *Node) Blocks(ctx context.Context, after chainhash.Hash) iter.Seq2[BlockEvent, error] {
	return n.searchEvents(ctx, node.Query{After: after, Follow: true, EveryBlock: true})
}

// searchEvents yields the events of a search, and then the error that ends it.
func (n *Node) searchEvents(ctx context.Context, query node.Query) iter.Seq2[BlockEvent, error] {
	return func(yield func(BlockEvent, error) bool) {
		search, err := n.startSearch(ctx, query)
		if err != nil {
			yield(BlockEvent{}, err)
			return
		}
		defer search.Close()
		for {
			event, err := search.Next(ctx)
			if !yield(event, err) || err != nil {
				return
			}
		}
	}
}
