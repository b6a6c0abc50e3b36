package api

import "github.com/spvnode/spvnode"

type proofBackend interface {
	Proof(txid string) ([]byte, error)
	VerifyProof(proof []byte) (spvnode.Proven, error)
}

var proofOperations = []anyOperation{getProof, verifyProof}

var getProof = operation[txidQuery, none, hexBody]{
	name:    "getProof",
	method:  get,
	path:    "/v1/proof",
	summary: "Get the proof that a transaction is in its block, in the form of gettxoutproof",
	scope:   scopeRead,
	serve: func(r *request, q txidQuery, _ none) (hexBody, error) {
		proof, err := r.node.Proof(q.TxID)
		return hexBody{Hex: proof}, err
	},
}

// Proof is [spvnode.Node.Proof].
func (c *Client) Proof(txid string) ([]byte, error) {
	proof, err := getProof.get(c, txidQuery{TxID: txid})
	return proof.Hex, err
}

var verifyProof = operation[none, hexBody, spvnode.Proven]{
	name:    "verifyProof",
	method:  post,
	path:    "/v1/proof/verify",
	summary: "Check a proof against the best chain",
	scope:   scopeRead,
	maxBody: largeBody,
	serve:   func(r *request, _ none, body hexBody) (spvnode.Proven, error) { return r.node.VerifyProof(body.Hex) },
}

// VerifyProof is [spvnode.Node.VerifyProof].
func (c *Client) VerifyProof(proof []byte) (spvnode.Proven, error) {
	return verifyProof.post(c, hexBody{Hex: proof})
}
