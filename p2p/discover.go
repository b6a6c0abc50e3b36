package p2p

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// gossipPerSecond refills a peer's allowance of addresses, as in Bitcoin Core.
	gossipPerSecond = 0.1
	// enoughAddresses is when we stop spending 30 kB a peer on getaddr.
	enoughAddresses = 500
	// failuresBeforeSeeds is how many dials in a row make the book look stale.
	failuresBeforeSeeds = 6
	// lookAgain is how soon the book is searched again when it had nobody.
	lookAgain = time.Second
	// minGossipPort keeps gossip from aiming us at mail or web servers.
	minGossipPort = 1024
)

// keepDiscovered keeps one discovered peer until the Manager closes.
func (m *Manager) keepDiscovered() {
	for failures := 0; m.ctx.Err() == nil; {
		grew := m.bookGrew.wait()
		// Now and then take any useful peer, so that dead addresses which
		// claim the best services cannot starve us.
		addr, ok := m.reserve(failures%4 != 3)
		if !ok {
			m.requestSeeds(grew)
			continue
		}
		c, err := m.connect(addr)
		steady := false
		if err != nil {
			m.reportFailure(addr.String(), err)
		} else {
			if m.wantsAddresses() {
				c.send(wire.NewMsgGetAddr())
			}
			steady = m.host(c) >= steadyAfter
		}
		m.release(addr, steady)
		if steady {
			failures = 0
			continue
		}
		if failures++; failures%failuresBeforeSeeds == 0 {
			m.requestSeeds(grew)
		}
		// Without a network every dial fails at once: do not spin.
		m.sleep(jitter(backoff(failures, 10*time.Millisecond, 2*time.Second)), nil)
	}
}

// reserve picks an address from a network group that we are not using.
func (m *Manager) reserve(bestServices bool) (address, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	e := m.book.pick(m.groups, bestServices, len(m.conns) > 0, time.Now())
	if e == nil {
		return address{}, false
	}
	m.groups[e.group] = true
	return e.Addr, true
}

func (m *Manager) release(addr address, steady bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.groups, addr.group())
	if m.ctx.Err() == nil { // our own shutdown says nothing about the peer
		m.book.finished(addr, steady, time.Now())
	}
}

// requestSeeds asks for a round of lookups, if one is due, and waits a moment
// for the book to grow.
func (m *Manager) requestSeeds(grew <-chan struct{}) {
	select {
	case m.needSeeds <- struct{}{}:
		m.sleep(lookAgain, grew)
	case <-grew:
	case <-time.After(lookAgain):
	case <-m.ctx.Done():
	}
}

func (m *Manager) wantsAddresses() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.book.countUsable() < enoughAddresses
}

// takeAddressesAndLeave makes use of a peer that we will not keep. Most nodes
// serve no filters, but they know the few that do. The handshake's deadline
// bounds the wait.
func (c *conn) takeAddressesAndLeave(theirs *wire.MsgVersion) {
	if !c.manager.wantsAddresses() || c.acknowledge(theirs) != nil {
		return
	}
	c.send(wire.NewMsgGetAddr(), wire.NewMsgPing(c.pingNonce))
	for err := c.flush(); err == nil; {
		var msg wire.Message
		msg, _, err = c.readMessage()
		switch msg.(type) {
		case *wire.MsgAddr, *wire.MsgAddrV2:
			c.handle(msg)
		case *wire.MsgPong:
			return
		}
	}
}

// takeGossip files the useful addresses of an addr or addrv2 message.
func (c *conn) takeGossip(list []*wire.NetAddressV2) {
	if c.peer.Named {
		return
	}
	m, now := c.manager, time.Now()
	var found []*entry
	for _, a := range list {
		if !c.gossipRate.AllowN(now, 1) {
			break
		}
		if a.Addr == nil || a.Port < minGossipPort || now.Sub(a.Timestamp) > forgetAfter {
			continue
		}
		addr := address{a.Addr.String(), a.Port}
		if !addr.isOnion() || a.IsTorV3() {
			found = append(found, &entry{Addr: addr, Services: a.Services})
		}
	}
	if len(found) == 0 {
		return
	}
	m.mu.Lock()
	added := m.book.add(c.addr.group(), found, now)
	m.mu.Unlock()
	if added > 0 {
		m.bookGrew.fire()
	}
}
