package api

import (
	"context"
	"net/http"

	"github.com/spvnode/spvnode"
)

type psbtsBody struct {
	PSBTs [][]byte `json:"psbts"`
}

// A broadcastBody has a transaction, signed copies of a PSBT, or both.
type broadcastBody struct {
	Hex hexBytes `json:"hex"`
	psbtsBody
}

func (s *Server) spend(r *request) (spvnode.PSBT, error) {
	body, err := readObject[spvnode.SpendRequest](r)
	if err != nil {
		return spvnode.PSBT{}, err
	}
	return s.node.DraftSpend(r.Context(), body)
}

func (s *Server) bump(r *request) (spvnode.PSBT, error) {
	body, err := readObject[spvnode.BumpRequest](r)
	if err != nil {
		return spvnode.PSBT{}, err
	}
	return s.node.DraftBump(r.Context(), body)
}

func (s *Server) explainPSBT(r *request) (spvnode.PSBT, error) {
	body, err := readObject[psbtsBody](r)
	if err != nil {
		return spvnode.PSBT{}, err
	}
	return s.node.ExplainPSBT(body.PSBTs...)
}

func (s *Server) fees(r *request) (spvnode.Fees, error) { return s.node.Fees(r.Context()) }

func (s *Server) broadcast(r *request) (reply txidBody, err error) {
	body, err := readObject[broadcastBody](r)
	switch {
	case err != nil:
	case body.PSBTs == nil:
		reply.TxID, err = s.node.Broadcast(body.Hex)
	case body.Hex == nil:
		reply.TxID, err = s.node.BroadcastPSBT(body.PSBTs...)
	default:
		reply.TxID, err = s.node.BroadcastPSBT(append(body.PSBTs, body.Hex)...)
	}
	return reply, err
}

// DraftSpend is [spvnode.Node.DraftSpend].
func (c *Client) DraftSpend(ctx context.Context, request spvnode.SpendRequest) (spvnode.PSBT, error) {
	return post[spvnode.PSBT](ctx, c, "/v1/spend", request)
}

// DraftBump is [spvnode.Node.DraftBump].
func (c *Client) DraftBump(ctx context.Context, request spvnode.BumpRequest) (spvnode.PSBT, error) {
	return post[spvnode.PSBT](ctx, c, "/v1/bump", request)
}

// ExplainPSBT is [spvnode.Node.ExplainPSBT].
func (c *Client) ExplainPSBT(psbts ...[]byte) (spvnode.PSBT, error) {
	return post[spvnode.PSBT](context.Background(), c, "/v1/psbt/show", psbtsBody{listOf(psbts)})
}

// BroadcastPSBT is [spvnode.Node.BroadcastPSBT].
func (c *Client) BroadcastPSBT(psbts ...[]byte) (txid string, err error) {
	body, err := post[txidBody](context.Background(), c, "/v1/broadcast", psbtsBody{listOf(psbts)})
	return body.TxID, err
}

// KnownFees is [spvnode.Node.KnownFees].
func (c *Client) KnownFees() (spvnode.Fees, error) { return get[spvnode.Fees](c, "/v1/fees/known") }

// Fees is [spvnode.Node.Fees].
func (c *Client) Fees(ctx context.Context) (spvnode.Fees, error) {
	return call[spvnode.Fees](ctx, c, http.MethodGet, "/v1/fees", nil)
}
