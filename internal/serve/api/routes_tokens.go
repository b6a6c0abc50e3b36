package api

import "github.com/spvnode/spvnode/internal/serve/token"

// A TokenBackend keeps named tokens, in this process or behind a daemon.
type TokenBackend interface {
	NewToken(name string, scope token.Scope) (token.Issued, error)
	Tokens() ([]token.Token, error)
	RevokeToken(name string) error
}

var (
	_ TokenBackend = token.Store{}
	_ TokenBackend = (*Client)(nil)
)

var tokenOperations = []anyOperation{newToken, newPageToken, listTokens, revokeToken}

type tokenRequest struct {
	Name  string      `json:"name"`
	Scope token.Scope `json:"scope"`
}

var newToken = operation[none, tokenRequest, token.Issued]{
	name:    "newToken",
	method:  post,
	path:    "/v1/tokens",
	summary: "Make a token that outlasts restarts, with the scope metrics, read, orders or all",
	scope:   scopeAll,
	serve: func(r *request, _ none, body tokenRequest) (token.Issued, error) {
		return r.server.tokens.NewToken(body.Name, body.Scope)
	},
}

// NewToken is [token.Store.NewToken].
func (c *Client) NewToken(name string, scope token.Scope) (token.Issued, error) {
	return newToken.post(c, tokenRequest{Name: name, Scope: scope})
}

var newPageToken = operation[none, none, token.Issued]{
	name:    "newPageToken",
	method:  post,
	path:    "/v1/tokens/page",
	summary: "Make the token that an open status page keeps in place of the cookie",
	scope:   scopeAll,
	serve: func(r *request, _, _ none) (token.Issued, error) {
		defer r.server.endRevokedRequests()
		return r.server.tokens.NewPageToken()
	},
}

var listTokens = operation[none, none, []token.Token]{
	name:    "listTokens",
	method:  get,
	path:    "/v1/tokens",
	summary: "List the tokens, without their secrets",
	scope:   scopeAll,
	serve:   func(r *request, _, _ none) ([]token.Token, error) { return r.server.tokens.Tokens() },
}

// Tokens is [token.Store.Tokens].
func (c *Client) Tokens() ([]token.Token, error) { return listTokens.get(c, none{}) }

type nameBody struct {
	Name string `json:"name"`
}

var revokeToken = operation[none, nameBody, none]{
	name:    "revokeToken",
	method:  post,
	path:    "/v1/tokens/revoke",
	summary: "Revoke a token, and end its open requests",
	scope:   scopeAll,
	serve: func(r *request, _ none, body nameBody) (none, error) {
		defer r.server.endRevokedRequests()
		return none{}, r.server.tokens.RevokeToken(body.Name)
	},
}

// RevokeToken is [token.Store.RevokeToken].
func (c *Client) RevokeToken(name string) error {
	_, err := revokeToken.post(c, nameBody{Name: name})
	return err
}
