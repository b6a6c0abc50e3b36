package p2p

import (
	"context"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// gossipPerSecond refills a peer's allowance of addresses, as in Bitcoin Core.
	gossipPerSecond = 0.1
	// enoughAddresses is when we stop spending 30 kB a peer on getaddr.
	enoughAddresses = 500
	// minGossipPort keeps gossip from aiming us at mail or web servers.
	minGossipPort = 1024
	// bookReview is how often a running Manager looks over its address book.
	bookReview = 10 * time.Minute
)

// keepLearning keeps the book fresh while the peers stay the same. Bitcoin Core
// tells us of no addresses until we have asked it once.
func (d *discovery) keepLearning() {
	for {
		sleep(d.m.ctx, bookReview, nil)
		if d.m.ctx.Err() != nil {
			return
		}
		var unasked *conn
		d.m.mu.Lock()
		d.m.book.forgetOld(time.Now())
		for _, c := range d.m.conns {
			if !c.peer.Named && !c.askedForAddresses {
				unasked = c
			}
		}
		d.m.mu.Unlock()
		if unasked != nil {
			d.askForAddresses(unasked)
		}
	}
}

func (d *discovery) wantsAddresses() bool {
	d.m.mu.Lock()
	defer d.m.mu.Unlock()
	return d.m.book.countPromising(time.Now()) < enoughAddresses
}

// askForAddresses sends getaddr to a peer if the book is short.
func (d *discovery) askForAddresses(c *conn) {
	if !d.wantsAddresses() {
		return
	}
	d.m.mu.Lock()
	asked := c.askedForAddresses
	c.askedForAddresses = true
	d.m.mu.Unlock()
	if !asked {
		c.send(wire.NewMsgGetAddr())
	}
}

// fetchAddresses asks a connection that is not yet served for addresses, and
// waits for them. Whatever else the peer sends meanwhile is lost.
func (c *conn) fetchAddresses() {
	defer context.AfterFunc(c.manager.ctx, func() { c.close(errClosing) })()
	if c.socket.SetDeadline(time.Now().Add(c.manager.timeouts.handshake)) != nil {
		return
	}
	// Nodes answer in order, so the pong comes after the last address.
	c.send(wire.NewMsgGetAddr(), wire.NewMsgPing(c.pingNonce))
	if c.flush() != nil {
		return
	}
	for {
		msg, _, err := c.readMessage()
		if err != nil {
			return
		}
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
	now := time.Now()
	var found []*entry
	for _, gossip := range list {
		if !c.gossipRate.AllowN(now, 1) {
			break
		}
		if gossip.Addr == nil || gossip.Port < minGossipPort || now.Sub(gossip.Timestamp) > forgetAfter {
			continue
		}
		addr := address{host: gossip.Addr.String(), port: gossip.Port}
		if !addr.isOnion() || gossip.IsTorV3() {
			found = append(found, &entry{Addr: addr, Services: gossip.Services})
		}
	}
	if len(found) == 0 {
		return
	}
	m := c.manager
	m.mu.Lock()
	added := m.book.add(c.addr.group(), found, now)
	m.mu.Unlock()
	if added > 0 {
		m.discovery.changed.fire()
	}
}
