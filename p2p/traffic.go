package p2p

import (
	"net"
	"sync/atomic"
)

// Traffic is what has crossed a Manager's sockets since it started.
type Traffic struct {
	// Received and Sent are the bytes of all connections, failed ones too. They
	// pass the sum of ByMessage by the SOCKS5 and BIP324 handshakes and by
	// messages that were cut short. DNS lookups are not counted.
	Received, Sent int64

	// ByMessage has an entry for each command seen. Unknown commands share "other".
	ByMessage map[string]Count
}

// Count is the traffic of one command.
type Count struct {
	MessagesReceived, MessagesSent int64
	Received, Sent                 int64 // bytes, with framing
}

// Traffic returns the counts so far. It still works after Close.
func (m *Manager) Traffic() Traffic {
	in := &m.meter.received
	out := &m.meter.sent
	t := Traffic{ByMessage: make(map[string]Count)}
	for k := range commands {
		c := Count{
			MessagesReceived: in.messages[k].Load(),
			Received:         in.bytes[k].Load(),
			MessagesSent:     out.messages[k].Load(),
			Sent:             out.bytes[k].Load(),
		}
		if c != (Count{}) {
			t.ByMessage[commands[k].name] = c
		}
	}
	// Read last, so that the totals are never below the parts.
	t.Received = in.total.Load()
	t.Sent = out.total.Load()
	return t
}

type meter struct{ received, sent flow }

// flow counts one direction.
type flow struct {
	total           atomic.Int64
	messages, bytes [len(commands)]atomic.Int64
}

func (f *flow) add(k kind, messages, bytes int) {
	f.messages[k].Add(int64(messages))
	f.bytes[k].Add(int64(bytes))
}

// meteredConn counts a socket's bytes.
type meteredConn struct {
	net.Conn
	meter *meter
}

func (c *meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.meter.received.total.Add(int64(n))
	return n, err
}

func (c *meteredConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.meter.sent.total.Add(int64(n))
	return n, err
}

// closeWrite tells the other end that nothing more is coming.
func (c *meteredConn) closeWrite() {
	if halves, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		_ = halves.CloseWrite() // on failure the reader is about to fail too
	}
}
