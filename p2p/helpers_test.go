package p2p

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/spvnode/spvnode/internal/testkit/nettest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var regtest = &chaincfg.RegressionNetParams

const (
	patience     = 30 * time.Second
	bloomNode    = wire.SFNodeNetwork | wire.SFNodeWitness | wire.SFNodeBloom
	compactNode  = wire.SFNodeNetwork | wire.SFNodeWitness | wire.SFNodeCF
	closedPort   = "127.0.0.1:1"
	exampleFence = 77
)

var exampleOnion = wire.NetAddressV2FromBytes(time.Time{}, 0, bytes.Repeat([]byte{7}, 32), 0).Addr.String()

// client is a Manager whose events are taken one at a time.
type client struct {
	*Manager
	t       testing.TB
	pending []Event
}

func startClient(t testing.TB, cfg Config, tweaks ...func(*Manager)) *client {
	t.Helper()
	cfg.Net = regtest
	m, err := newManager(cfg)
	require.NoError(t, err)
	for _, tweak := range tweaks {
		tweak(m)
	}
	m.run()
	t.Cleanup(m.Close)
	return &client{Manager: m, t: t}
}

// connectTo returns a client that is connected to addr.
func connectTo(t testing.TB, addr string, tweaks ...func(*Manager)) (*client, *Peer) {
	t.Helper()
	c := startClient(t, Config{Connect: []string{addr}}, tweaks...)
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

// await skips to the next event of a kind.
func (c *client) await(kind EventKind) Event {
	c.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if e := c.next(); e.Kind == kind {
			return e
		}
	}
	c.t.Fatalf("no event of kind %d", kind)
	return Event{}
}

func (c *client) expectNothing() {
	c.t.Helper()
	require.Empty(c.t, c.pending)
	select {
	case events := <-c.Events():
		c.t.Fatalf("unexpected %+v from %s", events[0], events[0].Peer.Addr)
	case <-time.After(500 * time.Millisecond):
	}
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

// fence returns when the peer has dealt with all that was sent before.
func (c *client) fence(p *Peer) {
	c.t.Helper()
	c.Send(p.ID, wire.NewMsgPing(exampleFence))
	require.EqualValues(c.t, exampleFence, awaitMessage[*wire.MsgPong](c).Nonce)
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
	var ok bool
	if r.version, ok = r.receive().(*wire.MsgVersion); !ok {
		return false
	}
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
func fakeNode(t testing.TB, services wire.ServiceFlag, script func(*remote)) string {
	return nettest.Serve(t, func(conn net.Conn) {
		if r := (&remote{Conn: conn}); r.handshake(services) {
			script(r)
		}
	})
}

func idleNode(t testing.TB, services wire.ServiceFlag, gossip ...wire.Message) string {
	return fakeNode(t, services, func(r *remote) { r.idle(gossip...) })
}

// deafNode reads nothing after the handshake.
func deafNode(t testing.TB) string {
	return fakeNode(t, bloomNode, func(*remote) { <-t.Context().Done() })
}

func framed(msgs ...wire.Message) []byte {
	var out bytes.Buffer
	for _, msg := range msgs {
		if _, err := wire.WriteMessageWithEncodingN(&out, msg, protocolVersion, regtest.Net, wire.WitnessEncoding); err != nil {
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
		TxIn:    []*wire.TxIn{{SignatureScript: []byte{}, Witness: wire.TxWitness{make([]byte, witnessSize), make([]byte, 33)}}},
		TxOut:   []*wire.TxOut{{Value: 1, PkScript: make([]byte, 22)}, {Value: 2, PkScript: make([]byte, 34)}},
	}
}
