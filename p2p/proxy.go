package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strings"

	"golang.org/x/net/proxy"
)

const unixPrefix = "unix:"

var errProxyDown = errors.New("cannot reach the proxy")

// socksProxy is a SOCKS5 server.
type socksProxy struct {
	network string      // "tcp" or "unix"
	address string      // HOST:PORT or a path
	auth    *proxy.Auth // the user's own credentials, or nil
}

// parseProxy reads Config.Proxy. Its errors quote no part of the text, which may
// hold a password.
func parseProxy(text string) (*socksProxy, error) {
	const maxCredential = 255
	text = strings.TrimPrefix(text, "socks5://")
	text = strings.TrimPrefix(text, "socks5h://")
	p := &socksProxy{network: "tcp"}

	credentials, server, found := splitCredentials(text)
	if found {
		user, password, _ := strings.Cut(credentials, ":")
		otherScheme := strings.HasPrefix(password, "//")
		if user == "" || len(user) > maxCredential || len(password) > maxCredential || otherScheme {
			return nil, errors.New("write a SOCKS5 server as [user:pass@]HOST:PORT or unix:/PATH")
		}
		p.auth = &proxy.Auth{User: user, Password: password}
	}
	if path, ok := socketPath(server); ok {
		p.network = "unix"
		p.address = path
		return p, nil
	}
	addr, err := parseAddress(server, "")
	switch {
	case err != nil && strings.HasPrefix(server, unixPrefix):
		return nil, errors.New("write a Unix socket with its full path, as in unix:/run/tor/socks")
	case err != nil:
		return nil, err
	case addr.isOnion():
		return nil, errors.New("it cannot be an onion address; Tor usually listens on 127.0.0.1:9050")
	}
	p.address = addr.String()
	return p, nil
}

// splitCredentials cuts text at the "@" before the server. A password and a
// socket's path may each have one too.
func splitCredentials(text string) (credentials, server string, found bool) {
	at := strings.LastIndex(text, "@"+unixPrefix)
	if at < 0 {
		at = strings.LastIndex(text, "@")
		_, isSocket := socketPath(text)
		_, notHostPort := parseAddress(text[at+1:], "")
		if at < 0 || (isSocket && notHostPort != nil) {
			return "", text, false
		}
	}
	return text[:at], text[at+1:], true
}

func socketPath(server string) (string, bool) {
	path, ok := strings.CutPrefix(server, unixPrefix)
	if !ok || (!strings.HasPrefix(path, "/") && !filepath.IsAbs(path)) {
		return "", false
	}
	return filepath.Clean(path), true
}

// connect asks the proxy, on an open socket, to connect us to a peer.
func (p *socksProxy) connect(ctx context.Context, socket net.Conn, to address) error {
	auth := p.auth
	if auth == nil {
		// Tor gives each set of credentials its own circuit, so no exit sees
		// two of our peers. Proxies that want none ignore the offer.
		auth = &proxy.Auth{User: rand.Text(), Password: "spvnode"}
	}
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	client, err := proxy.SOCKS5(p.network, p.address, auth, openSocket{socket})
	if err == nil {
		_, err = client.Dial("tcp", to.String())
	}
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return fmt.Errorf("the SOCKS5 proxy at %s did not connect us: %w", p.address, explainSOCKS(explain(err), to))
}

// openSocket hands the SOCKS5 client a connection that is already made.
type openSocket struct{ net.Conn }

func (s openSocket) Dial(_, _ string) (net.Conn, error) { return s.Conn, nil }

// socksFailure words one of x/net's errors, which are only text.
type socksFailure struct {
	prefix   string
	ordinary string
	onion    string // if the peer is an onion service; ordinary if empty
}

// socksFailures has the replies of RFC 1928, and from 240 on those that Tor adds
// with ExtendedErrors.
var socksFailures = []socksFailure{
	{
		prefix:   "unexpected protocol version",
		ordinary: "it does not speak SOCKS5: for Tor, give its SocksPort (usually 9050), not its control port",
	},
	{prefix: "no acceptable authentication methods", ordinary: "it wants a kind of login other than a password"},
	{prefix: "username/password authentication failed", ordinary: "authentication failed: check the user and password"},
	{
		prefix:   "unknown error general SOCKS server failure",
		ordinary: "it failed without saying why: if it is Tor, check that it has finished starting",
	},
	{
		prefix:   "unknown error connection not allowed by ruleset",
		ordinary: "its rules forbid this address: Tor does so for private addresses, and with OnionTrafficOnly",
	},
	{prefix: "unknown error network unreachable", ordinary: "it has no route to the peer's network"},
	{
		prefix:   "unknown error host unreachable",
		ordinary: "the peer is unreachable, or its name does not exist",
		onion:    "the onion service is offline or does not exist",
	},
	{
		prefix:   "unknown error connection refused",
		ordinary: "the peer refused the connection: check that it is running and listens on that port",
		onion:    "the onion service refused the connection: check the port, and that its node is running",
	},
	{prefix: "unknown error TTL expired", ordinary: "the peer did not answer it in time"},
	{prefix: "unknown error command not supported", ordinary: "it does not make outgoing connections"},
	{prefix: "unknown error address type not supported", ordinary: "it does not take this kind of address"},
	{prefix: "unknown error unknown code: 240", ordinary: "the onion service is offline or does not exist"},
	{prefix: "unknown error unknown code: 241", ordinary: "the onion service has published an invalid descriptor"},
	{prefix: "unknown error unknown code: 242", ordinary: "the onion service does not answer: it may have just stopped"},
	{prefix: "unknown error unknown code: 243", ordinary: "the onion service answered, but did not meet us: try again"},
	{prefix: "unknown error unknown code: 244", ordinary: "the onion service wants a client key that Tor lacks"},
	{prefix: "unknown error unknown code: 245", ordinary: "the onion service does not accept Tor's client key for it"},
	{prefix: "unknown error unknown code: 246", ordinary: "Tor finds the onion address invalid"},
	{prefix: "unknown error unknown code: 247", ordinary: "the onion service did not answer in time"},
}

func explainSOCKS(err error, to address) error {
	for _, failure := range socksFailures {
		switch {
		case !strings.HasPrefix(err.Error(), failure.prefix):
		case to.isOnion() && failure.onion != "":
			return errors.New(failure.onion)
		default:
			return errors.New(failure.ordinary)
		}
	}
	return err
}
