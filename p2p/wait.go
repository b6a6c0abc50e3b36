package p2p

import (
	"math/rand/v2"
	"sync"
	"time"
)

// backoff doubles first for each failure after the first, up to limit.
func backoff(failures int, first, limit time.Duration) time.Duration {
	return min(first<<min(max(failures-1, 0), 20), limit)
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

// sleep waits for d, for early or for Close, and reports whether early ended it.
func (m *Manager) sleep(d time.Duration, early <-chan struct{}) bool {
	select {
	case <-early:
		return true
	case <-time.After(d):
	case <-m.ctx.Done():
	}
	return false
}
