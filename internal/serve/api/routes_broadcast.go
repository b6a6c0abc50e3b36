package api

import "github.com/spvnode/spvnode"

type broadcastBackend interface {
	Broadcast(raw []byte) (txid string, err error)
	BroadcastPSBT(psbts ...[]byte) (txid string, err error)
	Delivery(txid string) (spvnode.Delivery, error)
	Abandon(txid string) error
}

var broadcastOperations = []anyOperation{broadcast, getDelivery, abandon}

// A broadcastBody has a transaction, signed copies of a PSBT, or both.
type broadcastBody struct {
	Hex   hexBytes `json:"hex,omitzero"`
	PSBTs [][]byte `json:"psbts,omitzero"`
}

var broadcast = operation[none, broadcastBody, txidBody]{
	name:    "broadcast",
	method:  post,
	path:    "/v1/broadcast",
	summary: "Send a signed transaction, or signed copies of one PSBT, to peers",
	scope:   scopeAll,
	maxBody: largeBody,
	serve: func(r *request, _ none, body broadcastBody) (sent txidBody, err error) {
		switch {
		case body.PSBTs == nil:
			sent.TxID, err = r.node.Broadcast(body.Hex)
		case body.Hex == nil:
			sent.TxID, err = r.node.BroadcastPSBT(body.PSBTs...)
		default:
			sent.TxID, err = r.node.BroadcastPSBT(append(body.PSBTs, body.Hex)...)
		}
		return sent, err
	},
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
