package testnet

import (
	"context"
	"fmt"
	"net"
	"slices"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// fewBlocks is the most that are quicker to submit by RPC than to stream.
const fewBlocks = 16

// feed gives the node what is new in chain. load returns how many of the blocks
// the node took.
func (n *fullNode) feed(ctx context.Context, chain *Chain, load func([]*simnet.Block) (int, error)) error {
	if chain.params.Net != chaincfg.RegressionNetParams.Net {
		return fmt.Errorf("%s runs on regtest, not %s: serve this chain with StartPeer", n.name, chain.params.Name)
	}
	n.syncMu.Lock()
	defer n.syncMu.Unlock()
	chain.mu.Lock()
	blocks := chain.tree.Blocks()[1+n.fed[chain]:]
	pending := chain.mempool()
	chain.mu.Unlock()

	taken, err := load(blocks)
	n.fed[chain] += taken
	if err != nil {
		return err
	}
	return n.offer(ctx, pending)
}

// submit sends blocks by RPC, and returns how many the node took.
func (n *fullNode) submit(ctx context.Context, blocks []*simnet.Block) (taken int, err error) {
	const batchSize = 50 // of full test blocks, that is well within Core's 32 MB
	for batch := range slices.Chunk(blocks, batchSize) {
		requests := make([]rpcRequest, len(batch))
		for i, block := range batch {
			requests[i] = newRequest("submitblock", toHex(block.Msg.Serialize))
		}
		replies, err := post[[]rpcReply[string]](ctx, n, requests)
		if err == nil && len(replies) != len(batch) {
			err = fmt.Errorf("%d replies to %d blocks", len(replies), len(batch))
		}
		if err != nil {
			return taken, fmt.Errorf("%s submitblock: %w", n.name, err)
		}
		for i, reply := range replies {
			refusal := reply.Result
			if reply.Error != nil {
				refusal = reply.Error.Message
			}
			// Bitcoin Core's words for a block off its best chain, and for one that it has.
			if refusal != "" && refusal != "inconclusive" && refusal != "duplicate" {
				return taken, fmt.Errorf("%s: block %v at height %d %s", n.name, batch[i].Hash, batch[i].Height, refusal)
			}
			taken++
		}
	}
	return taken, nil
}

// offer sends the node the transactions that are new to it.
func (n *fullNode) offer(ctx context.Context, txs []*wire.MsgTx) error {
	txs = slices.DeleteFunc(txs, func(tx *wire.MsgTx) bool { return n.sent[tx.TxHash()] })
	for _, tx := range txs {
		id := tx.TxHash()
		if _, refusal := call[string](ctx, n, "sendrawtransaction", toHex(tx.Serialize)); refusal != nil {
			// A client or a reorg may have put it there already.
			if _, err := call[string](ctx, n, "getrawtransaction", id.String()); err != nil {
				return refusal
			}
		}
		n.sent[id] = true
	}
	return nil
}

// stream sends blocks as a peer, since on regtest btcd takes them unasked.
func (b *Btcd) stream(ctx context.Context, blocks []*simnet.Block) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", b.addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	l := newLink(conn, chaincfg.RegressionNetParams.Net)
	if err := l.introduce(); err != nil {
		return err
	}
	// btcd drops blocks in silence for a moment after the handshake. It is
	// listening once it objects to a block that it has.
	for listening := false; !listening; {
		if err := l.send(chaincfg.RegressionNetParams.GenesisBlock, wire.NewMsgPing(0)); err != nil {
			return err
		}
		if err := l.await(wire.CmdPong, func(*wire.MsgReject) error {
			listening = true
			return nil
		}); err != nil {
			return err
		}
	}

	msgs := make([]wire.Message, 0, len(blocks)+1)
	for _, block := range blocks {
		msgs = append(msgs, block.Msg)
	}
	written := make(chan struct{})
	go func() {
		defer close(written)
		_ = l.send(append(msgs, wire.NewMsgPing(0))...) // if this fails, so does the read
	}()
	err = l.await(wire.CmdPong, refused)
	_ = conn.Close()
	<-written
	return err
}

func refused(reject *wire.MsgReject) error {
	return fmt.Errorf("%s %v rejected: %s", reject.Cmd, reject.Hash, reject.Reason)
}
