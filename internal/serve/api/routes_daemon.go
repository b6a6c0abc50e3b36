package api

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/spvnode/spvnode"
)

// These are about the daemon itself, so they have no part in [Backend].
var daemonOperations = []anyOperation{getHello, getHealth, getMetrics, getOpenAPI, releaseStore}

type helloQuery struct {
	Challenge string `query:"challenge" doc:"any text, new for each request"`
	TokenID   string `query:"token_id" doc:"the first 16 hex digits of the SHA-256 of a named token"`
}

type hello struct {
	Version   string `json:"version"`
	Proof     string `json:"proof"`
	Transient bool   `json:"transient,omitempty"`

	// With a token_id that is known. The proof covers the URL, so that a program on
	// another port cannot pass this daemon's answer on as its own.
	URL        string `json:"url,omitempty"`
	TokenProof string `json:"token_proof,omitempty"`
}

var getHello = operation[helloQuery, none, hello]{
	name:    "getHello",
	method:  get,
	path:    "/v1/hello",
	summary: "Get the version, and proof that this daemon knows the cookie or a token",
	scope:   scopePublic,
	serve: func(r *request, q helloQuery, _ none) (hello, error) {
		s := r.server
		greeting := hello{Version: spvnode.Version, Proof: prove([]byte(s.cookie), q.Challenge), Transient: s.Transient}
		if q.TokenID == "" {
			return greeting, nil
		}
		key, err := s.tokens.Hash(q.TokenID)
		if key != nil {
			greeting.URL = s.url
			greeting.TokenProof = prove(key, s.url+" "+q.Challenge)
		}
		return greeting, err
	},
}

// CheckHealth returns nil while a node is running, is synced and has a peer. Its
// error tells nothing about wallets.
func CheckHealth(status spvnode.Status) error {
	switch {
	case !status.Running:
		return errors.New("the node is not running")
	case len(status.Peers) == 0:
		return errors.New("the node has no peer")
	case !status.Synced:
		return errors.New("the node is not synced")
	}
	return nil
}

type health struct {
	Status string `json:"status"`
}

var getHealth = operation[none, none, health]{
	name:    "getHealth",
	method:  get,
	path:    "/healthz",
	summary: "Answer with 200 while the node is synced and has a peer, and else with 503",
	scope:   scopePublic,
	serve: func(r *request, _, _ none) (health, error) {
		status, err := r.node.Status()
		if err != nil {
			return health{}, failf(kindUnavailable, "the node has failed")
		}
		if err := CheckHealth(status); err != nil {
			return health{}, failf(kindUnavailable, "%v", err)
		}
		return health{Status: "ok"}, nil
	},
}

var getMetrics = operation[none, none, raw]{
	name:        "getMetrics",
	method:      get,
	path:        "/metrics",
	summary:     "Get Prometheus metrics",
	scope:       scopeMetrics,
	contentType: "text/plain",
	serve: func(r *request, _, _ none) (raw, error) {
		return func(w http.ResponseWriter) { r.server.metrics.ServeHTTP(w, r.Request) }, nil
	},
}

var getOpenAPI = operation[none, none, raw]{
	name:        "getOpenAPI",
	method:      get,
	path:        "/openapi.json",
	summary:     "Get the OpenAPI description of every route",
	scope:       scopePublic,
	contentType: jsonType,
	serve: func(r *request, _, _ none) (raw, error) {
		text, err := json.MarshalIndent(describeAPI(r.server.routes), "", "  ")
		return rawBytes(append(text, '\n')), err
	},
}

var releaseStore = operation[none, none, none]{
	name:    "releaseStore",
	method:  post,
	path:    "/v1/release",
	summary: "Ask a `spvnode wait` that holds the store to leave it to a daemon; a daemon refuses",
	scope:   scopeAll,
	serve: func(r *request, _, _ none) (none, error) {
		if r.server.Release == nil {
			return none{}, failf(kindLocked, "this process keeps the store until it ends")
		}
		r.server.Release()
		return none{}, nil
	},
}

// RequestStore asks a transient daemon to release the store; see [Config.Release].
// The error is [spvnode.ErrLocked] if it will not.
func (c *Client) RequestStore() error {
	_, err := releaseStore.post(c, none{})
	return err
}
