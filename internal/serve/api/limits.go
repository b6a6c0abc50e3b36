package api

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"
)

// What clients can make the server hold. The sizes of bodies are in body.go.
const (
	maxConnections = 512
	maxStreams     = 128
	maxWaits       = maxConnections / 2
	maxHeaderBytes = 16 << 10
)

const (
	// A request or an answer has stallTimeout, and a further second for each
	// minBytesPerSecond of it that have moved.
	stallTimeout      = 20 * time.Second
	minBytesPerSecond = 64 << 10

	idleTimeout       = 2 * time.Minute
	heartbeatInterval = 15 * time.Second

	// closeTimeout is how long answers under way have to finish when the server closes.
	closeTimeout = 2 * time.Second
)

// A pace gives the deadlines of one transfer, counted from its first byte.
type pace struct {
	start time.Time
	moved int64
}

func (p *pace) deadline() time.Time {
	if p.start.IsZero() {
		p.start = time.Now()
	}
	earned := time.Duration(float64(p.moved) / minBytesPerSecond * float64(time.Second))
	if time.Since(p.start) > earned {
		return p.start.Add(earned + stallTimeout)
	}
	// A fast start buys no right to stall.
	return time.Now().Add(stallTimeout)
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
	const chunkSize = 32 << 10
	control := http.NewResponseController(w.ResponseWriter)
	for chunk := range slices.Chunk(p, chunkSize) {
		if err := control.SetWriteDeadline(w.deadline()); err != nil {
			return written, err
		}
		n, err := w.ResponseWriter.Write(chunk)
		written += n
		w.moved += int64(n)
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// FlushError ends a transfer: the silence between two events is not the client's doing.
func (w *pacedWriter) FlushError() error {
	w.pace = pace{}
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
	queuePSBTs         // may have a large body, from a token that can only read
	queueMeasure       // runs a second node
)

func newQueues() map[queue]slots {
	return map[queue]slots{
		queueLists:   make(slots, 8),
		queueBulk:    make(slots, 1),
		queuePSBTs:   make(slots, 2),
		queueMeasure: make(slots, 1),
	}
}
