package testnet

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/spvnode/spvnode/internal/hooks"
)

// server accepts loopback connections and owns the goroutines that serve them.
type server struct {
	listener net.Listener
	running  sync.WaitGroup

	mu     sync.Mutex
	open   map[net.Conn]context.CancelFunc
	closed bool
}

// start serves each connection until serve returns. Dropping a connection
// closes it and ends its context.
// A nil network means the machine's own.
func (s *server) start(network hooks.Network, serve func(context.Context, net.Conn)) error {
	listen := net.Listen
	if network != nil {
		listen = network.Listen
	}
	listener, err := listen("tcp", anyLoopbackPort)
	if err != nil {
		return err
	}
	s.listener = listener
	s.open = map[net.Conn]context.CancelFunc{}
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
			s.admit(conn, serve)
		}
	})
	return nil
}

func (s *server) admit(conn net.Conn, serve func(context.Context, net.Conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = conn.Close()
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.open[conn] = cancel
	s.running.Go(func() {
		serve(ctx, conn)
		cancel()
		_ = conn.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.open, conn)
	})
}

func (s *server) addr() string { return s.listener.Addr().String() }

// drop returns only when the connections are closed, so that no client hears of
// what a test does next.
func (s *server) drop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for conn, cancel := range s.open {
		cancel()
		_ = conn.Close()
	}
}

func (s *server) close() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.drop()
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
