package testnet

import (
	"bufio"
	"bytes"
	"context"
	"errors"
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
	blocks, pending := chain.tree.Blocks()[1+n.fed[chain]:], chain.mempool()
	chain.mu.Unlock()

	taken, err := load(blocks)
	if n.fed[chain] += taken; err != nil {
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
		if err := l.await(wire.CmdPong, func(*wire.MsgReject) error { listening = true; return nil }); err != nil {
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

// link carries Bitcoin messages over the v1 transport. One goroutine may read
// while another writes.
type link struct {
	reader  *bufio.Reader
	writer  *bufio.Writer
	network wire.BitcoinNet
}

func newLink(conn net.Conn, network wire.BitcoinNet) *link {
	const buffer = 64 << 10
	return &link{bufio.NewReaderSize(conn, buffer), bufio.NewWriterSize(conn, buffer), network}
}

// speaksV1 waits for the first bytes, and reports whether they name a command,
// which a BIP324 key does not.
func (l *link) speaksV1() bool {
	const magicSize = 4
	start, err := l.reader.Peek(magicSize + wire.CommandSize)
	return err == nil && len(bytes.Trim(start[magicSize:], "abcdefghijklmnopqrstuvwxyz0123456789\x00")) == 0
}

// read returns the next message of a known type.
func (l *link) read() (wire.Message, error) {
	for {
		_, msg, _, err := wire.ReadMessageWithEncodingN(l.reader, wire.ProtocolVersion, l.network, wire.WitnessEncoding)
		if !errors.Is(err, wire.ErrUnknownMessage) {
			return msg, err
		}
	}
}

func (l *link) queue(msg wire.Message) error {
	_, err := wire.WriteMessageWithEncodingN(l.writer, msg, wire.ProtocolVersion, l.network, wire.WitnessEncoding)
	return err
}

func (l *link) send(msgs ...wire.Message) error {
	for _, msg := range msgs {
		if err := l.queue(msg); err != nil {
			return err
		}
	}
	return l.writer.Flush()
}

// await reads up to a message with the given command.
func (l *link) await(command string, onReject func(*wire.MsgReject) error) error {
	for {
		msg, err := l.read()
		if err != nil || msg.Command() == command {
			return err
		}
		if reject, ok := msg.(*wire.MsgReject); ok {
			if err := onReject(reject); err != nil {
				return err
			}
		}
	}
}

// introduce shakes hands as a client that serves no blocks and wants no relay.
func (l *link) introduce() error {
	version := wire.NewMsgVersion(&wire.NetAddress{}, &wire.NetAddress{}, 1, 0)
	version.DisableRelayTx = true
	version.Services = wire.SFNodeWitness // or btcd cannot read the witnesses it is sent
	if err := l.send(version); err != nil {
		return err
	}
	if err := l.await(wire.CmdVerAck, refused); err != nil {
		return err
	}
	return l.send(wire.NewMsgVerAck())
}
