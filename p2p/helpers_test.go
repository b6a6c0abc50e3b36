package p2p

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var regtest = &chaincfg.RegressionNetParams

const (
	patience    = 5 * time.Minute // before a test gives up on an event
	bloomNode   = wire.SFNodeNetwork | wire.SFNodeWitness | wire.SFNodeBloom
	compactNode = wire.SFNodeNetwork | wire.SFNodeWitness | wire.SFNodeCF
	closedPort  = "127.0.0.1:1"
	examplePing = 77
)

var exampleOnion = wire.NetAddressV2FromBytes(time.Time{}, 0, exampleOnionKey, 0).Addr.String()

// lab is where a test's nodes and clients run.
type lab struct {
	t       testing.TB
	network *memnet.Network // nil for real sockets
	host    *memnet.Host    // the clients' machine
}

// inLab runs a test in virtual time, over an in-memory network.
func inLab(t *testing.T, test func(*testing.T, *lab)) {
	t.Helper()
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		test(t, &lab{t: t, network: network, host: network.Host(netip.MustParseAddr("127.0.0.1"))})
	})
}

// onLoopback is for tests with real programs or real sockets.
func onLoopback(t testing.TB) *lab { return &lab{t: t} }

// serve runs handle for each connection to a new host, and returns its address.
func (l *lab) serve(handle func(net.Conn)) string {
	if l.network == nil {
		return nettest.Serve(l.t, handle)
	}
	listener, err := l.network.NewHost().Listen("tcp", ":"+regtest.DefaultPort)
	require.NoError(l.t, err)
	return nettest.ServeOn(l.t, listener, handle)
}

func (l *lab) hostOf(addr string) *memnet.Host {
	return l.network.Host(netip.MustParseAddrPort(addr).Addr())
}

// name makes a DNS name lead to nodes.
func (l *lab) name(name string, nodes ...string) {
	var ips []netip.Addr
	for _, node := range nodes {
		ips = append(ips, netip.MustParseAddrPort(node).Addr())
	}
	l.network.SetName(name, ips...)
}

func (l *lab) proxy(cfg nettest.SOCKSConfig) *nettest.SOCKS {
	cfg.Network = l.network.NewHost()
	return nettest.StartSOCKS(l.t, cfg)
}

// client is a Manager whose events are taken one at a time.
type client struct {
	*Manager
	t       testing.TB
	pending []Event
}

func (l *lab) start(cfg Config, tweaks ...func(*Manager)) *client {
	l.t.Helper()
	cfg.Net = regtest
	if l.network != nil {
		hooks.Set(&cfg, hooks.Hooks{Network: l.host, Seed: 1})
	}
	m, err := newManager(cfg)
	require.NoError(l.t, err)
	for _, tweak := range tweaks {
		tweak(m)
	}
	m.run()
	l.t.Cleanup(m.Close)
	return &client{Manager: m, t: l.t}
}

// connectTo returns a client that is connected to addr.
func (l *lab) connectTo(addr string, tweaks ...func(*Manager)) (*client, *Peer) {
	l.t.Helper()
	c := l.start(Config{Connect: []string{addr}}, tweaks...)
	return c, c.expect(Connected).Peer
}

func (c *client) next() Event {
	c.t.Helper()
	if len(c.pending) == 0 {
		select {
		case c.pending = <-c.Events():
		case <-time.After(patience):
			c.t.Fatal("no event")
		}
	}
	e := c.pending[0]
	c.pending = c.pending[1:]
	return e
}

// expect requires the very next event to be of a kind.
func (c *client) expect(kind EventKind) Event {
	c.t.Helper()
	e := c.next()
	require.Equal(c.t, kind, e.Kind, "got %+v", e)
	return e
}

// awaitConnected skips to the next connection.
func (c *client) awaitConnected() Event {
	c.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if e := c.next(); e.Kind == Connected {
			return e
		}
	}
	c.t.Fatal("no connection")
	return Event{}
}

// eventsFor takes every event of the next stretch of virtual time.
func (c *client) eventsFor(duration time.Duration) []Event {
	events := c.pending
	c.pending = nil
	end := time.After(duration)
	for {
		select {
		case more := <-c.Events():
			events = append(events, more...)
		case <-end:
			return events
		}
	}
}

// connectionsFor returns the address of each peer that connects in that time.
func (c *client) connectionsFor(duration time.Duration) []string {
	var addrs []string
	for _, e := range c.eventsFor(duration) {
		if e.Kind == Connected {
			addrs = append(addrs, e.Peer.Addr)
		}
	}
	return addrs
}

// expectNothing lets a minute of virtual time pass.
func (c *client) expectNothing() {
	c.t.Helper()
	require.Empty(c.t, c.eventsFor(time.Minute))
}

// awaitMessage skips to the next message of type M.
func awaitMessage[M wire.Message](c *client) M {
	c.t.Helper()
	for {
		if msg, ok := c.expect(Received).Msg.(M); ok {
			return msg
		}
	}
}

// roundTrip returns when the peer has dealt with all that was sent before.
func (c *client) roundTrip(p *Peer) {
	c.t.Helper()
	c.Send(p.ID, wire.NewMsgPing(examplePing))
	require.EqualValues(c.t, examplePing, awaitMessage[*wire.MsgPong](c).Nonce)
}

// remote is the far end of a connection, scripted by a test.
type remote struct {
	net.Conn
	version *wire.MsgVersion // the client's
}

func (r *remote) send(msgs ...wire.Message) { _, _ = r.Write(framed(msgs...)) }

// receive returns nil when the connection has ended.
func (r *remote) receive() wire.Message {
	_, msg, _, _ := wire.ReadMessageWithEncodingN(r, protocolVersion, regtest.Net, wire.WitnessEncoding)
	return msg
}

func (r *remote) handshake(services wire.ServiceFlag) bool {
	// A node hangs up at once on a greeting without its magic, such as a BIP324 key.
	magic := make([]byte, 4)
	if _, err := io.ReadFull(r.Conn, magic); err != nil || !bytes.HasPrefix(rawFrame("", nil), magic) {
		return false
	}
	r.Conn = rewound{r.Conn, io.MultiReader(bytes.NewReader(magic), r.Conn)}
	version, ok := r.receive().(*wire.MsgVersion)
	if !ok {
		return false
	}
	r.version = version
	r.send(&wire.MsgVersion{ProtocolVersion: 70016, Services: services, UserAgent: "/fake\x1b[2J/", LastBlock: 42})
	_, _ = r.Write(rawFrame("wtxidrelay", nil))
	r.send(wire.NewMsgSendAddrV2(), wire.NewMsgVerAck())
	for {
		switch r.receive().(type) {
		case *wire.MsgVerAck:
			return true
		case nil:
			return false
		}
	}
}

// idle answers pings, and getaddr with gossip, until the connection ends.
func (r *remote) idle(gossip ...wire.Message) {
	for {
		switch msg := r.receive().(type) {
		case *wire.MsgPing:
			r.send(wire.NewMsgPong(msg.Nonce))
		case *wire.MsgGetAddr:
			r.send(gossip...)
		case nil:
			return
		}
	}
}

// fakeNode runs script after each handshake.
func (l *lab) fakeNode(services wire.ServiceFlag, script func(*remote)) string {
	return l.serve(func(conn net.Conn) {
		r := &remote{Conn: conn}
		if r.handshake(services) {
			script(r)
		}
	})
}

func (l *lab) idleNode(services wire.ServiceFlag, gossip ...wire.Message) string {
	return l.fakeNode(services, func(r *remote) { r.idle(gossip...) })
}

func (l *lab) idleNodes(n int, services wire.ServiceFlag) []string {
	nodes := make([]string, n)
	for i := range nodes {
		nodes[i] = l.idleNode(services)
	}
	return nodes
}

// deafNode reads nothing after the handshake.
func (l *lab) deafNode() string {
	return l.fakeNode(bloomNode, func(*remote) { <-l.t.Context().Done() })
}

func framed(msgs ...wire.Message) []byte {
	var out bytes.Buffer
	for _, msg := range msgs {
		if _, err := wire.WriteMessageWithEncodingN(&out, msg, protocolVersion, regtest.Net,
			wire.WitnessEncoding); err != nil {
			panic(err)
		}
	}
	return out.Bytes()
}

func rawFrame(command string, payload []byte) []byte {
	out := binary.LittleEndian.AppendUint32(nil, uint32(regtest.Net))
	out = append(out, command+strings.Repeat("\x00", wire.CommandSize-len(command))...)
	out = binary.LittleEndian.AppendUint32(out, uint32(len(payload)))
	return append(append(out, chainhash.DoubleHashB(payload)[:4]...), payload...)
}

func mustAddress(t testing.TB, text string) address {
	t.Helper()
	addr, err := parseAddress(text, "8333")
	require.NoError(t, err)
	return addr
}

func witnessTx(witnessSize int) *wire.MsgTx {
	return &wire.MsgTx{
		Version: 2,
		TxIn: []*wire.TxIn{{SignatureScript: []byte{},
			Witness: wire.TxWitness{make([]byte, witnessSize), make([]byte, 33)}}},
		TxOut: []*wire.TxOut{{Value: 1, PkScript: make([]byte, 22)}, {Value: 2, PkScript: make([]byte, 34)}},
	}
}
