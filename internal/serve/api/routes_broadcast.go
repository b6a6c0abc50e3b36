package api

import (
	"context"

	"github.com/spvnode/spvnode"
)

type broadcastBackend interface {
	Finalize(ctx context.Context, request spvnode.SendRequest) (spvnode.SignedTx, error)
	Send(ctx context.Context, request spvnode.SendRequest) (spvnode.Sent, error)
	Broadcast(raw []byte) (txid string, err error)
	BroadcastPSBT(psbts ...[]byte) (txid string, err error)
	Delivery(txid string) (spvnode.Delivery, error)
	Abandon(txid string) error
}

var broadcastOperations = []anyOperation{finalize, broadcast, getDelivery, abandon}

// A broadcastBody has a transaction, signed copies of a PSBT, or both.
type broadcastBody struct {
	Hex          hexBytes `json:"hex,omitzero"`
	PSBTs        [][]byte `json:"psbts,omitzero"`
	AllowHighFee bool     `json:"allow_high_fee,omitzero"`
	Strict       bool     `json:"strict,omitzero"`
}

func (broadcastBody) holdsPSBTs() {}

func newBroadcastBody(r spvnode.SendRequest) broadcastBody {
	return broadcastBody{Hex: r.Tx, PSBTs: r.PSBTs, AllowHighFee: r.AllowHighFee, Strict: r.Strict}
}

func (b broadcastBody) request() spvnode.SendRequest {
	return spvnode.SendRequest{Tx: b.Hex, PSBTs: b.PSBTs, AllowHighFee: b.AllowHighFee, Strict: b.Strict}
}

var finalize = operation[none, broadcastBody, spvnode.SignedTx]{
	name:    "finalize",
	method:  post,
	path:    "/v1/psbt/finalize",
	summary: "Check what signers returned, and get the finished transaction without sending it",
	scope:   scopeRead,
	maxBody: psbtBody,
	queue:   queuePSBTs,
	serve: func(r *request, _ none, body broadcastBody) (spvnode.SignedTx, error) {
		return r.node.Finalize(r.Context(), body.request())
	},
}

// Finalize is [spvnode.Node.Finalize].
func (c *Client) Finalize(ctx context.Context, request spvnode.SendRequest) (spvnode.SignedTx, error) {
	return finalize.call(ctx, c, none{}, newBroadcastBody(request))
}

var broadcast = operation[none, broadcastBody, spvnode.Sent]{
	name:    "broadcast",
	method:  post,
	path:    "/v1/broadcast",
	summary: "Send a signed transaction, or signed copies of one PSBT, to peers",
	scope:   scopeAll,
	maxBody: psbtBody,
	serve: func(r *request, _ none, body broadcastBody) (spvnode.Sent, error) {
		return r.node.Send(r.Context(), body.request())
	},
}

// Send is [spvnode.Node.Send].
func (c *Client) Send(ctx context.Context, request spvnode.SendRequest) (spvnode.Sent, error) {
	return broadcast.call(ctx, c, none{}, newBroadcastBody(request))
}

// Broadcast is [spvnode.Node.Broadcast].
func (c *Client) Broadcast(raw []byte) (txid string, err error) {
	sent, err := broadcast.post(c, broadcastBody{Hex: raw})
	return sent.TxID, err
}

// BroadcastPSBT is [spvnode.Node.BroadcastPSBT].
func (c *Client) BroadcastPSBT(psbts ...[]byte) (txid string, err error) {
	neverNil := append([][]byte{}, psbts...)
	sent, err := broadcast.post(c, broadcastBody{PSBTs: neverNil})
	return sent.TxID, err
}

var getDelivery = operation[txidQuery, none, spvnode.Delivery]{
	name:    "getDelivery",
	method:  get,
	path:    "/v1/delivery",
	summary: "See how far a broadcast has come; only taken shows that a peer accepted it",
	scope:   scopeRead,
	serve:   func(r *request, q txidQuery, _ none) (spvnode.Delivery, error) { return r.node.Delivery(q.TxID) },
}

// Delivery is [spvnode.Node.Delivery].
func (c *Client) Delivery(txid string) (spvnode.Delivery, error) {
	return getDelivery.get(c, txidQuery{TxID: txid})
}

var abandon = operation[none, txidBody, none]{
	name:    "abandon",
	method:  post,
	path:    "/v1/broadcast/abandon",
	summary: "Forget an unconfirmed transaction; peers that took it may still mine it",
	scope:   scopeAll,
	serve:   func(r *request, _ none, body txidBody) (none, error) { return none{}, r.node.Abandon(body.TxID) },
}

// Abandon is [spvnode.Node.Abandon].
func (c *Client) Abandon(txid string) error {
	_, err := abandon.post(c, txidBody{TxID: txid})
	return err
}
