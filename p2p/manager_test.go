package p2p

import (
	"encoding/binary"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/memnet"
)

func TestBadConfig(t *testing.T) {
	named := []string{closedPort}
	for want, cfg := range map[string]Config{
		"port from 1 to 65535":       {Connect: []string{"127.0.0.1:70000"}},
		"not a URL":                  {Connect: []string{"http://127.0.0.1:1"}},
		"neither a name nor":         {Connect: []string{"127.0.0.256"}},
		"needs a proxy":              {Connect: []string{exampleOnion}},
		"typing errors":              {Connect: []string{"b" + exampleOnion[1:]}, Proxy: closedPort},
		"bad proxy":                  {Connect: named, Proxy: "me:secret@127.0.0.1"},
		"bad DNS server":             {Connect: named, DNS: "a b"},
		"bad DNS seed":               {Seeds: []string{""}},
		"has no DNS seeds":           {},
		"cannot keep -1":             {Connect: named, Peers: -1},
		"its full path":              {Connect: named, Proxy: "me:secret@unix:socks"},
		"onion peers need a proxy":   {Connect: named, OnionOnly: true},
		"it is not an onion address": {Connect: named, Proxy: closedPort, OnionOnly: true},
		"no onion peer is known":     {Proxy: closedPort, OnionOnly: true},
		"user agent":                 {Connect: named, UserAgent: strings.Repeat("a", 257)},
	} {
		cfg.Net = regtest
		_, err := Start(cfg)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "secret")
	}
	_, err := Start(Config{})
	require.ErrorContains(t, err, "no network")
}

func TestHandshakeAndDelivery(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		versions := make(chan *wire.MsgVersion, 1)
		replies := make(chan wire.Message, 1)
		small := witnessTx(72)
		large := witnessTx(3 * readBufferSize)
		addr := l.fakeNode(wire.SFNodeNetwork, func(r *remote) {
			versions <- r.version
			_, _ = r.Write(append(rawFrame("sendcmpct", make([]byte, 9)),
				rawFrame("novel", make([]byte, 2*readBufferSize))...))
			r.send(wire.NewMsgGetAddr(), wire.NewMsgAddr(), wire.NewMsgPing(5), small, large, wire.NewMsgPong(6))
			replies <- r.receive()
			r.idle()
		})
		c := l.start(Config{Connect: []string{addr}, UserAgent: "/us/", Height: 9, Services: []wire.ServiceFlag{bloomNode}})
		p := c.expect(Connected).Peer
		require.Equal(t, &Peer{
			ID: 1, Addr: addr, Endpoint: addr, Named: true, Services: wire.SFNodeNetwork, Height: 42,
			UserAgent: "/fake?[2J/", Relay: true,
		}, p)

		for _, want := range []wire.Message{small, large, wire.NewMsgPong(6)} {
			require.Equal(t, Event{Kind: Received, Peer: p, Msg: want, Size: len(framed(want))}, c.next())
		}
		require.Equal(t, wire.NewMsgPong(5), <-replies)
		ours := <-versions
		require.True(t, ours.DisableRelayTx)
		require.Equal(t, "/us/", ours.UserAgent)
		require.EqualValues(t, 9, ours.LastBlock)
		require.Equal(t, Count{MessagesReceived: 3, Received: 3*24 + 9 + 2*readBufferSize}, c.Traffic().ByMessage["other"])
	})
}

func TestFailuresAreExplained(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		replyWith := func(data []byte) string {
			return l.serve(func(conn net.Conn) {
				_, _ = conn.Write(data)
				_, _ = io.Copy(io.Discard, conn)
			})
		}
		for want, addr := range map[string]string{
			"refused":                             closedPort,
			"wrong network: mainnet, not regtest": replyWith(binary.LittleEndian.AppendUint32(nil, uint32(wire.MainNet))),
			"it is not a Bitcoin node":            replyWith([]byte("SSH-2.0\r\n")),
			"handshake timed out":                 replyWith(nil),
			"during the handshake":                l.serve(func(net.Conn) {}),
			"60002 is too old":                    replyWith(framed(&wire.MsgVersion{ProtocolVersion: 60002})),
			"rejected the handshake: no?": replyWith(framed(wire.NewMsgReject("version", wire.RejectObsolete,
				"no\a"))),
			"timed out":               "127.9.9.9:1",
			"cannot look up the name": "missing.test:1",
		} {
			c := l.start(Config{Connect: []string{addr}})
			e := c.expect(Failed)
			require.Equal(t, &Peer{Addr: addr, Named: true}, e.Peer)
			require.ErrorContains(t, e.Err, want)
			c.Close()
		}
	})
}

func TestBadMessageEndsConnectionAfterTheGoodOnes(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		corrupt := framed(wire.NewMsgPong(1))
		corrupt[30]++
		for want, data := range map[string][]byte{
			"wrong checksum":          corrupt,
			"oversized message (ping": rawFrame("ping", make([]byte, 9)),
			"oversized message (othe": binary.LittleEndian.AppendUint64(rawFrame("novel", nil)[:16], 1<<32-1),
			"malformed pong":          rawFrame("pong", make([]byte, 4)),
			"left over":               rawFrame("inv", make([]byte, 2)),
			"counts more items":       rawFrame("inv", []byte{200}),
		} {
			c, _ := l.connectTo(l.fakeNode(bloomNode, func(r *remote) {
				_, _ = r.Write(append(framed(wire.NewMsgSendHeaders()), data...))
				r.idle()
			}))
			require.IsType(t, &wire.MsgSendHeaders{}, c.expect(Received).Msg)
			require.ErrorContains(t, c.expect(Disconnected).Err, want)
			c.Close()
		}
	})
}

func TestRedialBacksOff(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		start := time.Now()
		c := l.start(Config{Connect: []string{l.fakeNode(bloomNode, func(*remote) {})}})
		for id := PeerID(1); id <= 4; id++ {
			require.Equal(t, id, c.expect(Connected).Peer.ID)
			require.ErrorIs(t, c.expect(Disconnected).Err, errHungUp)
		}
		require.GreaterOrEqual(t, time.Since(start), (1+2+4)*firstRedial)
		require.Equal(t, maxRedial, backoff(1<<30, firstRedial, maxRedial))
	})
}

func TestDrop(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		addr := l.idleNode(bloomNode)
		c, first := l.connectTo(addr)
		const pause = time.Minute
		start := time.Now()
		c.Drop(first.ID, pause, false)
		c.Drop(first.ID, 0, false)
		require.ErrorIs(t, c.expect(Disconnected).Err, errDropped)
		c.Send(first.ID, wire.NewMsgPing(1))
		second := c.expect(Connected).Peer
		require.GreaterOrEqual(t, time.Since(start), pause)

		// A verdict on the old connection reaches the new one.
		c.Drop(first.ID, time.Hour, true)
		require.Equal(t, second, c.expect(Disconnected).Peer)
		c.expectNothing()

		later := l.start(Config{Connect: []string{addr}, Book: c.Book()})
		later.expect(Connected)
	})
}

func TestSlowConsumerSlowsThePeer(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		const messages = 30
		flood := framed(witnessTx(100_000))
		c, _ := l.connectTo(l.fakeNode(bloomNode, func(r *remote) {
			for range messages {
				_, _ = r.Write(flood)
			}
			r.idle()
		}))
		synctest.Wait()
		require.Less(t, c.Traffic().Received, int64(2*readBufferSize))
		for range messages {
			c.expect(Received)
		}
	})
}

func TestPeerThatDoesNotReadIsDropped(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		c, p := l.connectTo(l.deafNode())
		big := witnessTx(1 << 20)
		for range 30 {
			c.Send(p.ID, big)
		}
		c.expectNothing()
		for range 5 { // the network holds some too
			c.Send(p.ID, big)
		}
		require.ErrorIs(t, c.expect(Disconnected).Err, errBacklog)
	})
}

func TestPingFloodIsDropped(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		pings := []byte(strings.Repeat(string(framed(wire.NewMsgPing(1))), 1000))
		c, _ := l.connectTo(l.fakeNode(bloomNode, func(r *remote) {
			for err := error(nil); err == nil; {
				_, err = r.Write(pings)
			}
		}))
		require.ErrorIs(t, c.expect(Disconnected).Err, errBacklog)
		require.Less(t, c.Traffic().Received, int64(maxQueued))
	})
}

func TestCloseFlushes(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		got := make(chan wire.Message, 1)
		addr := l.fakeNode(bloomNode, func(r *remote) {
			r.send(wire.NewMsgSendHeaders()) // never taken by the consumer
			got <- r.receive()
		})
		for range 20 {
			c, p := l.connectTo(addr)
			c.Send(p.ID, witnessTx(72))
			c.Close()
			require.Equal(t, witnessTx(72), <-got)
			_, open := <-c.Events()
			require.False(t, open)
		}
	})
}

func TestCloseDoesNotWaitForPeers(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		reached := make(chan struct{}, 2)
		silent := l.serve(func(conn net.Conn) {
			reached <- struct{}{}
			_, _ = io.Copy(io.Discard, conn)
		})
		inHandshake := l.start(Config{Connect: []string{silent}})
		inProxy := l.start(Config{Connect: []string{closedPort}, Proxy: silent})
		inDial := l.start(Config{Seeds: []string{"127.9.9.9"}})
		inWrite, p := l.connectTo(l.deafNode())
		for range 20 {
			inWrite.Send(p.ID, witnessTx(1<<20))
		}
		<-reached
		<-reached
		for _, c := range []*client{inHandshake, inProxy, inDial, inWrite} {
			start := time.Now()
			c.Close()
			require.LessOrEqual(t, time.Since(start), flushTimeout+lingerTimeout)
			_, open := <-c.Events()
			require.False(t, open)
		}
	})
}

func TestKeepAlive(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		dead, _ := l.connectTo(l.deafNode())
		alive, p := l.connectTo(l.idleNode(bloomNode))
		heldUp, _ := l.connectTo(l.fakeNode(bloomNode, func(r *remote) {
			r.send(wire.NewMsgSendHeaders())
			r.idle()
		}))

		require.ErrorIs(t, dead.expect(Disconnected).Err, errDeadLink)
		require.InDelta(t, pingAfter+pongWait, time.Since(memnet.Epoch), float64(2*linkCheck))
		dead.expect(Connected)
		require.Empty(t, alive.eventsFor(10*time.Minute))
		require.Greater(t, alive.Traffic().ByMessage["pong"].MessagesReceived, int64(1))
		alive.roundTrip(p)
		heldUp.expect(Received)
		heldUp.expectNothing()
	})
}

func TestDeadLinkIsNoticedAfterSleep(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		var slept atomic.Int64
		c, _ := l.connectTo(l.deafNode(), func(m *Manager) {
			m.wallClock = func() time.Time { return time.Now().Add(time.Duration(slept.Load())) }
		})
		synctest.Wait()
		slept.Store(int64(8 * time.Hour))
		require.ErrorIs(t, c.expect(Disconnected).Err, errDeadLink)
		require.Less(t, time.Since(memnet.Epoch), pongWait)
		c.expect(Connected)
	})
}
