package integration

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/testnet"
)

// A gate is a way to a server that can be shut.
type gate struct {
	*testnet.Proxy
	shut atomic.Bool
}

func startGate(t *testing.T, target server) *gate {
	g := new(gate)
	g.Proxy = startProxy(t, named(nettest.Serve(t, func(client net.Conn) {
		if g.shut.Load() {
			return
		}
		if conn, err := net.Dial("tcp", target.Addr()); err == nil {
			nettest.Splice(client, conn)
		}
	})), 0)
	return g
}

// relayed returns a way to target, on which wrap may change what the client reads.
func relayed(t *testing.T, target server, wrap func(toClient net.Conn) net.Conn) server {
	return named(nettest.Serve(t, func(client net.Conn) {
		if conn, err := net.Dial("tcp", target.Addr()); err == nil {
			nettest.Splice(client, wrap(conn))
		}
	}))
}

// slowed returns a way to target that holds up each block and filter. It reads
// the messages, so target must not offer BIP324.
func slowed(t *testing.T, target server, perBlock time.Duration) server {
	return relayed(t, target, func(conn net.Conn) net.Conn { return &slowConn{Conn: conn, perBlock: perBlock} })
}

type slowConn struct {
	net.Conn
	perBlock time.Duration
	message  bytes.Buffer
}

func (c *slowConn) Read(p []byte) (int, error) {
	if c.message.Len() == 0 {
		if _, err := io.CopyN(&c.message, c.Conn, wire.MessageHeaderSize); err != nil {
			return 0, err
		}
		header := c.message.Bytes()
		command, size := string(bytes.TrimRight(header[4:16], "\x00")), binary.LittleEndian.Uint32(header[16:])
		if _, err := io.CopyN(&c.message, c.Conn, int64(size)); err != nil {
			return 0, err
		}
		if slices.Contains([]string{wire.CmdMerkleBlock, wire.CmdCFilter, wire.CmdBlock}, command) {
			time.Sleep(c.perBlock)
		}
	}
	return c.message.Read(p)
}

// A router is a way to a server that can forget its connections, as one does
// while a machine sleeps. They stay open, and the client hears no more on them.
type router struct {
	server
	forgotten atomic.Int32
}

func startRouter(t *testing.T, target server) *router {
	r := new(router)
	r.server = relayed(t, target, func(conn net.Conn) net.Conn { return routedConn{conn, r, r.forgotten.Load()} })
	return r
}

func (r *router) forget() { r.forgotten.Add(1) }

type routedConn struct {
	net.Conn
	router *router
	opened int32
}

func (c routedConn) Read(p []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(p); err != nil || c.router.forgotten.Load() == c.opened {
			return n, err
		}
	}
}
