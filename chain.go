package spvnode

import (
	"bytes"
	"context"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/node"
)

// A BlockHeader is a block's header with its hash and height.
type BlockHeader struct {
	wire.BlockHeader
	Hash   chainhash.Hash
	Height int32
}

func blockHeader(h node.Header) BlockHeader { return BlockHeader(h) }

// BestBlock returns the tip of the best chain. Like all calls about the chain that need
// peers, it waits until [Node.Run] is under way and its peers confirm that tip, or until
// ctx ends. [Node.Status] tells the stored tip at once.
func (n *Node) BestBlock(ctx context.Context) (BlockHeader, error) {
	header, err := n.engine.BestBlock(ctx)
	return blockHeader(header), err
}

// HeaderAt returns the best chain's header at a height. One that is stored needs no peer,
// once a checkpoint or the network's minimum work shows that it is not made up. One below
// the checkpoint at which the stored chain begins is fetched. Above the tip that peers
// confirm, the error is [ErrNotFound].
func (n *Node) HeaderAt(ctx context.Context, height int32) (BlockHeader, error) {
	header, err := n.engine.HeaderAt(ctx, height)
	return blockHeader(header), err
}

// HeaderOf returns the header of a block of the best chain, or [ErrNotFound]. It is quick
// for a recent block, and for one that the node has lately told of. For others it reads
// back from the tip, and it fetches all older headers before it gives up.
func (n *Node) HeaderOf(ctx context.Context, hash chainhash.Hash) (BlockHeader, error) {
	header, err := n.engine.HeaderOf(ctx, hash)
	return blockHeader(header), err
}

// Block fetches a block of the best chain with its witnesses, and checks both against its
// header. The error is [ErrNotFound] for any other block, and [ErrUnserved] if every
// named peer has pruned it or leaves out its witnesses. Blocks are cached for two minutes.
// The caller may change the result.
func (n *Node) Block(ctx context.Context, hash chainhash.Hash) (*wire.MsgBlock, error) {
	block, err := n.engine.Block(ctx, hash)
	if err != nil {
		return nil, err
	}
	return block.Copy(), nil
}

// CompactFilter fetches the basic filter (BIP158) of a block of the best chain, as it is
// sent: the number of entries, and then the entries. As many peers as
// [SyncOptions.CrossCheck] asks for must give the same one. If they differ, the block
// decides, and those whom it proves wrong are banned. The errors are those of [Node.Block].
//
// Each call takes a round trip. To look through many blocks, use [Node.Search].
func (n *Node) CompactFilter(ctx context.Context, hash chainhash.Hash) ([]byte, error) {
	filter, err := n.engine.CompactFilter(ctx, hash)
	return bytes.Clone(filter), err
}

// AddPeer names one more peer, as HOST[:PORT], until [Node.Run] returns. It does not wait
// for the connection. If peers are being discovered, that goes on.
func (n *Node) AddPeer(ctx context.Context, addr string) error { return n.engine.AddPeer(ctx, addr) }

// DropPeer disconnects the peer at an address. A named one is not dialled again, and a
// discovered one not for ten minutes.
func (n *Node) DropPeer(ctx context.Context, addr string) error { return n.engine.DropPeer(ctx, addr) }

// BanPeer treats a peer as one that was caught lying. It is not used again until
// [Node.Run] returns, nor discovered for a day, and the wallets' blocks that it answered
// for are asked of others.
func (n *Node) BanPeer(ctx context.Context, addr string) error { return n.engine.BanPeer(ctx, addr) }
