package api

import (
	"context"
	"io"
	"net/http"
	"time"
)

// limits bound what clients can make the server hold, and for how long.
type limits struct {
	connections int
	streams     int
	headerBytes int

	// A request or an answer has patience, and a further second for each minRate
	// bytes of it that have moved.
	patience time.Duration
	minRate  int64

	idle      time.Duration
	heartbeat time.Duration
}

func defaultLimits() limits {
	return limits{
		connections: 512, streams: 128, headerBytes: 16 << 10,
		patience: 20 * time.Second, minRate: 64 << 10,
		idle: 2 * time.Minute, heartbeat: 15 * time.Second,
	}
}

// A pace gives the deadlines of one transfer, counted from its first byte.
type pace struct {
	limits *limits
	start  time.Time
	moved  int64
}

func (p *pace) deadline() time.Time {
	if p.start.IsZero() {
		p.start = time.Now()
	}
	earned := time.Duration(float64(p.moved) / float64(p.limits.minRate) * float64(time.Second))
	if time.Since(p.start) > earned {
		return p.start.Add(earned + p.limits.patience)
	}
	// A fast start buys no right to stall.
	return time.Now().Add(p.limits.patience)
}

// A pacedBody fails if the client sends it too slowly.
type pacedBody struct {
	pace
	body    io.Reader
	control *http.ResponseController
	err     error
}

func (b *pacedBody) Read(p []byte) (n int, err error) {
	// After the body's end, a deadline would cancel the request.
	if b.err == nil {
		b.err = b.control.SetReadDeadline(b.deadline())
	}
	if b.err == nil {
		n, b.err = b.body.Read(p)
		b.moved += int64(n)
	}
	return n, b.err
}

// A pacedWriter fails if the client takes its answer too slowly.
type pacedWriter struct {
	http.ResponseWriter
	pace
}

func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *pacedWriter) Write(p []byte) (written int, err error) {
	control := http.NewResponseController(w.ResponseWriter)
	for written < len(p) && err == nil {
		if err = control.SetWriteDeadline(w.deadline()); err == nil {
			var n int
			n, err = w.ResponseWriter.Write(p[written:min(written+32<<10, len(p))])
			written, w.moved = written+n, w.moved+int64(n)
		}
	}
	return written, err
}

// FlushError ends a transfer: the silence between two events is not the client's doing.
func (w *pacedWriter) FlushError() error {
	w.pace = pace{limits: w.limits}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// slots is a counting semaphore.
type slots chan struct{}

func (s slots) take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return errStopping()
	}
}

func (s slots) tryTake() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

func (s slots) release() { <-s }

// A queue is where costly operations of one sort wait for their turn.
type queue int

const (
	noQueue      queue = iota
	queueLists         // may hold a whole ledger in memory
	queueBulk          // may have a huge body
	queueMeasure       // runs a second node
)

func newQueues() map[queue]slots {
	return map[queue]slots{
		queueLists:   make(slots, 8),
		queueBulk:    make(slots, 1),
		queueMeasure: make(slots, 1),
	}
}
