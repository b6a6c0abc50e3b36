package api

import (
	"context"

	"github.com/spvnode/spvnode"
)

type spendBackend interface {
	DraftSpend(ctx context.Context, request spvnode.SpendRequest) (spvnode.PSBT, error)
	DraftBump(ctx context.Context, request spvnode.BumpRequest) (spvnode.PSBT, error)
	ExplainPSBT(psbts ...[]byte) (spvnode.PSBT, error)
	CombinePSBT(ctx context.Context, psbts ...[]byte) (spvnode.PSBT, error)
	Fees(ctx context.Context) (spvnode.Fees, error)
	KnownFees() (spvnode.Fees, error)
	draftsBackend
}

var spendOperations = []anyOperation{
	draftSpend, draftBump, explainPSBT, combinePSBT, getFees, getKnownFees, listDrafts, dropDrafts, freeze, unfreeze,
}

var draftSpend = operation[none, spvnode.SpendRequest, spvnode.PSBT]{
	name:    "draftSpend",
	method:  post,
	path:    "/v1/spend",
	summary: "Build an unsigned payment, as a PSBT",
	scope:   scopeAll,
	maxBody: largeBody,
	serve: func(r *request, _ none, body spvnode.SpendRequest) (spvnode.PSBT, error) {
		return r.node.DraftSpend(r.Context(), body)
	},
}

// DraftSpend is [spvnode.Node.DraftSpend].
func (c *Client) DraftSpend(ctx context.Context, request spvnode.SpendRequest) (spvnode.PSBT, error) {
	return draftSpend.call(ctx, c, none{}, request)
}

var draftBump = operation[none, spvnode.BumpRequest, spvnode.PSBT]{
	name:    "draftBump",
	method:  post,
	path:    "/v1/bump",
	summary: "Build a PSBT that speeds up or cancels an unconfirmed transaction",
	scope:   scopeAll,
	serve: func(r *request, _ none, body spvnode.BumpRequest) (spvnode.PSBT, error) {
		return r.node.DraftBump(r.Context(), body)
	},
}

// DraftBump is [spvnode.Node.DraftBump].
func (c *Client) DraftBump(ctx context.Context, request spvnode.BumpRequest) (spvnode.PSBT, error) {
	return draftBump.call(ctx, c, none{}, request)
}

type psbtsBody struct {
	PSBTs [][]byte `json:"psbts"`
}

func (psbtsBody) holdsPSBTs() {}

var explainPSBT = operation[none, psbtsBody, spvnode.PSBT]{
	name:    "explainPSBT",
	method:  post,
	path:    "/v1/psbt/show",
	summary: "Say what a PSBT pays and whose signatures it lacks",
	scope:   scopeRead,
	maxBody: psbtBody,
	queue:   queuePSBTs,
	serve: func(r *request, _ none, body psbtsBody) (spvnode.PSBT, error) {
		// Unlike ExplainPSBT, this ends when the client hangs up.
		explained, err := r.node.CombinePSBT(r.Context(), body.PSBTs...)
		explained.PSBT = nil
		return explained, err
	},
}

// ExplainPSBT is [spvnode.Node.ExplainPSBT].
func (c *Client) ExplainPSBT(psbts ...[]byte) (spvnode.PSBT, error) {
	return explainPSBT.post(c, psbtsBody{PSBTs: psbts})
}

var combinePSBT = operation[none, psbtsBody, spvnode.PSBT]{
	name:    "combinePSBT",
	method:  post,
	path:    "/v1/psbt/combine",
	summary: "Merge signed copies of one PSBT into one",
	scope:   scopeRead,
	maxBody: psbtBody,
	queue:   queuePSBTs,
	serve: func(r *request, _ none, body psbtsBody) (spvnode.PSBT, error) {
		return r.node.CombinePSBT(r.Context(), body.PSBTs...)
	},
}

// CombinePSBT is [spvnode.Node.CombinePSBT].
func (c *Client) CombinePSBT(ctx context.Context, psbts ...[]byte) (spvnode.PSBT, error) {
	return combinePSBT.call(ctx, c, none{}, psbtsBody{PSBTs: psbts})
}

var getFees = operation[none, none, spvnode.Fees]{
	name:    "getFees",
	method:  get,
	path:    "/v1/fees",
	summary: "Estimate fee rates, downloading recent blocks if need be",
	scope:   scopeRead,
	serve:   func(r *request, _, _ none) (spvnode.Fees, error) { return r.node.Fees(r.Context()) },
}

// Fees is [spvnode.Node.Fees].
func (c *Client) Fees(ctx context.Context) (spvnode.Fees, error) {
	return getFees.call(ctx, c, none{}, none{})
}

var getKnownFees = operation[none, none, spvnode.Fees]{
	name:    "getKnownFees",
	method:  get,
	path:    "/v1/fees/known",
	summary: "Estimate fee rates without downloading anything",
	scope:   scopeRead,
	serve:   func(r *request, _, _ none) (spvnode.Fees, error) { return r.node.KnownFees() },
}

// KnownFees is [spvnode.Node.KnownFees].
func (c *Client) KnownFees() (spvnode.Fees, error) { return getKnownFees.get(c, none{}) }
