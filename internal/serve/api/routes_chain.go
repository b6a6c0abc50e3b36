package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
)

type chainBackend interface {
	BestBlock(ctx context.Context) (spvnode.BlockHeader, error)
	HeaderAt(ctx context.Context, height int32) (spvnode.BlockHeader, error)
	HeaderOf(ctx context.Context, hash chainhash.Hash) (spvnode.BlockHeader, error)
	Block(ctx context.Context, hash chainhash.Hash) (*wire.MsgBlock, error)
}

var chainOperations = []anyOperation{getHeader, getBlock}

type blockQuery struct {
	Height  *int32 `query:"height" doc:"the block's height; without this or a hash, the tip"`
	Hash    string `query:"hash" doc:"the block's hash"`
	Timeout int    `query:"timeout" default:"30" doc:"the most seconds to wait for peers, up to 3600"`
}

// A RawBlock is a block, or its header, as it is sent between peers.
type RawBlock struct {
	Hash   string   `json:"hash"`
	Height int32    `json:"height"`
	Hex    hexBytes `json:"hex"`
}

// NewRawBlock serialises the block with that header.
func NewRawBlock(header spvnode.BlockHeader, block *wire.MsgBlock) (RawBlock, error) {
	var raw bytes.Buffer
	err := block.Serialize(&raw)
	return RawBlock{Hash: header.Hash.String(), Height: header.Height, Hex: raw.Bytes()}, err
}

// ParseBlockHash takes nothing but 64 hex digits.
func ParseBlockHash(text string) (chainhash.Hash, error) {
	hash, err := chainhash.NewHashFromStrStrict(text)
	if err != nil {
		return chainhash.Hash{}, fmt.Errorf("%.80q is no block hash, which has 64 hex digits", text)
	}
	return *hash, nil
}

var getHeader = operation[blockQuery, none, RawBlock]{
	name:    "getHeader",
	method:  get,
	path:    "/v1/header",
	summary: "Get the header of a block of the best chain",
	scope:   scopeRead,
	serve: func(r *request, q blockQuery, _ none) (RawBlock, error) {
		return serveBlockQuery(r, q, func(_ context.Context, header spvnode.BlockHeader) (RawBlock, error) {
			var raw bytes.Buffer
			err := header.Serialize(&raw)
			return RawBlock{Hash: header.Hash.String(), Height: header.Height, Hex: raw.Bytes()}, err
		})
	},
}

var getBlock = operation[blockQuery, none, RawBlock]{
	name:    "getBlock",
	method:  get,
	path:    "/v1/block",
	summary: "Fetch a block of the best chain from peers, with its witnesses, and check it",
	scope:   scopeRead,
	serve: func(r *request, q blockQuery, _ none) (RawBlock, error) {
		return serveBlockQuery(r, q, func(ctx context.Context, header spvnode.BlockHeader) (RawBlock, error) {
			block, err := r.node.Block(ctx, header.Hash)
			if err != nil {
				return RawBlock{}, err
			}
			return NewRawBlock(header, block)
		})
	},
}

// serveBlockQuery finds the header that q names, and answers within q's time.
func serveBlockQuery(
	r *request, q blockQuery, answer func(context.Context, spvnode.BlockHeader) (RawBlock, error),
) (RawBlock, error) {
	ctx, timeout, done := r.waitContext(waitOf(q.Timeout), time.Second)
	defer done()

	var result RawBlock
	header, err := q.find(ctx, r.node)
	if err == nil {
		result, err = answer(ctx, header)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return result, failf(kindUnserved, "peers gave no answer within %v", timeout)
	}
	return result, err
}

func (q blockQuery) find(ctx context.Context, node chainBackend) (spvnode.BlockHeader, error) {
	switch {
	case q.Height != nil && q.Hash != "":
		return spvnode.BlockHeader{}, failf(kindInvalid, "give a height or a hash, not both")
	case q.Height != nil:
		return node.HeaderAt(ctx, *q.Height)
	case q.Hash == "":
		return node.BestBlock(ctx)
	}
	hash, err := ParseBlockHash(q.Hash)
	if err != nil {
		return spvnode.BlockHeader{}, invalid(err)
	}
	return node.HeaderOf(ctx, hash)
}

// BestBlock is [spvnode.Node.BestBlock].
func (c *Client) BestBlock(ctx context.Context) (spvnode.BlockHeader, error) {
	return c.header(ctx, blockQuery{})
}

// HeaderAt is [spvnode.Node.HeaderAt].
func (c *Client) HeaderAt(ctx context.Context, height int32) (spvnode.BlockHeader, error) {
	return c.header(ctx, blockQuery{Height: &height})
}

// HeaderOf is [spvnode.Node.HeaderOf].
func (c *Client) HeaderOf(ctx context.Context, hash chainhash.Hash) (spvnode.BlockHeader, error) {
	return c.header(ctx, blockQuery{Hash: hash.String()})
}

func (c *Client) header(ctx context.Context, q blockQuery) (spvnode.BlockHeader, error) {
	q.Timeout = int(longestWait.Seconds()) // ctx decides
	raw, err := getHeader.call(ctx, c, q, none{})
	if err != nil {
		return spvnode.BlockHeader{}, err
	}
	header := spvnode.BlockHeader{Height: raw.Height}
	if err := header.Deserialize(bytes.NewReader(raw.Hex)); err != nil {
		return spvnode.BlockHeader{}, fmt.Errorf("the daemon sent a malformed header: %w", err)
	}
	header.Hash = header.BlockHash()
	return header, nil
}

// Block is [spvnode.Node.Block].
func (c *Client) Block(ctx context.Context, hash chainhash.Hash) (*wire.MsgBlock, error) {
	raw, err := getBlock.call(ctx, c, blockQuery{Hash: hash.String(), Timeout: int(longestWait.Seconds())}, none{})
	if err != nil {
		return nil, err
	}
	var block wire.MsgBlock
	if err := block.Deserialize(bytes.NewReader(raw.Hex)); err != nil {
		return nil, fmt.Errorf("the daemon sent a malformed block: %w", err)
	}
	return &block, nil
}
