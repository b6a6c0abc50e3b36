package api

import (
	"context"
	"crypto/subtle"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/spvnode/spvnode/internal/serve/token"
)

// A scope is what an operation needs of a token. Each includes those before it.
type scope = token.Scope

const (
	scopePublic  scope = "public" // needs no token
	scopeMetrics       = token.Metrics
	scopeRead          = token.Read
	scopeOrders        = token.Orders
	scopeAll           = token.All
)

// bearerOf returns the token that a request carries, or nothing.
func bearerOf(r *http.Request) string {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return secret
}

// scopeOf returns what the cookie or a named token may do, and else scopePublic.
func (s *Server) scopeOf(secret string) (scope, error) {
	if subtle.ConstantTimeCompare([]byte(secret), []byte(s.cookie)) == 1 {
		return scopeAll, nil
	}
	found, err := s.tokens.Find(secret)
	if found == nil {
		return scopePublic, err
	}
	return found.Scope, nil
}

func errUnauthorized(w http.ResponseWriter) error {
	w.Header().Set("WWW-Authenticate", `Bearer realm="spvnode"`)
	return failf(kindUnauthorized, "the token is missing, wrong or revoked: send `Authorization: Bearer TOKEN` with one "+
		"from `spvnode token new`, or with the contents of %s in the network's folder, which change at each start", cookieFile)
}

func errOutOfScope(w http.ResponseWriter, rt route, granted scope) error {
	w.Header().Set("WWW-Authenticate", `Bearer realm="spvnode", error="insufficient_scope"`)
	return failf(kindForbidden, "this token has the scope %s, and %s %s needs %s: make one with `spvnode token new`",
		granted, rt.method, rt.path, rt.scope)
}

// openRequests are those under way, so that revoking a token can end its streams and
// waits. The zero value is ready.
type openRequests struct {
	mu   sync.Mutex
	open map[*openRequest]struct{}
}

type openRequest struct {
	secret string
	cancel context.CancelFunc
}

// add returns the context for a request, and the function to call when it is over.
func (o *openRequests) add(ctx context.Context, secret string) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	r := &openRequest{secret: secret, cancel: cancel}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.open == nil {
		o.open = make(map[*openRequest]struct{})
	}
	o.open[r] = struct{}{}
	return ctx, func() {
		cancel()
		o.mu.Lock()
		defer o.mu.Unlock()
		delete(o.open, r)
	}
}

func (o *openRequests) all() []*openRequest {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Collect(maps.Keys(o.open))
}

// endRevokedRequests cancels the requests whose tokens are no longer valid.
func (s *Server) endRevokedRequests() {
	for _, r := range s.requests.all() {
		granted, _ := s.scopeOf(r.secret) // a token that cannot be checked is not valid
		if r.secret != "" && granted == scopePublic {
			r.cancel()
		}
	}
}
