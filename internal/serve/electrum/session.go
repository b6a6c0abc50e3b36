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
	news        news

	// The rest belongs to the goroutine that answers.
	subscribed subscriptions
	warned     bool  // of scripts that are not watched
	farewell   error // why to hang up after the present answer
}

func newSession(server *Server, socket net.Conn, encryption *tls.Config) *session {
	s := &session{
		server: server, socket: socket, conn: socket,
		queue: make(chan request, server.limits.queuedLines), dequeued: make(chan struct{}, 1),
		news: news{posted: make(chan struct{}, 1)}, subscribed: newSubscriptions(server),
	}
	if encryption != nil {
		s.conn = tls.Server(socket, encryption)
	}
	s.out = newOutput(s.conn, server.limits.write)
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
		if readErr = s.readRequests(); !errors.Is(readErr, io.EOF) && !errors.Is(readErr, errLineTooLong) {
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

func (s *session) logEnd(cause error) {
	log := s.server.log.With("client", s.socket.RemoteAddr())
	if errors.As(cause, new(tls.RecordHeaderError)) {
		cause = errNotTLS
	}
	for _, notable := range []error{errBehind, errNotReading, errNotTLS, errNotJSONRPC, errLineTooLong, errVersion} {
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
	if s.out.reply(null, nil, failure) == nil && s.out.flush() == nil && s.conn.SetReadDeadline(time.Now().Add(time.Second/4)) == nil {
		_, _ = io.Copy(io.Discard, s.conn)
	}
}

func (s *session) readRequests() error {
	limits := &s.server.limits
	requests := newRequestReader(s.conn, limits)
	if err := s.conn.SetDeadline(time.Now().Add(limits.firstLine)); err != nil {
		return err
	}
	req, err := requests.next()
	if err == nil {
		err = s.conn.SetReadDeadline(time.Time{})
	}
	for err == nil {
		if err = s.take(req); err == nil {
			req, err = requests.next()
		}
	}
	return err
}

// take queues a request, and waits while the queue is full. A ping skips it.
func (s *session) take(req request) error {
	if c := req.calls[0]; !req.batch && c.Method == "server.ping" && c.ID != nil {
		return errors.Join(s.out.reply(c.ID, nil, nil), s.out.flush())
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
func (s *session) answerRequests() (err error) {
	for err == nil {
		select {
		case req, ok := <-s.queue:
			if !ok {
				return s.out.flush()
			}
			s.queuedBytes.Add(-int64(req.size))
			signal(s.dequeued)
			err = s.answer(req)
		case <-s.news.posted:
			err = s.notify()
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
		if err == nil && (len(s.queue) == 0 || s.farewell != nil) {
			err = errors.Join(s.out.flush(), s.farewell)
		}
	}
	return err
}

func (s *session) answer(req request) (err error) {
	line := draft{out: s.out}
	defer line.release()
	answered := false
	for _, c := range req.calls {
		var result any
		if c.refusal == nil {
			if result, err = s.call(c); err != nil && !errors.As(err, &c.refusal) {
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
	limits := &s.server.limits
	for start, done := time.Now(), false; ; {
		if err := s.server.node.Read(func(at Snapshot) { done = at.Following() && try(at) }); err != nil || done {
			return err
		}
		if time.Since(start) > limits.hold {
			return errBehind
		}
		if err := errors.Join(s.out.flush(), sleep(s.ctx, limits.poll)); err != nil {
			return err
		}
	}
}

// read returns what f makes of a node that follows the chain.
func read[T any](s *session, f func(Snapshot) (T, error)) (result T, err error) {
	if ended := s.hold(func(at Snapshot) bool { result, err = f(at); return true }); ended != nil {
		return result, ended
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
