package p2p

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"golang.org/x/time/rate"
)

// readBufferSize also bounds a batch of events, apart from its first message.
const readBufferSize = 256 << 10

// A message that takes long is reported as Arriving in steps of at least this
// size and time.
const (
	arrivingBytes = 16 << 10
	arrivingEvery = time.Second
)

var errClosing = errors.New("we are shutting down")

// conn is one connection. Its reading side belongs to the goroutine that
// dialled it; send and close are safe to call from anywhere.
type conn struct {
	route
	manager   *Manager
	peer      *Peer
	socket    *meteredConn
	transport transport

	closed context.Context // its cause says why
	cancel context.CancelCauseFunc
	ended  chan struct{} // closed after its last event; nil until it is registered

	in         *bufio.Reader
	decoder    decoder
	batch      []Event
	gossipRate *rate.Limiter
	pacer      readPacer
	partial    int // bytes read since the last whole message or Arriving event
	partialAt  time.Time

	out outbox

	askedForAddresses bool // guarded by manager.mu

	pingNonce  uint64      // marks our keep-alive pings
	heard      atomic.Bool // bytes arrived since the last check
	delivering atomic.Bool // the consumer, not the peer, holds up reading
	quiet      silence     // belongs to the keep-alive goroutine
}

func newConn(m *Manager, socket *meteredConn, r route, named bool) *conn {
	c := &conn{
		route:      r,
		manager:    m,
		peer:       &Peer{Addr: r.addr.String(), Named: named},
		socket:     socket,
		gossipRate: rate.NewLimiter(gossipPerSecond, wire.MaxAddrPerMsg),
		pacer:      newReadPacer(),
		pingNonce:  rand.Uint64(),
	}
	c.out.ready = make(chan struct{}, 1)
	c.closed, c.cancel = context.WithCancelCause(context.Background())
	c.in = bufio.NewReaderSize(readerFunc(c.refill), readBufferSize)
	c.transport = &plainTransport{in: c.in, net: m.cfg.Net.Net}
	return c
}

// close ends the connection at once. The first reason given is the one reported.
func (c *conn) close(reason error) {
	c.cancel(reason)
	c.socket.Close()
}

// serve runs the connection until it ends, and returns why.
func (c *conn) serve() error {
	written := make(chan struct{})
	go func() {
		defer close(written)
		c.writeLoop()
	}()
	defer context.AfterFunc(c.manager.ctx, c.limitFlush)()

	// Not through deliver: Connected is reported even if we are closed already.
	c.manager.emit(Event{Kind: Connected, Peer: c.peer})
	err := c.readLoop()
	_ = c.deliver() // what came before the error still counts
	if errors.Is(err, errClosing) {
		// Unread bytes would turn our close into a reset, which can destroy
		// the last messages that we wrote. writeLoop ends this wait.
		_, _ = io.Copy(io.Discard, c.socket)
	}
	c.close(explain(err))
	<-written
	return context.Cause(c.closed)
}

func (c *conn) readLoop() error {
	for {
		msg, size, err := c.readMessage()
		if err != nil {
			return err
		}
		c.partial = 0
		if !c.handle(msg) {
			c.batch = append(c.batch, Event{Kind: Received, Peer: c.peer, Msg: msg, Size: size})
		}
	}
}

// readMessage returns a nil message for an unknown command.
func (c *conn) readMessage() (wire.Message, int, error) {
	f, err := c.transport.read()
	if err != nil {
		return nil, 0, err
	}
	c.manager.meter.received.add(f.kind, 1, f.size)
	msg, err := c.decoder.decode(f.kind, f.payload)
	return msg, f.size, err
}

// handle reports whether msg was this package's own business.
func (c *conn) handle(msg wire.Message) bool {
	switch msg := msg.(type) {
	case nil, *wire.MsgVersion, *wire.MsgVerAck, *wire.MsgSendAddrV2:
	case *wire.MsgGetAddr:
		// An answer would let peers recognise us by our address book.
	case *wire.MsgPing:
		c.send(wire.NewMsgPong(msg.Nonce))
	case *wire.MsgPong:
		return msg.Nonce == c.pingNonce
	case *wire.MsgAddr:
		list := make([]*wire.NetAddressV2, len(msg.AddrList))
		for i, a := range msg.AddrList {
			list[i] = wire.NetAddressV2FromBytes(a.Timestamp, a.Services, a.IP.To16(), a.Port)
		}
		c.takeGossip(list)
	case *wire.MsgAddrV2:
		c.takeGossip(msg.AddrList)
	default:
		return false
	}
	return true
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// refill is how the read buffer reaches the socket. Handing over the batch
// here means that no message waits on a read that may block, and that a slow
// consumer slows the peer down instead of filling our memory.
func (c *conn) refill(p []byte) (int, error) {
	if c.partial >= arrivingBytes && c.peer.ID != 0 && time.Since(c.partialAt) >= arrivingEvery {
		c.batch = append(c.batch, Event{Kind: Arriving, Peer: c.peer, Size: c.partial})
		c.partial = 0
	}
	if err := c.deliver(); err != nil {
		return 0, err
	}
	c.pacer.wait(c.socket.Conn)
	n, err := c.socket.Read(p)
	c.pacer.noteRead(n, len(p))
	if c.partial == 0 {
		c.partialAt = time.Now()
	}
	c.partial += n
	if n > 0 {
		c.heard.Store(true)
	}
	return n, err
}

func (c *conn) deliver() error {
	batch := c.batch
	if len(batch) == 0 {
		return nil
	}
	c.batch = nil
	if err := context.Cause(c.closed); err != nil {
		return err
	}
	c.delivering.Store(true)
	defer c.delivering.Store(false)
	select {
	case c.manager.events <- batch:
		return nil
	case <-c.closed.Done():
		return context.Cause(c.closed)
	case <-c.manager.ctx.Done():
		return errClosing
	}
}
