package p2p

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// backoff doubles first for each failure after the first, up to limit.
func backoff(failures int, first, limit time.Duration) time.Duration {
	const maxDoublings = 20 // more could overflow
	doublings := min(max(failures-1, 0), maxDoublings)
	return min(first<<doublings, limit)
}

// jitter spreads out retries by up to a quarter of d.
func jitter(d time.Duration) time.Duration { return d + rand.N(d/4+1) }

// signal wakes all who wait on it, any number of times.
type signal struct {
	mu   sync.Mutex
	next chan struct{}
}

// wait returns a channel that the next fire closes.
func (s *signal) wait() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

func (s *signal) fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}

// sleep waits for d, for early or for ctx to end, and reports whether early
// ended it.
func sleep(ctx context.Context, d time.Duration, early <-chan struct{}) bool {
	select {
	case <-early:
		return true
	case <-time.After(d):
	case <-ctx.Done():
	}
	return false
}
