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
	return &pacedBody{pace: pace{limits: &r.server.limits}, body: r.Body, control: http.NewResponseController(r.w)}
}

// serveHTTP does without http.ServeMux, whose refusals are not JSON.
func (s *Server) serveHTTP(unpaced http.ResponseWriter, r *http.Request) {
	w := &pacedWriter{ResponseWriter: unpaced, pace: pace{limits: &s.limits}}
	setSecurityHeaders(w.Header())
	if err := s.dispatch(w, r); err != nil {
		writeError(w, err)
	}
}

func (s *Server) dispatch(w http.ResponseWriter, r *http.Request) error {
	authorized := s.hasToken(r)
	if !authorized {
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
	if rt.scope != scopePublic && !authorized {
		return errUnauthorized(w)
	}
	if !found {
		return s.errNoRoute(w, r.URL.Path)
	}
	return s.serveRoute(rt, w, r)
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
