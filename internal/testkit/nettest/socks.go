package nettest

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"strconv"
	"testing"

	"github.com/spvnode/spvnode/internal/hooks"
)

// SOCKSConfig sets up a SOCKS proxy.
type SOCKSConfig struct {
	// Hosts maps names, onion names among them, or IP addresses to the loopback
	// IP:PORT that they lead to, whatever port is asked for. Loopback addresses
	// need no entry. Everything else is unreachable.
	Hosts map[string]string

	// User and Password are required if User is set. Otherwise any credentials
	// or none will do, as with Tor.
	User, Password string

	// Failure, unless it is zero, is the reply code for every request.
	Failure byte

	// Network replaces the machine's own, if it is set.
	Network hooks.Network
}

// SOCKS is a SOCKS5 proxy (RFC 1928 and 1929) on loopback.
type SOCKS struct {
	Addr string // HOST:PORT

	cfg            SOCKSConfig
	ctx            context.Context
	dial           func(ctx context.Context, network, address string) (net.Conn, error)
	targets, users journal
}

// The numbers of RFC 1928.
const (
	socksVersion = 5

	methodNone     = 0
	methodPassword = 2
	methodRefused  = 0xff

	commandConnect = 1

	typeIPv4 = 1
	typeName = 3
	typeIPv6 = 4

	replyOK          = 0
	replyUnreachable = 4
	replyRefused     = 5
)

// StartSOCKS starts a proxy.
func StartSOCKS(t testing.TB, cfg SOCKSConfig) *SOCKS {
	t.Helper()
	s := &SOCKS{cfg: cfg, ctx: t.Context(), dial: new(net.Dialer).DialContext}
	listen := net.Listen
	if cfg.Network != nil {
		listen = cfg.Network.Listen
		s.dial = cfg.Network.DialContext
	}
	listener, err := listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.Addr = ServeOn(t, listener, s.serve)
	return s
}

// Targets returns each HOST:PORT asked for so far, as the client spelled it.
func (s *SOCKS) Targets() []string { return s.targets.all() }

// Users returns the user name of each login so far.
func (s *SOCKS) Users() []string { return s.users.all() }

func (s *SOCKS) serve(conn net.Conn) {
	client := &socksClient{conn: conn}
	if !s.logIn(client) {
		return
	}
	host, port, ok := client.request()
	if !ok {
		return
	}
	target := net.JoinHostPort(host, strconv.Itoa(int(port)))
	s.targets.add(target)
	if s.cfg.Failure != 0 {
		client.reply(s.cfg.Failure)
		return
	}
	if mapped, ok := lookup(s.cfg.Hosts, host); ok {
		target = mapped
	}
	if to, err := netip.ParseAddrPort(target); err != nil || !to.Addr().IsLoopback() {
		client.reply(replyUnreachable)
		return
	}
	server, err := s.dial(s.ctx, "tcp", target)
	if err != nil {
		client.reply(replyRefused)
		return
	}
	client.reply(replyOK)
	Splice(conn, server)
}

func (s *SOCKS) logIn(client *socksClient) bool {
	if client.read(1)[0] != socksVersion {
		return false
	}
	methods := client.readCounted()
	switch {
	case bytes.IndexByte(methods, methodPassword) >= 0:
		client.write(socksVersion, methodPassword)
	case bytes.IndexByte(methods, methodNone) >= 0 && s.cfg.User == "":
		client.write(socksVersion, methodNone)
		return true
	default:
		client.write(socksVersion, methodRefused)
		return false
	}
	version := client.read(1)[0]
	user := string(client.readCounted())
	password := string(client.readCounted())
	s.users.add(user)
	if s.cfg.User != "" && (user != s.cfg.User || password != s.cfg.Password) {
		client.write(version, 1)
		return false
	}
	client.write(version, 0)
	return true
}

// socksClient reads zeros and writes nothing after its first error.
type socksClient struct {
	conn net.Conn
	err  error
}

func (c *socksClient) read(n int) []byte {
	data := make([]byte, n)
	if c.err == nil {
		_, c.err = io.ReadFull(c.conn, data)
	}
	return data
}

func (c *socksClient) readCounted() []byte { return c.read(int(c.read(1)[0])) }

func (c *socksClient) write(data ...byte) {
	if c.err == nil {
		_, c.err = c.conn.Write(data)
	}
}

func (c *socksClient) reply(code byte) { c.write(socksVersion, code, 0, typeIPv4, 0, 0, 0, 0, 0, 0) }

func (c *socksClient) request() (host string, port uint16, ok bool) {
	header := c.read(4)
	switch header[3] {
	case typeIPv4:
		host = net.IP(c.read(net.IPv4len)).String()
	case typeIPv6:
		host = net.IP(c.read(net.IPv6len)).String()
	case typeName:
		host = string(c.readCounted())
	}
	port = binary.BigEndian.Uint16(c.read(2))
	return host, port, c.err == nil && header[1] == commandConnect && host != ""
}
