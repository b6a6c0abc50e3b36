package api

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
)

// errorEvent ends a stream that cannot go on. Its data is a failure.
const errorEvent = "error"

// events streams the node's events. It keeps no queue: the node reads them from
// its store as fast as the client takes them.
func (s *Server) events(r *request) error {
	if !s.streams.tryTake() {
		r.w.Header().Set("Retry-After", "5")
		return failf(kindUnavailable, "%d event streams are open, which is the limit: close one", s.limits.streams)
	}
	defer s.streams.release()
	after, err := s.resumePoint(r)
	if err != nil {
		return err
	}
	r.w.Header().Set("Content-Type", "text/event-stream")
	r.w.Header().Set("X-Accel-Buffering", "no")
	out := eventStream{r.w, after}
	// With the id sent first, a client that is cut off before any event can resume.
	for open := out.send("id: %d\n\n", after); open; {
		open = s.relay(r.Context(), &out) && out.send(": heartbeat\n\n")
	}
	return nil
}

// resumePoint returns the last event that the client has, if the next is still there.
func (s *Server) resumePoint(r *request) (uint64, error) {
	status, err := s.node.Status()
	// The header wins: a reconnecting EventSource repeats its first URL.
	text := cmp.Or(r.Header.Get("Last-Event-ID"), r.query.Get("after"))
	if err != nil || text == "" {
		return status.LastEvent, err
	}
	after, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, failf(kindInvalid, "after and Last-Event-ID take the id of an event, or 0 for the start")
	}
	if after != status.LastEvent {
		for _, err := range s.node.Events(r.Context(), after) {
			return after, err
		}
	}
	return after, nil
}

// relay sends events until a heartbeat is due, and reports whether to go on.
func (s *Server) relay(parent context.Context, out *eventStream) bool {
	ctx, cancel := context.WithTimeout(parent, s.limits.heartbeat)
	defer cancel()
	for event, err := range s.node.Events(ctx, out.last) {
		var data []byte
		if err == nil {
			data, err = json.Marshal(event)
		}
		if err != nil {
			data, _ = json.Marshal(failureOf(err))
			out.send("event: %s\ndata: %s\n\n", errorEvent, data)
			return false
		}
		if !out.send("id: %d\nevent: %s\ndata: %s\n\n", event.ID, event.Type, data) {
			return false
		}
		out.last = event.ID
	}
	nodeClosed := ctx.Err() == nil
	return !nodeClosed && parent.Err() == nil
}

type eventStream struct {
	w    http.ResponseWriter
	last uint64
}

// send reports whether the client is still there.
func (e *eventStream) send(format string, args ...any) bool {
	_, err := fmt.Fprintf(e.w, format, args...)
	return err == nil && http.NewResponseController(e.w).Flush() == nil
}
