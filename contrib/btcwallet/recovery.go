package btcwallet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/chain"
	"github.com/btcsuite/btcwallet/waddrmgr"
	"github.com/btcsuite/btcwallet/wtxmgr"

	"github.com/spvnode/spvnode"
)

// A recovery is the one search behind a series of FilterBlocks calls. The wallet stops at
// each block with a payment, derives more addresses, and asks again from the next block.
// The search has by then run ahead, and has only the new addresses to catch up with.
type recovery struct {
	mu     sync.Mutex
	search *spvnode.Search // nil unless a recovery is under way
	next   int32           // the height of the block that the search yields next

	external, internal branch
}

type addresses = map[waddrmgr.ScopedIndex]address.Address

// A branch is the receiving or the change addresses that the search has.
type branch struct {
	addrs    addresses
	byScript map[string]waddrmgr.ScopedIndex
}

func newBranch() branch {
	return branch{addrs: make(addresses), byScript: make(map[string]waddrmgr.ScopedIndex)}
}

// extend adds the addresses that the branch lacks, and returns their scripts.
func (b branch) extend(wanted addresses) ([][]byte, error) {
	var scripts [][]byte
	for index, addr := range wanted {
		if b.addrs[index] == addr {
			continue
		}
		script, err := txscript.PayToAddrScript(addr)
		if err != nil {
			return nil, err
		}
		b.addrs[index] = addr
		b.byScript[string(script)] = index
		scripts = append(scripts, script)
	}
	return scripts, nil
}

// paidBy returns those of wanted that txs pay.
func (b branch) paidBy(txs []*wire.MsgTx, wanted addresses) addresses {
	paid := make(addresses)
	for _, tx := range txs {
		for _, out := range tx.TxOut {
			index, ours := b.byScript[string(out.PkScript)]
			if ours && wanted[index] != nil {
				paid[index] = wanted[index]
			}
		}
	}
	return paid
}

// FilterBlocks returns what the first of the request's blocks that concerns the wallet
// holds, or nil if none does.
func (c *Client) FilterBlocks(request *chain.FilterBlocksRequest) (*chain.FilterBlocksResponse, error) {
	r := &c.recovery
	r.mu.Lock()
	defer r.mu.Unlock()
	response, err := c.filterBlocks(request)
	if err != nil {
		r.close()
	}
	return response, err
}

func (c *Client) filterBlocks(request *chain.FilterBlocksRequest) (*chain.FilterBlocksResponse, error) {
	if len(request.Blocks) == 0 {
		return nil, nil
	}
	if err := c.recovery.prepare(c.ctx, c.node, request); err != nil {
		return nil, err
	}
	for i, block := range request.Blocks {
		txs, err := c.matchesIn(block)
		if err != nil {
			return nil, err
		}
		if len(txs) == 0 {
			continue
		}
		// The filterer encodes every address that it is given, and a request has thousands.
		filterer := chain.NewBlockFilterer(c.params, &chain.FilterBlocksRequest{
			ExternalAddrs:    c.recovery.external.paidBy(txs, request.ExternalAddrs),
			InternalAddrs:    c.recovery.internal.paidBy(txs, request.InternalAddrs),
			WatchedOutPoints: request.WatchedOutPoints,
		})
		if !filterer.FilterBlock(&wire.MsgBlock{Transactions: txs}) {
			continue
		}
		return &chain.FilterBlocksResponse{
			BatchIndex:         uint32(i),
			BlockMeta:          block,
			FoundExternalAddrs: filterer.FoundExternal,
			FoundInternalAddrs: filterer.FoundInternal,
			FoundOutPoints:     filterer.FoundOutPoints,
			RelevantTxns:       filterer.RelevantTxns,
		}, nil
	}
	return nil, nil
}

// matchesIn reads the search up to a block.
func (c *Client) matchesIn(block wtxmgr.BlockMeta) ([]*wire.MsgTx, error) {
	if block.Height == 0 {
		return nil, nil // nothing in the genesis block can be spent
	}
	ctx, cancel := c.callContext()
	defer cancel()
	for {
		event, err := c.recovery.search.Next(ctx)
		if err != nil {
			return nil, fmt.Errorf("searching block %d: %w", block.Height, err)
		}
		c.recovery.next = event.Block.Height + 1
		switch {
		case event.Disconnected:
			return nil, errors.New("a reorg has undone blocks that were recovered")
		case event.Block.Hash == block.Hash:
			return event.Txs, nil
		case event.Block.Height >= block.Height:
			return nil, fmt.Errorf("block %s is not on the best chain", block.Hash)
		}
	}
}

// prepare has the search ready for the request's first block, with all of its addresses.
func (r *recovery) prepare(ctx context.Context, node *spvnode.Node, request *chain.FilterBlocksRequest) error {
	if err := ctx.Err(); err != nil {
		return errStopped
	}
	from := max(request.Blocks[0].Height, 1)
	if r.search == nil || r.next != from {
		r.close()
		r.external = newBranch()
		r.internal = newBranch()
	}
	receiving, err := r.external.extend(request.ExternalAddrs)
	if err != nil {
		return err
	}
	change, err := r.internal.extend(request.InternalAddrs)
	if err != nil {
		return err
	}
	scripts := slices.Concat(receiving, change)
	outputs, err := outputsOf(request.WatchedOutPoints)
	if err != nil {
		return err
	}
	if r.search != nil {
		return r.search.Add(scripts, outputs)
	}
	r.next = from
	r.search, err = node.Search(ctx, spvnode.SearchQuery{From: from, Scripts: scripts, Outputs: outputs, EveryBlock: true})
	return err
}

func (r *recovery) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.close()
}

func (r *recovery) close() {
	if r.search != nil {
		r.search.Close()
	}
	r.search = nil
	r.external = branch{}
	r.internal = branch{}
}

func scriptsOf(addrs []address.Address) ([][]byte, error) {
	scripts := make([][]byte, len(addrs))
	for i, addr := range addrs {
		script, err := txscript.PayToAddrScript(addr)
		if err != nil {
			return nil, err
		}
		scripts[i] = script
	}
	return scripts, nil
}

func outputsOf(outpoints map[wire.OutPoint]address.Address) ([]spvnode.Output, error) {
	var outputs []spvnode.Output
	for outpoint, addr := range outpoints {
		script, err := txscript.PayToAddrScript(addr)
		if err != nil {
			return nil, err
		}
		outputs = append(outputs, spvnode.Output{OutPoint: outpoint, Script: script})
	}
	return outputs, nil
}

func blockMeta(header spvnode.BlockHeader) wtxmgr.BlockMeta {
	return wtxmgr.BlockMeta{Block: wtxmgr.Block{Hash: header.Hash, Height: header.Height}, Time: header.Timestamp}
}
