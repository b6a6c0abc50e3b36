package memnet

import (
	"net"
	"sync"
)

// listener is a [net.Listener]. The network's mutex guards it.
type listener struct {
	host    *Host
	port    uint16
	backlog []*conn
	closed  bool
	changed *sync.Cond
}

func newListener(host *Host, port uint16) *listener {
	return &listener{host: host, port: port, changed: sync.NewCond(&host.network.mu)}
}

func (l *listener) Addr() net.Addr { return l.host.tcpAddr(l.port) }

func (l *listener) Accept() (net.Conn, error) {
	l.host.network.mu.Lock()
	defer l.host.network.mu.Unlock()
	for len(l.backlog) == 0 {
		if l.closed {
			return nil, net.ErrClosed
		}
		l.changed.Wait()
	}
	c := l.backlog[0]
	l.backlog = l.backlog[1:]
	return c, nil
}

func (l *listener) Close() error {
	l.host.network.mu.Lock()
	defer l.host.network.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	l.closed = true
	delete(l.host.listeners, l.port)
	for _, c := range l.backlog {
		c.close()
	}
	l.backlog = nil
	l.changed.Broadcast()
	return nil
}
