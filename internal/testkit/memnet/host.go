package memnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

// firstFreePort is where a host's search for an unused port begins.
const firstFreePort = 20_000

// Link is how a host is joined to the network. The zero value costs no time.
type Link struct {
	// Latency is one way. Data between two hosts takes the sum of theirs.
	Latency time.Duration
	// BytesPerSecond limits each direction, over all of the host's connections
	// together. Zero means no limit.
	BytesPerSecond int64
}

// Host is one machine.
type Host struct {
	network *Network
	ip      netip.Addr

	// Guarded by network.mu.
	link      Link
	offline   bool
	refusing  bool
	uplink    direction
	downlink  direction
	lastPort  uint16
	listeners map[uint16]*listener
	conns     map[*conn]struct{}
	dialled   []string
	lookedUp  []string
}

// direction is one half of a host's link.
type direction struct {
	bytes     int64
	busyUntil time.Time
}

// carry queues size bytes, and returns when the last of them will have passed.
func (d *direction) carry(size int, link Link, now time.Time) time.Time {
	d.bytes += int64(size)
	if link.BytesPerSecond == 0 {
		return now
	}
	duration := time.Duration(size) * time.Second / time.Duration(link.BytesPerSecond)
	d.busyUntil = later(d.busyUntil, now).Add(duration)
	return d.busyUntil
}

func newHost(network *Network, ip netip.Addr) *Host {
	return &Host{
		network:   network,
		ip:        ip,
		lastPort:  firstFreePort - 1,
		listeners: make(map[uint16]*listener),
		conns:     make(map[*conn]struct{}),
	}
}

// IP returns the host's address.
func (h *Host) IP() netip.Addr { return h.ip }

// SetLink changes the link, for all data that is sent from now on.
func (h *Host) SetLink(link Link) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.link = link
}

// SetOffline begins or ends an outage. While it lasts, the host's own dials and
// lookups fail at once, and its address is dead to others. Its connections stay
// open, but deliver nothing until the outage is over.
func (h *Host) SetOffline(offline bool) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.offline = offline
	for c := range h.conns {
		c.in.changed.Broadcast()
		c.out.changed.Broadcast()
	}
}

// SetRefusing makes the host refuse new connections as if nothing listened, or
// take them again.
func (h *Host) SetRefusing(refusing bool) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.refusing = refusing
}

// Bytes returns how much the host has sent, and how much has been sent to it.
func (h *Host) Bytes() (sent, received int64) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	return h.uplink.bytes, h.downlink.bytes
}

// Dialled returns each address that the host has dialled, in order.
func (h *Host) Dialled() []string {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	return slices.Clone(h.dialled)
}

// LookedUp returns each name that the host has looked up, in order.
func (h *Host) LookedUp() []string {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	return slices.Clone(h.lookedUp)
}

// LookupNetIP resolves a name or an IP address, as [net.Resolver] does.
func (h *Host) LookupNetIP(ctx context.Context, _, name string) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(name); err == nil {
		return []netip.Addr{ip}, nil
	}
	h.network.mu.Lock()
	h.lookedUp = append(h.lookedUp, canonicalName(name))
	offline := h.offline
	roundTrip := 2 * h.link.Latency
	h.network.mu.Unlock()

	if offline {
		return nil, &net.DNSError{Err: syscall.ENETUNREACH.Error(), Name: name, IsTemporary: true}
	}
	if err := sleep(ctx, roundTrip); err != nil {
		return nil, err
	}
	ips := h.network.resolve(name)
	if len(ips) == 0 {
		return nil, &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
	}
	return ips, nil
}

// DialContext connects to HOST:PORT, as [net.Dialer] does. It takes a round trip.
func (h *Host) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	c, err := h.dial(ctx, network, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	return c, nil
}

func (h *Host) dial(ctx context.Context, network, address string) (*conn, error) {
	name, port, err := splitAddress(network, address)
	if err != nil {
		return nil, err
	}
	ips, err := h.LookupNetIP(ctx, "ip", name)
	if err != nil {
		return nil, err
	}

	h.network.mu.Lock()
	h.dialled = append(h.dialled, address)
	offline := h.offline
	server := h.network.hosts[ips[0]]
	dead := server == nil || server.offline
	var roundTrip time.Duration
	if !dead {
		roundTrip = 2 * (h.link.Latency + server.link.Latency)
	}
	h.network.mu.Unlock()

	if offline {
		return nil, syscall.ENETUNREACH
	}
	if dead {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	if err := sleep(ctx, roundTrip); err != nil {
		return nil, err
	}
	return h.connect(server, port)
}

func (h *Host) connect(server *Host, port uint16) (*conn, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	l := server.listeners[port]
	if l == nil || server.refusing {
		return nil, syscall.ECONNREFUSED
	}
	ours, theirs := newConnPair(h, h.freePort(), server, port)
	l.backlog = append(l.backlog, theirs)
	l.changed.Signal()
	return ours, nil
}

// Listen listens on the host's own address, whichever host the address names.
// Port 0 takes a free port.
func (h *Host) Listen(network, address string) (net.Listener, error) {
	_, port, err := splitAddress(network, address)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	if port == 0 {
		port = h.freePort()
	}
	if h.listeners[port] != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: syscall.EADDRINUSE}
	}
	h.listeners[port] = newListener(h, port)
	return h.listeners[port], nil
}

func (h *Host) freePort() uint16 {
	for {
		h.lastPort = max(h.lastPort+1, firstFreePort)
		if h.listeners[h.lastPort] == nil {
			return h.lastPort
		}
	}
}

func (h *Host) tcpAddr(port uint16) *net.TCPAddr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(h.ip, port))
}

func splitAddress(network, address string) (host string, port uint16, err error) {
	if network != "tcp" {
		return "", 0, net.UnknownNetworkError(network)
	}
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return "", 0, err
	}
	if _, err := fmt.Sscan(portText, &port); err != nil {
		return "", 0, fmt.Errorf("bad port in %q: %w", address, err)
	}
	return host, port, nil
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
