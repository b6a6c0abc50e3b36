package api

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spvnode/spvnode"
)

// A request is one that has passed the guard, with the means to answer it.
type request struct {
	*http.Request
	w      http.ResponseWriter
	server *Server
	node   *spvnode.Node
}

func (r *request) pacedBody() io.Reader {
	if r.ContentLength == 0 {
		return http.NoBody
	}
	return &pacedBody{body: r.Body, control: http.NewResponseController(r.w)}
}

// waitContext returns a context that ends after timeout. If too many requests wait already,
// it ends after ifBusy at the latest, or they could take every connection.
func (r *request) waitContext(timeout, ifBusy time.Duration) (ctx context.Context, granted time.Duration, done func()) {
	hasSlot := r.server.waits.tryTake()
	if !hasSlot {
		timeout = min(timeout, ifBusy)
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	return ctx, timeout, func() {
		cancel()
		if hasSlot {
			r.server.waits.release()
		}
	}
}

// serveHTTP does without http.ServeMux, whose refusals are not JSON.
func (s *Server) serveHTTP(unpaced http.ResponseWriter, r *http.Request) {
	w := &pacedWriter{ResponseWriter: unpaced}
	setSecurityHeaders(w.Header())
	if err := s.dispatch(w, r); err != nil {
		writeError(w, err)
	}
}

func (s *Server) dispatch(w http.ResponseWriter, r *http.Request) error {
	// Added before its token is checked, so that no revocation can fall between the two.
	secret := bearerOf(r)
	ctx, done := s.requests.add(r.Context(), secret)
	defer done()
	granted, tokenErr := s.scopeOf(secret)
	if granted == scopePublic {
		w.Header().Set("Connection", "close") // strangers keep no connection idle
	}
	if err := s.checkSite(r); err != nil {
		return err
	}
	if file, ok := s.pageFiles[r.URL.Path]; ok && (r.Method == get || r.Method == http.MethodHead) {
		file.write(w)
		return nil
	}
	rt, found := s.findRoute(r.Method, r.URL.Path)
	switch {
	case rt.scope == scopePublic:
	case tokenErr != nil:
		return failf(kindFailed, "the node has failed, so it cannot check the token: see its log")
	case granted == scopePublic:
		return errUnauthorized(w)
	case !found:
		return s.errNoRoute(w, r.URL.Path)
	case !granted.Includes(rt.scope):
		return errOutOfScope(w, rt, granted)
	}
	return s.serveRoute(rt, w, r.WithContext(ctx))
}

func (s *Server) findRoute(method, path string) (route, bool) {
	for _, rt := range s.routes {
		// Monitors often ask with HEAD.
		headOfPublic := method == http.MethodHead && rt.method == get && rt.scope == scopePublic
		if rt.path == path && (rt.method == method || headOfPublic) {
			return rt, true
		}
	}
	return route{}, false
}

func (s *Server) errNoRoute(w http.ResponseWriter, path string) error {
	var methods []string
	for _, rt := range s.routes {
		if rt.path == path {
			methods = append(methods, rt.method)
		}
	}
	if len(methods) == 0 {
		return failf(kindNoRoute, "spvnode %s has no route %q", spvnode.Version, path)
	}
	slices.Sort(methods)
	w.Header().Set("Allow", strings.Join(methods, ", "))
	return failf(kindMethod, "%s takes %s", path, strings.Join(methods, " or "))
}

func (s *Server) serveRoute(rt route, w http.ResponseWriter, r *http.Request) error {
	if r.ContentLength > rt.maxBody {
		return errTooLarge(rt.maxBody)
	}
	// The node may take its time. The client's starts with the answer.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Time{})
	if rt.queue != noQueue {
		turns := s.queues[rt.queue]
		if err := turns.take(r.Context()); err != nil {
			return err
		}
		defer turns.release()
	}
	limited := *r
	limited.Body = http.MaxBytesReader(w, r.Body, rt.maxBody)
	err := rt.answer(&request{Request: &limited, w: w, server: s, node: s.node})
	if errors.Is(err, context.Canceled) {
		// Had the client left, nobody would read this.
		return errStopping()
	}
	return err
}
