package api

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strconv"
	"time"

	"github.com/spvnode/spvnode"
)

type eventBackend interface {
	Events(ctx context.Context, after uint64) iter.Seq2[spvnode.Event, error]
}

var eventOperations = []anyOperation{streamEvents}

// errorEvent ends a stream that cannot go on. Its data is a failure.
const errorEvent = "error"

type eventsQuery struct {
	After string `query:"after" doc:"the id of the last event handled, or 0 for the start; without it, from now"`
}

var streamEvents = operation[eventsQuery, none, raw]{
	name:        "streamEvents",
	method:      get,
	path:        "/v1/events",
	summary:     "Follow changes as server-sent events; the header Last-Event-ID overrides after",
	scope:       scopeRead,
	contentType: "text/event-stream",
	serve: func(r *request, q eventsQuery, _ none) (raw, error) {
		// The header wins: a reconnecting EventSource repeats its first URL.
		after, err := resumePoint(r, cmp.Or(r.Header.Get("Last-Event-ID"), q.After))
		if err != nil {
			return nil, err
		}
		if !r.server.streams.tryTake() {
			r.w.Header().Set("Retry-After", "5")
			return nil, failf(kindUnavailable, "%d event streams are open, which is the limit: close one", maxStreams)
		}
		return func(w http.ResponseWriter) {
			defer r.server.streams.release()
			stream := eventStream{w: w, node: r.node, last: after}
			stream.run(r.Context())
		}, nil
	},
}

// resumePoint returns the last event that the client has, if the next is still there.
func resumePoint(r *request, asked string) (uint64, error) {
	status, err := r.node.Status()
	if err != nil || asked == "" {
		return status.LastEvent, err
	}
	after, err := strconv.ParseUint(asked, 10, 64)
	if err != nil {
		return 0, failf(kindInvalid, "after and Last-Event-ID take the id of an event, or 0 for the start")
	}
	if after != status.LastEvent {
		for _, err := range r.node.Events(r.Context(), after) {
			return after, err
		}
	}
	return after, nil
}

// An eventStream keeps no queue: the node reads events from its store as fast as
// the client takes them.
type eventStream struct {
	w    http.ResponseWriter
	node *spvnode.Node
	last uint64 // the last event sent
}

func (s *eventStream) run(ctx context.Context) {
	s.w.Header().Set("X-Accel-Buffering", "no")
	// With the id sent first, a client that is cut off before any event can resume.
	open := s.send("id: %d\n\n", s.last)
	for open {
		open = s.relay(ctx) && s.send(": heartbeat\n\n")
	}
}

// relay sends events until a heartbeat is due, and reports whether to go on.
func (s *eventStream) relay(ctx context.Context) bool {
	untilHeartbeat, cancel := context.WithTimeout(ctx, heartbeatInterval)
	defer cancel()
	for event, err := range s.node.Events(untilHeartbeat, s.last) {
		if err != nil {
			s.sendError(err)
			return false
		}
		if !s.sendEvent(event) {
			return false
		}
	}
	nodeClosed := untilHeartbeat.Err() == nil
	return !nodeClosed && ctx.Err() == nil
}

func (s *eventStream) sendEvent(event spvnode.Event) bool {
	data, err := json.Marshal(event)
	if err != nil {
		s.sendError(err)
		return false
	}
	s.last = event.ID
	return s.send("id: %d\nevent: %s\ndata: %s\n\n", event.ID, event.Type, data)
}

func (s *eventStream) sendError(cause error) {
	data, _ := json.Marshal(failureOf(cause)) // two strings always encode
	s.send("event: %s\ndata: %s\n\n", errorEvent, data)
}

// send reports whether the client is still there.
func (s *eventStream) send(format string, args ...any) bool {
	if _, err := fmt.Fprintf(s.w, format, args...); err != nil {
		return false
	}
	return http.NewResponseController(s.w).Flush() == nil
}

// Events is [spvnode.Node.Events]. It resumes by itself when the stream is cut,
// as a slow reader's is, and ends with an error if the daemon is gone.
func (c *Client) Events(ctx context.Context, after uint64) iter.Seq2[spvnode.Event, error] {
	const reconnectPause = 100 * time.Millisecond
	return func(yield func(spvnode.Event, error) bool) {
		last := after
		take := func(event spvnode.Event) bool {
			last = event.ID
			return yield(event, nil)
		}
		err := c.followStream(ctx, last, take)
		for errors.Is(err, errStreamCut) && sleep(ctx, reconnectPause) {
			err = c.checkSameDaemon(ctx)
			if err == nil {
				err = c.followStream(ctx, last, take)
			}
		}
		if err != nil && ctx.Err() == nil {
			yield(spvnode.Event{}, err)
		}
	}
}

var errStreamCut = errors.New("the event stream was cut")

// followStream opens one stream, and passes its events to take until that declines.
func (c *Client) followStream(ctx context.Context, after uint64, take func(spvnode.Event) bool) error {
	stream, err := streamEvents.open(ctx, c, eventsQuery{After: strconv.FormatUint(after, 10)}, none{})
	if err != nil {
		return err
	}
	defer stream.body.Close()
	return readEvents(stream.body, take)
}

func readEvents(stream io.Reader, take func(spvnode.Event) bool) error {
	lines := bufio.NewReader(stream)
	isError := false
	for {
		line, err := lines.ReadBytes('\n')
		if err != nil {
			return errStreamCut
		}
		if string(line) == "event: "+errorEvent+"\n" {
			isError = true
		}
		data, ok := bytes.CutPrefix(line, []byte("data: "))
		if !ok {
			continue
		}
		if isError {
			refusal, err := decodeResult[failure](nil, data)
			return cmp.Or(err, error(&refusal))
		}
		event, err := decodeResult[spvnode.Event](nil, data)
		if err != nil {
			return err
		}
		if !take(event) {
			return nil
		}
	}
}
