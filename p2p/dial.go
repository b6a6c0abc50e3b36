package p2p

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/spvnode/spvnode/internal/hooks"
)

// sockets opens connections and resolves names.
type sockets interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// systemNetwork is the machine's own.
type systemNetwork struct {
	*net.Dialer
	*net.Resolver
}

func newNetwork(cfg *Config) (sockets, error) {
	resolver := &net.Resolver{}
	if cfg.DNS != "" {
		server, err := parseAddress(cfg.DNS, "53")
		if err != nil {
			return nil, fmt.Errorf("bad DNS server %q: %w", cfg.DNS, err)
		}
		resolver.PreferGo = true
		resolver.Dial = func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, server.String())
		}
	}
	if replacement := hooks.Of(cfg).Network; replacement != nil {
		return replacement, nil
	}
	// Our own pings watch the link, so TCP's would only add packets.
	return systemNetwork{Dialer: &net.Dialer{KeepAlive: -1, Resolver: resolver}, Resolver: resolver}, nil
}

// dialer opens every socket that leads to a peer.
type dialer struct {
	network sockets
	proxy   *socksProxy // nil for direct connections
	meter   *meter
}

func newDialer(cfg *Config, m *meter) (*dialer, error) {
	network, err := newNetwork(cfg)
	if err != nil {
		return nil, err
	}
	d := &dialer{network: network, meter: m}
	if cfg.Proxy == "" {
		return d, nil
	}
	d.proxy, err = parseProxy(cfg.Proxy)
	if err != nil {
		return nil, fmt.Errorf("bad proxy: %w", err)
	}
	return d, nil
}

func (d *dialer) proxied() bool { return d.proxy != nil }

// dial returns a socket to a peer, and the endpoint that its address led to.
func (d *dialer) dial(ctx context.Context, to address) (*meteredConn, address, error) {
	if d.proxied() {
		socket, err := d.dialThroughProxy(ctx, to)
		return socket, to.asEndpoint(), err // a proxy does not say where a name leads
	}
	socket, err := d.open(ctx, "tcp", to.String())
	if err != nil {
		return nil, address{}, err
	}
	remote, err := parseAddress(socket.RemoteAddr().String(), "")
	if err != nil {
		socket.Close()
		return nil, address{}, err
	}
	return socket, remote.asEndpoint(), nil
}

func (d *dialer) dialThroughProxy(ctx context.Context, to address) (*meteredConn, error) {
	socket, err := d.open(ctx, d.proxy.network, d.proxy.address)
	if err != nil {
		return nil, fmt.Errorf("%w at %s: %w", errProxyDown, d.proxy.address, err)
	}
	if err := d.proxy.connect(ctx, socket, to); err != nil {
		socket.Close()
		return nil, err
	}
	return socket, nil
}

func (d *dialer) open(ctx context.Context, network, address string) (*meteredConn, error) {
	socket, err := d.network.DialContext(ctx, network, address)
	if err != nil {
		return nil, explain(err)
	}
	return &meteredConn{Conn: socket, meter: d.meter}, nil
}
