package testnet

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// peerConn is a scripted peer's side of one connection.
type peerConn struct {
	peer    *Peer
	session *simnet.Session // guarded by the chain's mutex

	inbox    chan wire.Message // closed when the client has gone
	changed  chan struct{}     // the chain may have new blocks
	flooding chan struct{}     // a flood's next burst is due
	trickle  *time.Ticker
	lastTick time.Time
}

func (p *Peer) serve(ctx context.Context, conn net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := &peerConn{
		peer:     p,
		inbox:    make(chan wire.Message),
		changed:  make(chan struct{}, 1),
		flooding: make(chan struct{}, 1),
		trickle:  time.NewTicker(p.trickle),
		lastTick: time.Now(),
	}
	defer c.trickle.Stop()
	l := newLink(conn, p.chain.params.Net)
	p.server.running.Go(func() { p.receive(ctx, l, c.inbox) })

	stopListening := p.chain.listen(c.changed)
	defer stopListening()
	p.locked(func() {
		c.session = simnet.NewSession(p.tree, p.config)
		p.sessions[c.session] = c.changed
		p.connections++
	})
	defer p.locked(func() { delete(p.sessions, c.session) })

	out := pacer{link: l}
	for {
		reply, ok := c.nextReply(ctx)
		if !ok || out.write(ctx, reply.Messages) != nil {
			return
		}
		if reply.Disconnect {
			hangUp(ctx, conn, c.inbox)
			return
		}
	}
}

// nextReply waits for a reason to speak. It returns false when the connection is over.
func (c *peerConn) nextReply(ctx context.Context) (reply simnet.Reply, ok bool) {
	select {
	case msg, open := <-c.inbox:
		if !open {
			return reply, false
		}
		c.peer.locked(func() { reply = c.session.Handle(msg) })
		wake(c.changed) // the handshake may have held back an announcement
	case <-c.changed:
		c.peer.locked(func() { reply = c.session.AnnounceBlocks() })
	case now := <-c.trickle.C:
		c.peer.locked(func() { reply = c.tick(now) })
	case <-c.flooding:
		c.peer.locked(func() { reply = c.session.Flood() })
		if len(reply.Messages) > 0 {
			wake(c.flooding)
		}
	case <-ctx.Done():
		return reply, false
	}
	return reply, true
}

// tick needs the chain's mutex.
func (c *peerConn) tick(now time.Time) simnet.Reply {
	c.session.Elapse(now.Sub(c.lastTick))
	c.lastTick = now
	if c.peer.config.Faults.Floods() {
		wake(c.flooding)
	}
	return c.session.AnnounceTxs()
}

// hangUp ends a connection so that all that was sent arrives: closing with
// input unread would reset it.
func hangUp(ctx context.Context, conn net.Conn, inbox <-chan wire.Message) {
	closeWrite(conn)
	_ = conn.SetReadDeadline(time.Now().Add(time.Second))
	for open := true; open; {
		select {
		case _, open = <-inbox:
		case <-ctx.Done():
			return
		}
	}
}

func closeWrite(conn net.Conn) {
	if halves, ok := conn.(interface{ CloseWrite() error }); ok {
		_ = halves.CloseWrite() // fails only if the connection is already gone
	}
}

func (p *Peer) receive(ctx context.Context, l *link, inbox chan<- wire.Message) {
	defer close(inbox)
	if !l.speaksV1() {
		return // as a node without BIP324 does, which tells the client to try again
	}
	for {
		msg, err := l.read()
		if malformed, ok := errors.AsType[*wire.MessageError](err); ok {
			p.locked(func() {
				p.config.Record.Breaches = append(p.config.Record.Breaches, "a malformed message: "+malformed.Description)
			})
		}
		if err != nil {
			return
		}
		select {
		case inbox <- msg:
		case <-ctx.Done():
			return
		}
	}
}

// pacer writes messages with their delays. Timers fire late, so it takes what
// one pause overran off the next.
type pacer struct {
	link    *link
	overrun time.Duration
}

func (p *pacer) write(ctx context.Context, messages []simnet.Outgoing) error {
	for _, message := range messages {
		if message.Delay > 0 {
			began := time.Now()
			pause := message.Delay - p.overrun
			if err := errors.Join(p.link.writer.Flush(), sleep(ctx, pause)); err != nil {
				return err
			}
			// A client that stopped reading must not earn a long run without pauses.
			const maxOverrun = 100 * time.Millisecond
			p.overrun = min(time.Since(began)-pause, maxOverrun)
		}
		if err := p.link.queue(message.Msg); err != nil {
			return err
		}
	}
	return p.link.writer.Flush()
}
