package p2p

import (
	"net"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestRelayFlagsGoBothWays(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		for _, ours := range []bool{false, true} {
			asked := make(chan bool, 1)
			addr := l.serve(func(conn net.Conn) {
				r := &remote{Conn: conn}
				if version, ok := r.receive().(*wire.MsgVersion); ok {
					asked <- !version.DisableRelayTx
					r.send(&wire.MsgVersion{ProtocolVersion: 70016, DisableRelayTx: ours}, wire.NewMsgVerAck())
					r.idle()
				}
			})
			c := l.start(Config{Connect: []string{addr}, Relay: ours})
			require.Equal(t, !ours, c.expect(Connected).Peer.Relay)
			require.Equal(t, ours, <-asked)
		}
	})
}

func TestFeeFilterAndNotFoundAreDelivered(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		missing := &wire.MsgNotFound{InvList: []*wire.InvVect{{Type: wire.InvTypeTx}}}
		c, _ := l.connectTo(l.fakeNode(bloomNode, func(r *remote) {
			r.send(wire.NewMsgFeeFilter(1000), missing)
			r.idle()
		}))
		require.Equal(t, wire.NewMsgFeeFilter(1000), c.expect(Received).Msg)
		require.Equal(t, missing, c.expect(Received).Msg)
	})
}

func TestDropWithoutPauseRedialsADeadLink(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		c, p := l.connectTo(l.deafNode())
		c.Drop(p.ID, 0, false)
		require.ErrorIs(t, c.expect(Disconnected).Err, errDropped)
		require.Equal(t, p.Addr, c.expect(Connected).Peer.Addr)
	})
}
