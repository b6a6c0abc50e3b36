package p2p

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

var errDeadLink = errors.New("timed out: it does not answer pings")

// silence is how long a peer has sent nothing. It is counted in ticks, so time
// for which our own process stood still is not held against the peer.
type silence struct {
	length time.Duration
	pinged bool
}

// keepAlive watches all links until the Manager closes.
func (m *Manager) keepAlive() {
	ticker := time.NewTicker(m.timing.tick)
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
		slept := now.Sub(last) > m.timing.sleepGap
		last = now

		m.mu.Lock()
		conns := slices.Collect(maps.Values(m.conns))
		m.mu.Unlock()
		if slept {
			m.cfg.Log.Info("the machine slept; checking connections")
			m.woke.fire()
		}
		for _, c := range conns {
			c.checkLink(slept)
		}
	}
}

func (c *conn) checkLink(slept bool) {
	t := &c.manager.timing
	alive := c.heard.Swap(false) || c.delivering.Load()
	switch {
	case slept:
		// The link is probably dead: ask now, and wait half as long.
		c.quiet = silence{length: t.pingAfter + t.pongWait/2}
	case alive:
		c.quiet = silence{}
	default:
		c.quiet.length += t.tick
	}
	switch {
	case c.quiet.length >= t.pingAfter && !c.quiet.pinged:
		c.quiet.pinged = true
		c.send(wire.NewMsgPing(c.pingNonce))
	case c.quiet.length >= t.pingAfter+t.pongWait:
		c.close(errDeadLink)
	}
}
