package api

import (
	"net/http"

	"github.com/spvnode/spvnode"
)

// These are about the daemon itself, so they have no part in [Backend].
var daemonOperations = []anyOperation{getHello, getMetrics}

type helloQuery struct {
	Challenge string `query:"challenge" doc:"any text, new for each request"`
}

type hello struct {
	Version   string `json:"version"`
	Proof     string `json:"proof"`
	Transient bool   `json:"transient,omitempty"`
}

var getHello = operation[helloQuery, none, hello]{
	name:    "getHello",
	method:  get,
	path:    "/v1/hello",
	summary: "Get the version, and proof that this is the daemon that wrote the cookie",
	scope:   scopePublic,
	serve: func(r *request, q helloQuery, _ none) (hello, error) {
		proof := proveToken(r.server.token, q.Challenge)
		return hello{Version: spvnode.Version, Proof: proof, Transient: r.server.transient}, nil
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
