package p2p

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// maxQueued leaves room for the many filters of a large wallet.
	maxQueued = 32 << 20
	// maxQueuedPongs stops a peer that pings and never reads far sooner. It
	// exceeds the pings that fit in one read buffer.
	maxQueuedPongs = 20_000

	flushTimeout  = time.Second
	lingerTimeout = 250 * time.Millisecond
	recentWrite   = 50 * time.Millisecond
)

var errBacklog = errors.New("it does not read what we send")

// outbox holds framed messages until the socket takes them.
type outbox struct {
	ready chan struct{} // signals that there is something to write

	mu      sync.Mutex
	next    *writeBatch // nil if nothing waits
	writing int         // bytes of the write in progress
}

// writeBatch is the content of one write.
type writeBatch struct {
	data            bytes.Buffer
	messages, bytes [len(commands)]int
}

// send queues messages for one write, and closes the connection if it cannot.
func (c *conn) send(msgs ...wire.Message) {
	if err := c.enqueue(msgs); err != nil {
		c.close(err)
	}
	select {
	case c.out.ready <- struct{}{}:
	default:
	}
}

func (c *conn) enqueue(msgs []wire.Message) error {
	o := &c.out
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := c.closed.Err(); err != nil {
		return err
	}
	if o.next == nil {
		o.next = new(writeBatch)
	}
	p := o.next
	for _, msg := range msgs {
		before := p.data.Len()
		if err := c.transport.write(&p.data, msg); err != nil {
			o.next = nil
			return fmt.Errorf("cannot encode our %s message: %w", msg.Command(), err)
		}
		k := kindByName[msg.Command()]
		p.messages[k]++
		p.bytes[k] += p.data.Len() - before
		if o.writing+p.data.Len() > maxQueued || p.messages[kindByName[wire.CmdPong]] > maxQueuedPongs {
			o.next = nil
			return errBacklog
		}
	}
	return nil
}

// flush writes all that is queued. Only one goroutine at a time may call it.
func (c *conn) flush() error {
	o := &c.out
	o.mu.Lock()
	p := o.next
	if p == nil {
		o.mu.Unlock()
		return nil
	}
	o.next = nil
	o.writing = p.data.Len()
	o.mu.Unlock()

	_, err := c.socket.Write(p.data.Bytes())

	o.mu.Lock()
	o.writing = 0
	o.mu.Unlock()
	if err != nil {
		return err
	}
	for k, n := range p.messages {
		if n > 0 {
			c.manager.meter.sent.add(kind(k), n, p.bytes[k])
		}
	}
	return nil
}

func (c *conn) hasQueued() bool {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	return c.out.next != nil
}

// writeLoop has no deadline, since an honest peer does not read while it
// serves a getdata. The queue's cap and the keep-alive catch the others.
func (c *conn) writeLoop() {
	var lastWrite time.Time
	for {
		select {
		case <-c.closed.Done():
			return
		case <-c.out.ready:
			if !c.hasQueued() {
				continue
			}
			// A failed write is for the reader to report, after it has
			// delivered what the peer sent before it left.
			_ = c.flush()
			lastWrite = time.Now()
		case <-c.manager.ctx.Done():
			if c.hasQueued() || time.Since(lastWrite) < recentWrite {
				c.linger()
			}
			c.close(errClosing)
			return
		}
	}
}

// linger gives the peer a moment to take our last messages and hang up.
func (c *conn) linger() {
	if c.flush() != nil {
		return
	}
	c.socket.closeWrite()
	select {
	case <-c.closed.Done():
	case <-time.After(lingerTimeout):
	}
}

// limitFlush keeps a peer that does not read from holding up Close.
func (c *conn) limitFlush() {
	_ = c.socket.SetWriteDeadline(time.Now().Add(flushTimeout)) // fails only if closed
}
