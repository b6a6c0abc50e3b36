package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/net/proxy"

	"github.com/spvnode/spvnode/internal/hooks"
)

// dialer opens every socket that leads to a peer.
type dialer struct {
	network sockets
	proxy   string      // HOST:PORT, or empty
	auth    *proxy.Auth // the user's own credentials, or nil
	meter   *meter
}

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

func newDialer(cfg *Config, m *meter) (*dialer, error) {
	network, err := newNetwork(cfg)
	if err != nil {
		return nil, err
	}
	d := &dialer{meter: m, network: network}
	if cfg.Proxy == "" {
		return d, nil
	}
	// Errors quote no part of the text, which may hold a password.
	text := strings.TrimPrefix(strings.TrimPrefix(cfg.Proxy, "socks5://"), "socks5h://")
	if at := strings.LastIndexByte(text, '@'); at >= 0 {
		user, password, _ := strings.Cut(text[:at], ":")
		if user == "" || len(user) > 255 || len(password) > 255 || strings.HasPrefix(password, "//") {
			return nil, errors.New("bad proxy: write a SOCKS5 server as [user:pass@]HOST:PORT")
		}
		d.auth, text = &proxy.Auth{User: user, Password: password}, text[at+1:]
	}
	server, err := parseAddress(text, "")
	if err != nil {
		return nil, fmt.Errorf("bad proxy: %w", err)
	}
	if server.isOnion() {
		return nil, errors.New("bad proxy: it cannot be an onion address; Tor usually listens on 127.0.0.1:9050")
	}
	d.proxy = server.String()
	return d, nil
}

func (d *dialer) proxied() bool { return d.proxy != "" }

func (d *dialer) dial(ctx context.Context, to address) (*meteredConn, error) {
	if !d.proxied() {
		return d.open(ctx, to.String())
	}
	socket, err := d.open(ctx, d.proxy)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the proxy at %s: %w", d.proxy, err)
	}
	auth := d.auth
	if auth == nil {
		// Tor gives each set of credentials its own circuit, so no exit sees
		// two of our peers. Proxies that want none ignore the offer.
		auth = &proxy.Auth{User: rand.Text(), Password: "spvnode"}
	}
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	socks, err := proxy.SOCKS5("tcp", d.proxy, auth, openSocket{socket})
	if err == nil {
		_, err = socks.Dial("tcp", to.String())
	}
	if err != nil {
		socket.Close()
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		return nil, fmt.Errorf("the SOCKS5 proxy at %s did not connect us: %w", d.proxy, explain(err))
	}
	return socket, nil
}

func (d *dialer) open(ctx context.Context, hostPort string) (*meteredConn, error) {
	socket, err := d.network.DialContext(ctx, "tcp", hostPort)
	if err != nil {
		return nil, explain(err)
	}
	return &meteredConn{Conn: socket, meter: d.meter}, nil
}

// openSocket hands the SOCKS5 client a connection that is already made.
type openSocket struct{ net.Conn }

func (s openSocket) Dial(_, _ string) (net.Conn, error) { return s.Conn, nil }

var (
	errTimeout = errors.New("timed out")
	errHungUp  = errors.New("it closed the connection")
)

// explain words a network error for a person, without the addresses.
func explain(err error) error { return errnosOn(runtime.GOOS).explain(err) }

// socketErrnos are a system's numbers for the failures that we put in words.
type socketErrnos struct{ refused, timedOut, hungUp []syscall.Errno }

// errnosOn is needed because Go's ECONNREFUSED and its like are made up on
// Windows, and match nothing that the system returns.
func errnosOn(system string) socketErrnos {
	if system == "windows" {
		return socketErrnos{
			refused:  []syscall.Errno{10061, 1225},                  // WSAECONNREFUSED, ERROR_CONNECTION_REFUSED
			timedOut: []syscall.Errno{10060, 121},                   // WSAETIMEDOUT, ERROR_SEM_TIMEOUT
			hungUp:   []syscall.Errno{10054, 10053, 10058, 64, 109}, // WSAECONNRESET, WSAECONNABORTED, WSAESHUTDOWN, ERROR_NETNAME_DELETED, ERROR_BROKEN_PIPE
		}
	}
	return socketErrnos{
		refused:  []syscall.Errno{syscall.ECONNREFUSED},
		timedOut: []syscall.Errno{syscall.ETIMEDOUT},
		hungUp:   []syscall.Errno{syscall.ECONNRESET, syscall.ECONNABORTED, syscall.EPIPE},
	}
}

func isErrno(err error, among []syscall.Errno) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(among, errno)
}

func (errnos socketErrnos) explain(err error) error {
	var dnsErr *net.DNSError
	var opErr *net.OpError
	switch {
	case errors.As(err, &dnsErr):
		return fmt.Errorf("cannot look up the name: %s", dnsErr.Err)
	case isErrno(err, errnos.refused):
		return fmt.Errorf("%w: check that it is running and listens on that port", syscall.ECONNREFUSED)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded), isErrno(err, errnos.timedOut):
		return errTimeout
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), isErrno(err, errnos.hungUp):
		return errHungUp
	case errors.As(err, &opErr):
		return opErr.Err
	}
	return err
}
