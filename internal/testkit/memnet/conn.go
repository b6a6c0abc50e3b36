package memnet

import (
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	// segmentSize is how much of a write crosses a link at a time. Connections
	// that share a link take turns by segment.
	segmentSize = 32 << 10
	// window is how much may be written and not yet read before a write blocks.
	window = 1 << 20
)

// segment is data on its way. An empty one is the end of the stream.
type segment struct {
	data    []byte
	arrival time.Time
}

// stream is one direction of a connection. The network's mutex guards it.
type stream struct {
	from, to *Host
	changed  *sync.Cond

	segments    []segment
	unread      int       // bytes in segments
	busyUntil   time.Time // when the last segment will have passed both links
	writeClosed bool
	readClosed  bool

	readDeadline  time.Time
	writeDeadline time.Time
}

func newStream(from, to *Host) *stream {
	return &stream{from: from, to: to, changed: sync.NewCond(&from.network.mu)}
}

// send puts one segment on its way.
func (s *stream) send(data []byte) {
	now := time.Now()
	sent := s.from.uplink.carry(len(data), s.from.link, now)
	received := s.to.downlink.carry(len(data), s.to.link, now)
	s.busyUntil = later(sent, received)
	arrival := s.busyUntil.Add(s.from.link.Latency + s.to.link.Latency)
	s.segments = append(s.segments, segment{data: slices.Clone(data), arrival: arrival})
	s.unread += len(data)
	s.changed.Broadcast()
}

// receive moves what has arrived into p, and stops before the stream's end.
func (s *stream) receive(p []byte) int {
	n := 0
	for n < len(p) && s.hasArrived() && len(s.segments[0].data) > 0 {
		first := &s.segments[0]
		copied := copy(p[n:], first.data)
		n += copied
		first.data = first.data[copied:]
		if len(first.data) == 0 {
			first.data = nil
			s.segments = s.segments[1:]
		}
	}
	s.unread -= n
	s.changed.Broadcast()
	return n
}

// hasArrived reports whether the first segment can be read.
func (s *stream) hasArrived() bool {
	return !s.cutOff() && len(s.segments) > 0 && !time.Now().Before(s.segments[0].arrival)
}

func (s *stream) cutOff() bool { return s.from.offline || s.to.offline }

func (s *stream) closeWrite() {
	if !s.writeClosed {
		s.writeClosed = true
		s.send(nil)
	}
}

// wait returns when the stream may have changed, and at the latest when one of
// the times comes. It ignores times that are zero or past.
func (s *stream) wait(times ...time.Time) {
	for _, t := range times {
		if !t.After(time.Now()) {
			continue
		}
		timer := time.AfterFunc(time.Until(t), func() {
			s.changed.L.Lock()
			defer s.changed.L.Unlock()
			s.changed.Broadcast()
		})
		defer timer.Stop()
	}
	s.changed.Wait()
}

// conn is one end of a connection: a [net.Conn] that also has CloseWrite.
type conn struct {
	host          *Host
	local, remote net.Addr
	in, out       *stream
}

func newConnPair(client *Host, clientPort uint16, server *Host, serverPort uint16) (clientEnd, serverEnd *conn) {
	clientAddr := client.tcpAddr(clientPort)
	serverAddr := server.tcpAddr(serverPort)
	up := newStream(client, server)
	down := newStream(server, client)
	clientEnd = &conn{host: client, local: clientAddr, remote: serverAddr, in: down, out: up}
	serverEnd = &conn{host: server, local: serverAddr, remote: clientAddr, in: up, out: down}
	client.conns[clientEnd] = struct{}{}
	server.conns[serverEnd] = struct{}{}
	return clientEnd, serverEnd
}

func (c *conn) LocalAddr() net.Addr  { return c.local }
func (c *conn) RemoteAddr() net.Addr { return c.remote }

func (c *conn) Read(p []byte) (int, error) {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	s := c.in
	for {
		switch {
		case s.readClosed:
			return 0, c.failure("read", net.ErrClosed)
		case expired(s.readDeadline):
			return 0, c.failure("read", os.ErrDeadlineExceeded)
		case s.hasArrived() && len(s.segments[0].data) == 0:
			return 0, io.EOF
		case s.hasArrived():
			return s.receive(p), nil
		case len(s.segments) > 0:
			s.wait(s.readDeadline, s.segments[0].arrival)
		default:
			s.wait(s.readDeadline)
		}
	}
}

func (c *conn) Write(p []byte) (int, error) {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	s := c.out
	written := 0
	for written < len(p) {
		switch {
		case s.writeClosed:
			return written, c.failure("write", net.ErrClosed)
		case expired(s.writeDeadline):
			return written, c.failure("write", os.ErrDeadlineExceeded)
		case s.readClosed && !s.cutOff():
			return written, c.failure("write", syscall.EPIPE)
		case s.unread >= window || time.Now().Before(s.busyUntil):
			s.wait(s.writeDeadline, s.busyUntil)
		default:
			size := min(len(p)-written, segmentSize)
			s.send(p[written : written+size])
			written += size
		}
	}
	return written, nil
}

// CloseWrite ends what this side sends. The other side reads all of it first.
func (c *conn) CloseWrite() error {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	c.out.closeWrite()
	return nil
}

func (c *conn) Close() error {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	if c.in.readClosed {
		return c.failure("close", net.ErrClosed)
	}
	c.close()
	return nil
}

func (c *conn) close() {
	c.out.closeWrite()
	c.in.readClosed = true
	c.in.segments = nil
	c.in.changed.Broadcast()
	// An end whose partner is open stays listed, so that the end of an outage
	// still wakes that partner.
	if c.out.readClosed {
		c.forgetPair()
	}
}

// forgetPair removes both ends of the connection from their hosts.
func (c *conn) forgetPair() {
	delete(c.host.conns, c)
	for other := range c.out.to.conns {
		if other.in == c.out {
			delete(other.host.conns, other)
		}
	}
}

func (c *conn) SetDeadline(t time.Time) error {
	c.setDeadline(c.in, &c.in.readDeadline, t)
	c.setDeadline(c.out, &c.out.writeDeadline, t)
	return nil
}

func (c *conn) SetReadDeadline(t time.Time) error {
	c.setDeadline(c.in, &c.in.readDeadline, t)
	return nil
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.setDeadline(c.out, &c.out.writeDeadline, t)
	return nil
}

func (c *conn) setDeadline(s *stream, deadline *time.Time, t time.Time) {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	*deadline = t
	s.changed.Broadcast()
}

func (c *conn) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.local, Addr: c.remote, Err: err}
}

func expired(deadline time.Time) bool {
	return !deadline.IsZero() && !time.Now().Before(deadline)
}
