package electrum

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

var (
	errBehind     = errors.New("the node is not synced; the wallet can connect again when it is")
	errNotReading = errors.New("it stopped reading")
	errNotTLS     = errors.New("it does not use TLS, but connected to the TLS port")
)

// A session is one client's connection.
type session struct {
	server *Server
	socket net.Conn
	conn   net.Conn // the socket, or TLS over it
	out    *output

	ctx context.Context
	end context.CancelCauseFunc

	queue       chan request
	queuedBytes atomic.Int64
	dequeued    chan struct{}
	pending     pendingChanges

	// The rest belongs to the goroutine that answers.
	subscribed     subscriptions
	overdue        <-chan time.Time // fires when a notification has waited too long for the scan
	verdictWait    time.Duration
	warned         bool  // of scripts that are not watched
	endAfterAnswer error // why to hang up after the present answer
}

func newSession(server *Server, socket net.Conn, encryption *tls.Config) *session {
	s := &session{
		server:      server,
		socket:      socket,
		conn:        socket,
		queue:       make(chan request, server.limits.queuedLines),
		dequeued:    make(chan struct{}, 1),
		pending:     pendingChanges{posted: make(chan struct{}, 1)},
		subscribed:  newSubscriptions(server),
		verdictWait: verdictWait,
	}
	if encryption != nil {
		s.conn = tls.Server(socket, encryption)
	}
	s.out = newOutput(s.conn)
	s.ctx, s.end = context.WithCancelCause(server.ctx)
	return s
}

// run serves the client until either side hangs up.
func (s *session) run() {
	context.AfterFunc(s.ctx, func() { s.socket.Close() })
	var readErr error
	var reading sync.WaitGroup
	reading.Go(func() {
		defer close(s.queue)
		// A client that has only stopped sending still gets its answers.
		readErr = s.readRequests()
		if !errors.Is(readErr, io.EOF) && !errors.Is(readErr, errLineTooLong) {
			s.end(readErr)
		}
	})
	err := s.answerRequests()
	if err == nil { // the queue is closed, and all that it held is answered
		err = readErr
		if errors.Is(err, errLineTooLong) {
			s.refuseLine()
		}
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		err = errNotReading
	}
	s.end(err)
	reading.Wait()
	s.subscribed.release()
	s.logEnd(context.Cause(s.ctx))
}

// notableEnds are the reasons for hanging up that the user can do something about.
var notableEnds = []error{
	errBehind, errNotReading, errNotTLS, errNotJSONRPC, errLineTooLong, errVersion, errNoLongerWatched,
}

func (s *session) logEnd(cause error) {
	log := s.server.log.With("client", s.socket.RemoteAddr())
	if errors.As(cause, new(tls.RecordHeaderError)) {
		cause = errNotTLS
	}
	for _, notable := range notableEnds {
		if errors.Is(cause, notable) {
			s.server.logHangUp.Do(func() { log.Warn("hung up on an Electrum client: " + notable.Error()) })
			return
		}
	}
	log.Info("an Electrum connection ended", "cause", cause)
}

// refuseLine says why the connection ends. Closing with bytes unread would reset
// it and lose that message, so the rest of the line gets a moment to arrive.
func (s *session) refuseLine() {
	failure := failf(codeInvalidRequest, "a line may be at most %d bytes long", s.server.limits.lineBytes)
	if err := s.out.replyNow(null, nil, failure); err != nil {
		return
	}
	if err := s.conn.SetReadDeadline(time.Now().Add(time.Second / 4)); err != nil {
		return
	}
	_, _ = io.Copy(io.Discard, s.conn)
}

func (s *session) readRequests() error {
	requests := newRequestReader(s.conn, &s.server.limits)
	if err := s.conn.SetDeadline(time.Now().Add(firstLineTimeout)); err != nil {
		return err
	}
	req, err := requests.next()
	if err != nil {
		return err
	}
	if err := s.conn.SetReadDeadline(time.Time{}); err != nil {
		return err
	}
	for {
		if err := s.take(req); err != nil {
			return err
		}
		if req, err = requests.next(); err != nil {
			return err
		}
	}
}

// take queues a request, and waits while the queue is full. A ping skips it.
func (s *session) take(req request) error {
	if c := req.calls[0]; !req.batch && c.Method == "server.ping" && c.ID != nil {
		return s.out.replyNow(c.ID, nil, nil)
	}
	for s.queuedBytes.Load() > int64(s.server.limits.queuedBytes) {
		select {
		case <-s.dequeued:
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
	}
	s.queuedBytes.Add(int64(req.size))
	select {
	case s.queue <- req:
		return nil
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}

// answerRequests returns nil once the client has no more to ask.
func (s *session) answerRequests() error {
	for {
		var err error
		select {
		case req, ok := <-s.queue:
			if !ok {
				return s.out.flush()
			}
			s.queuedBytes.Add(-int64(req.size))
			signal(s.dequeued)
			err = s.answer(req)
		case <-s.pending.posted:
			err = s.notify()
		case <-s.overdue:
			err = s.notify()
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
		if err != nil {
			return err
		}
		if s.endAfterAnswer != nil {
			return errors.Join(s.out.flush(), s.endAfterAnswer)
		}
		// While more requests wait, their answers can share a write.
		if len(s.queue) == 0 {
			if err := s.out.flush(); err != nil {
				return err
			}
		}
	}
}

func (s *session) answer(req request) (err error) {
	line := partialLine{out: s.out}
	defer line.release()
	answered := false
	for _, c := range req.calls {
		var result any
		if c.refusal == nil {
			result, err = s.call(c)
			if refusal, ok := errors.AsType[*rpcError](err); ok {
				c.refusal = refusal
			} else if err != nil {
				return err
			}
		}
		switch {
		case c.ID == nil:
			continue
		case answered:
			line.text = append(line.text, ',')
		case req.batch:
			line.text = append(line.text, '[')
		}
		answered = true
		if line.text, err = appendReply(line.text, c.ID, result, c.refusal); err != nil {
			return fmt.Errorf("encoding the answer to %s: %w", c.Method, err)
		}
		if len(line.text) > s.server.limits.heldBytes {
			if err := line.send(); err != nil {
				return err
			}
		}
	}
	if !answered {
		return nil
	}
	if req.batch {
		line.text = append(line.text, ']')
	}
	return line.finish()
}

// hold calls try on snapshots of a node that follows the chain, until it succeeds.
func (s *session) hold(try func(Snapshot) (done bool)) error {
	done := false
	condition := func(at Snapshot) bool {
		done = at.Following() && try(at)
		return done
	}
	if err := s.server.node.Read(func(at Snapshot) { condition(at) }); err != nil || done {
		return err
	}
	if err := s.out.flush(); err != nil { // the earlier answers need not wait
		return err
	}
	ctx, cancel := context.WithTimeoutCause(s.ctx, holdTimeout, errBehind)
	defer cancel()
	err := s.server.node.Wait(ctx, condition)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// read returns what f makes of a node that follows the chain.
func read[T any](s *session, f func(Snapshot) (T, error)) (result T, err error) {
	holdErr := s.hold(func(at Snapshot) bool {
		result, err = f(at)
		return true
	})
	if holdErr != nil {
		return result, holdErr
	}
	return result, err
}

// signal wakes the reader of a channel with room for one, and never waits.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
