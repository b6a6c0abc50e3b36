package p2p

import (
	"errors"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	linkCheck = 2 * time.Second  // how often links are checked
	pingAfter = 90 * time.Second // silence that earns a ping
	pongWait  = 30 * time.Second // further silence that ends the link
	sleepGap  = 20 * time.Second // a check this late means that the machine slept
)

var errDeadLink = errors.New("timed out: it does not answer pings")

// silence is how long a peer has sent nothing. It is counted in checks, so time
// for which our own process stood still is not held against the peer.
type silence struct {
	length time.Duration
	pinged bool
}

// keepAlive watches all links until the Manager closes.
func (m *Manager) keepAlive() {
	ticker := time.NewTicker(linkCheck)
	defer ticker.Stop()
	last := m.wallClock()
	for {
		select {
		case <-m.ctx.Done():
			return
		case <-ticker.C:
		}
		// Timers stop while the machine sleeps, and the wall clock does not.
		now := m.wallClock()
		slept := now.Sub(last) > sleepGap
		last = now

		if slept {
			m.cfg.Log.Info("the machine slept; checking connections")
			m.redial.fire()
		}
		m.checkLinks(slept)
	}
}

func (m *Manager) checkLinks(slept bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.conns {
		heard := c.heard.Swap(false)
		if heard && !slept && !c.peer.Named {
			m.book.confirmFailures()
		}
		c.checkLink(heard || c.delivering.Load(), slept)
	}
}

func (c *conn) checkLink(alive, slept bool) {
	switch {
	case slept:
		// The link is probably dead: ask now, and wait half as long.
		c.quiet = silence{length: pingAfter + pongWait/2}
	case alive:
		c.quiet = silence{}
	default:
		c.quiet.length += linkCheck
	}
	switch {
	case c.quiet.length >= pingAfter && !c.quiet.pinged:
		c.quiet.pinged = true
		c.send(wire.NewMsgPing(c.pingNonce))
	case c.quiet.length >= pingAfter+pongWait:
		c.close(errDeadLink)
	}
}
