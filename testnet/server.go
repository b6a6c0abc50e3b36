package testnet

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

// server accepts loopback connections and owns the goroutines that serve them.
type server struct {
	listener net.Listener
	running  sync.WaitGroup

	mu     sync.Mutex
	open   context.Context // ends when the present connections must
	hangUp context.CancelFunc
	closed bool
}

// start serves each connection until serve returns. Dropping a connection
// closes it and ends its context.
func (s *server) start(serve func(context.Context, net.Conn)) (err error) {
	if s.listener, err = net.Listen("tcp", anyLoopbackPort); err != nil {
		return err
	}
	s.open, s.hangUp = context.WithCancel(context.Background())
	s.running.Go(func() {
		for {
			conn, err := s.listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil { // out of descriptors, say
				time.Sleep(10 * time.Millisecond)
				continue
			}
			s.mu.Lock()
			ctx := s.open
			s.mu.Unlock()
			s.running.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
				serve(ctx, conn)
			})
		}
	})
	return nil
}

func (s *server) addr() string { return s.listener.Addr().String() }

func (s *server) drop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hangUp()
	if !s.closed {
		s.open, s.hangUp = context.WithCancel(context.Background())
	}
}

func (s *server) close() error {
	s.mu.Lock()
	s.closed = true
	s.hangUp()
	s.mu.Unlock()
	err := s.listener.Close()
	s.running.Wait()
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// sleep waits for d, unless the context ends first.
func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
