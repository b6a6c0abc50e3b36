package p2p

import (
	"bytes"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/btcsuite/btcd/v2transport"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

// rewound is a connection whose first bytes can be read again.
type rewound struct {
	net.Conn
	in io.Reader
}

func (r rewound) Read(p []byte) (int, error) { return r.in.Read(p) }

// dualNode offers BIP324. It serves plain connections well, and leaves the
// others to script once their keys have arrived.
func (l *lab) dualNode(script func(net.Conn)) string {
	return l.serve(func(conn net.Conn) {
		first := make([]byte, 4)
		_, err := io.ReadFull(conn, first)
		r := &remote{Conn: rewound{conn, io.MultiReader(bytes.NewReader(first), conn)}}
		if err == nil && !bytes.HasPrefix(rawFrame("", nil), first) {
			script(r)
		} else if r.handshake(bloomNode | wire.SFNodeP2PV2) {
			r.idle()
		}
	})
}

func TestFallsBackWhenEncryptionFails(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		for _, stalls := range []bool{false, true} {
			var tries atomic.Int32
			addr := l.dualNode(func(conn net.Conn) {
				tries.Add(1)
				if stalls {
					_, _ = io.Copy(io.Discard, conn)
				}
			})
			c, p := l.connectTo(addr)
			require.False(t, p.Encrypted)
			c.roundTrip(p)
			require.EqualValues(t, 1, tries.Load())

			// Only a timeout is too dear to risk again.
			l.start(Config{Connect: []string{addr}, Book: c.Book()}).expect(Connected)
			require.Equal(t, stalls, tries.Load() == 1)
		}
	})
}

func TestOddEncryptedPackets(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		packet := func(msg wire.Message) []byte {
			var out bytes.Buffer
			_, _ = wire.WriteV2MessageN(&out, msg, protocolVersion, wire.WitnessEncoding)
			return out.Bytes()
		}
		const pingID = 18
		const unassignedID = 200
		for want, bad := range map[string][]byte{
			"without a command":       {0, 'a'},
			"oversized message (ping": append([]byte{pingID}, make([]byte, 9)...),
			"oversized packet":        make([]byte, maxPayload+100),
		} {
			c, p := l.connectTo(l.dualNode(func(conn net.Conn) {
				cipher := v2transport.NewPeer()
				magic := v2transport.BitcoinNet(regtest.Net)
				cipher.UseReadWriter(conn)
				if errors.Join(cipher.RespondV2Handshake(10, magic),
					cipher.CompleteHandshake(false, []int{5}, magic)) != nil {
					return
				}
				_, _, _ = cipher.V2EncPacket(packet(wire.NewMsgPong(1)), nil, true) // a decoy
				for _, contents := range [][]byte{
					packet(&wire.MsgVersion{ProtocolVersion: 70016}), packet(wire.NewMsgVerAck()),
					{unassignedID, 1, 2}, packet(wire.NewMsgPong(2)), bad,
				} {
					_, _, _ = cipher.V2EncPacket(contents, nil, false)
				}
				_, _ = io.Copy(io.Discard, conn)
			}))
			require.True(t, p.Encrypted)
			require.Equal(t, Event{Kind: Received, Peer: p, Msg: wire.NewMsgPong(2), Size: 3 + 1 + 1 + 8 + 16}, c.next())
			require.ErrorContains(t, c.expect(Disconnected).Err, want)
			c.Close()
		}
	})
}

func TestSeedsNodeNeverSeesOurVersionInClear(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		node := l.dualNode(func(conn net.Conn) { greetEncrypted(conn, 10) })
		l.name("xd.seed.test", node)
		c := l.start(Config{Seeds: []string{"seed.test"}, Services: []wire.ServiceFlag{bloomNode}})
		require.True(t, c.expect(Connected).Peer.Encrypted)
		require.Equal(t, []string{node}, l.host.Dialled())
	})
}
