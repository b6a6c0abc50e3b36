package testnet

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const rpcUser = "testnet"

// These are JSON-RPC's. btcd's own client is not used: it cannot be cancelled, and
// retries for minutes when the node is gone.
type (
	rpcRequest struct {
		Version string `json:"jsonrpc"`
		ID      int    `json:"id"`
		Method  string `json:"method"`
		Params  []any  `json:"params"`
	}
	rpcReply[Result any] struct {
		Result Result
		Error  *struct{ Message string }
	}
)

func newRequest(method string, params ...any) rpcRequest {
	return rpcRequest{Version: "1.0", ID: 1, Method: method, Params: append([]any{}, params...)}
}

func call[Result any](ctx context.Context, n *fullNode, method string, params ...any) (Result, error) {
	reply, err := post[rpcReply[Result]](ctx, n, newRequest(method, params...))
	if err == nil && reply.Error != nil {
		err = errors.New(reply.Error.Message)
	}
	if err != nil {
		err = fmt.Errorf("%s %s: %w", n.name, method, err)
	}
	return reply.Result, err
}

// post sends one request, or a list of them.
func post[Reply any, Request rpcRequest | []rpcRequest](
	ctx context.Context, n *fullNode, request Request,
) (reply Reply, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return reply, err
	}
	posting, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+n.rpcAddr, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	posting.SetBasicAuth(rpcUser, n.password)
	response, err := n.rpc.Do(posting)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&reply); err != nil {
		return reply, fmt.Errorf("%s: %w", response.Status, err)
	}
	return reply, nil
}

func toHex(serialize func(io.Writer) error) string {
	var text strings.Builder
	_ = serialize(hex.NewEncoder(&text)) // a Builder takes everything
	return text.String()
}

// Tip returns the hash and height of the node's best block.
func (n *fullNode) Tip(ctx context.Context) (chainhash.Hash, int32, error) {
	best, err := call[struct {
		BestBlockHash chainhash.Hash
		Blocks        int32
	}](ctx, n, "getblockchaininfo")
	return best.BestBlockHash, best.Blocks, err
}

// Mempool returns the node's unconfirmed transactions, parents first, but not the
// strangers' that a reorg left there.
func (n *fullNode) Mempool(ctx context.Context) ([]*wire.MsgTx, error) {
	ids, err := call[[]string](ctx, n, "getrawmempool")
	if err != nil {
		return nil, err
	}
	slices.Sort(ids)
	var txs, ordered []*wire.MsgTx
	waiting := map[chainhash.Hash]*wire.MsgTx{}
	for _, id := range ids {
		raw, err := call[string](ctx, n, "getrawtransaction", id)
		if err != nil {
			return nil, err
		}
		tx := &wire.MsgTx{}
		if err := tx.Deserialize(hex.NewDecoder(strings.NewReader(raw))); err != nil {
			return nil, fmt.Errorf("%s's transaction %s: %w", n.name, id, err)
		}
		if !isStrangersTx(tx) {
			txs = append(txs, tx)
			waiting[tx.TxHash()] = tx
		}
	}
	var place func(chainhash.Hash)
	place = func(id chainhash.Hash) {
		if tx := waiting[id]; tx != nil {
			delete(waiting, id)
			for _, in := range tx.TxIn {
				place(in.PreviousOutPoint.Hash)
			}
			ordered = append(ordered, tx)
		}
	}
	for _, tx := range txs {
		place(tx.TxHash())
	}
	return ordered, nil
}

func (n *fullNode) mineMempool(
	ctx context.Context, chain *Chain, sync func(context.Context, *Chain) error,
) (*wire.MsgBlock, error) {
	if err := sync(ctx, chain); err != nil {
		return nil, err
	}
	txs, err := n.Mempool(ctx)
	if err != nil {
		return nil, err
	}
	block := chain.Mine(txs...)
	return block, sync(ctx, chain)
}
