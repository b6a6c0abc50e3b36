package api

import "github.com/spvnode/spvnode"

type draftsBackend interface {
	Drafts(name string) ([]spvnode.Draft, error)
	DropDrafts(ids ...string) error
	Freeze(items ...string) error
	Unfreeze(items ...string) error
}

var listDrafts = operation[walletQuery, none, []spvnode.Draft]{
	name:    "listDrafts",
	method:  get,
	path:    "/v1/drafts",
	summary: "List the PSBTs that were built and not sent",
	scope:   scopeRead,
	serve:   func(r *request, q walletQuery, _ none) ([]spvnode.Draft, error) { return r.node.Drafts(q.Wallet) },
}

// Drafts is [spvnode.Node.Drafts].
func (c *Client) Drafts(name string) ([]spvnode.Draft, error) {
	return listDrafts.get(c, walletQuery{Wallet: name})
}

type draftIDsBody struct {
	IDs []string `json:"ids"`
}

var dropDrafts = operation[none, draftIDsBody, none]{
	name:    "dropDrafts",
	method:  post,
	path:    "/v1/drafts/drop",
	summary: "Forget unsent drafts",
	scope:   scopeAll,
	serve: func(r *request, _ none, body draftIDsBody) (none, error) {
		return none{}, r.node.DropDrafts(body.IDs...)
	},
}

// DropDrafts is [spvnode.Node.DropDrafts].
func (c *Client) DropDrafts(ids ...string) error {
	_, err := dropDrafts.post(c, draftIDsBody{IDs: ids})
	return err
}

// A freezeBody has coins, as TXID:INDEX, and addresses.
type freezeBody struct {
	Items []string `json:"items"`
}

var freeze = operation[none, freezeBody, none]{
	name:    "freeze",
	method:  post,
	path:    "/v1/freeze",
	summary: "Keep coins, given as TXID:INDEX, and addresses out of new payments",
	scope:   scopeAll,
	maxBody: largeBody,
	serve:   func(r *request, _ none, body freezeBody) (none, error) { return none{}, r.node.Freeze(body.Items...) },
}

// Freeze is [spvnode.Node.Freeze].
func (c *Client) Freeze(items ...string) error {
	_, err := freeze.post(c, freezeBody{Items: items})
	return err
}

var unfreeze = operation[none, freezeBody, none]{
	name:    "unfreeze",
	method:  post,
	path:    "/v1/unfreeze",
	summary: "Let frozen coins and addresses be spent again",
	scope:   scopeAll,
	maxBody: largeBody,
	serve:   func(r *request, _ none, body freezeBody) (none, error) { return none{}, r.node.Unfreeze(body.Items...) },
}

// Unfreeze is [spvnode.Node.Unfreeze].
func (c *Client) Unfreeze(items ...string) error {
	_, err := unfreeze.post(c, freezeBody{Items: items})
	return err
}
