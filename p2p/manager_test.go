package p2p

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/nettest"
)

func TestBadConfig(t *testing.T) {
	named := []string{closedPort}
	for want, cfg := range map[string]Config{
		"port from 1 to 65535": {Connect: []string{"127.0.0.1:70000"}},
		"not a URL":            {Connect: []string{"http://127.0.0.1:1"}},
		"neither a name nor":   {Connect: []string{"127.0.0.256"}},
		"needs a proxy":        {Connect: []string{exampleOnion}},
		"typing errors":        {Connect: []string{"b" + exampleOnion[1:]}, Proxy: closedPort},
		"bad proxy":            {Connect: named, Proxy: "me:secret@127.0.0.1"},
		"bad DNS server":       {Connect: named, DNS: "a b"},
		"bad DNS seed":         {Seeds: []string{""}},
		"has no DNS seeds":     {},
		"cannot keep -1":       {Connect: named, Peers: -1},
		"user agent":           {Connect: named, UserAgent: strings.Repeat("a", 257)},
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
	t.Parallel()
	versions, replies := make(chan *wire.MsgVersion, 1), make(chan wire.Message, 1)
	small, large := witnessTx(72), witnessTx(3*readBufferSize)
	addr := fakeNode(t, wire.SFNodeNetwork, func(r *remote) {
		versions <- r.version
		_, _ = r.Write(append(rawFrame("sendcmpct", make([]byte, 9)), rawFrame("novel", make([]byte, 2*readBufferSize))...))
		r.send(wire.NewMsgGetAddr(), wire.NewMsgAddr(), wire.NewMsgPing(5), small, large, wire.NewMsgPong(6))
		replies <- r.receive()
		r.idle()
	})
	c := startClient(t, Config{Connect: []string{addr}, UserAgent: "/us/", Height: 9, Services: []wire.ServiceFlag{bloomNode}})
	p := c.expect(Connected).Peer
	require.Equal(t, &Peer{ID: 1, Addr: addr, Named: true, Services: wire.SFNodeNetwork, Height: 42, UserAgent: "/fake?[2J/", RoundTrip: p.RoundTrip, Relay: true}, p)

	for _, want := range []wire.Message{small, large, wire.NewMsgPong(6)} {
		require.Equal(t, Event{Kind: Received, Peer: p, Msg: want, Size: len(framed(want))}, c.next())
	}
	require.Equal(t, wire.NewMsgPong(5), <-replies)
	ours := <-versions
	require.True(t, ours.DisableRelayTx)
	require.Equal(t, "/us/", ours.UserAgent)
	require.EqualValues(t, 9, ours.LastBlock)
	require.Equal(t, Count{MessagesReceived: 3, Received: 3*24 + 9 + 2*readBufferSize}, c.Traffic().ByMessage["other"])
}

func TestFailuresAreExplained(t *testing.T) {
	t.Parallel()
	replyWith := func(data []byte) string {
		return nettest.Serve(t, func(conn net.Conn) {
			_, _ = conn.Write(data)
			_, _ = io.Copy(io.Discard, conn)
		})
	}
	for want, addr := range map[string]string{
		"refused":                             closedPort,
		"wrong network: mainnet, not regtest": replyWith(binary.LittleEndian.AppendUint32(nil, uint32(wire.MainNet))),
		"it is not a Bitcoin node":            replyWith([]byte("SSH-2.0\r\n")),
		"handshake timed out":                 replyWith(nil),
		"during the handshake":                nettest.Serve(t, func(net.Conn) {}),
		"60002 is too old":                    replyWith(framed(&wire.MsgVersion{ProtocolVersion: 60002})),
		"rejected the handshake: no?":         replyWith(framed(wire.NewMsgReject("version", wire.RejectObsolete, "no\a"))),
		"cannot look up the name":             "missing.test:1",
	} {
		c := startClient(t, Config{Connect: []string{addr}, DNS: nettest.StartDNS(t, nil).Addr}, func(m *Manager) {
			if strings.Contains(want, "timed out") {
				m.timing.handshake = 50 * time.Millisecond
			}
		})
		e := c.expect(Failed)
		require.Equal(t, &Peer{Addr: addr, Named: true}, e.Peer)
		require.ErrorContains(t, e.Err, want)
		c.Close()
	}
}

func TestBadMessageEndsConnectionAfterTheGoodOnes(t *testing.T) {
	t.Parallel()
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
		c, _ := connectTo(t, fakeNode(t, bloomNode, func(r *remote) {
			_, _ = r.Write(append(framed(wire.NewMsgSendHeaders()), data...))
			r.idle()
		}))
		require.IsType(t, &wire.MsgSendHeaders{}, c.expect(Received).Msg)
		require.ErrorContains(t, c.expect(Disconnected).Err, want)
		c.Close()
	}
}

func TestRedialBacksOff(t *testing.T) {
	t.Parallel()
	start := time.Now()
	c := startClient(t, Config{Connect: []string{fakeNode(t, bloomNode, func(*remote) {})}})
	for id := PeerID(1); id <= 4; id++ {
		require.Equal(t, id, c.expect(Connected).Peer.ID)
		require.ErrorIs(t, c.expect(Disconnected).Err, errHungUp)
	}
	require.GreaterOrEqual(t, time.Since(start), (1+2+4)*firstRedial)
	require.Equal(t, maxRedial, backoff(1<<30, firstRedial, maxRedial))
}

func TestDrop(t *testing.T) {
	t.Parallel()
	addr := idleNode(t, bloomNode)
	c, first := connectTo(t, addr)
	const pause = 400 * time.Millisecond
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

	later := startClient(t, Config{Connect: []string{addr}, Book: c.Book()})
	later.expect(Connected)
}

func TestTwoNamesAreOnePeer(t *testing.T) {
	t.Parallel()
	addr := idleNode(t, bloomNode)
	alias := fmt.Sprint("node.test:", mustAddress(t, addr).port)
	dns := nettest.StartDNS(t, map[string][]string{"node.test": {"127.0.0.1"}})
	c := startClient(t, Config{Connect: []string{addr, alias, " " + addr, strings.ToUpper(alias)}, DNS: dns.Addr})
	p := c.expect(Connected).Peer
	require.Eventually(t, func() bool { return len(c.Named()) == 1 }, patience, time.Millisecond)
	require.Equal(t, []string{p.Addr}, c.Named())
	c.Drop(p.ID, time.Hour, false)
	c.expect(Disconnected)
	c.expectNothing()
}

func TestSlowConsumerSlowsThePeer(t *testing.T) {
	t.Parallel()
	const messages = 200
	flood := framed(witnessTx(100_000))
	c, _ := connectTo(t, fakeNode(t, bloomNode, func(r *remote) {
		for range messages {
			_, _ = r.Write(flood)
		}
		r.idle()
	}))
	time.Sleep(300 * time.Millisecond)
	require.Less(t, c.Traffic().Received, int64(2*readBufferSize))
	for range messages {
		c.expect(Received)
	}
}

func TestPeerThatDoesNotReadIsDropped(t *testing.T) {
	t.Parallel()
	c, p := connectTo(t, deafNode(t))
	big := witnessTx(1 << 20)
	for range 30 {
		c.Send(p.ID, big)
	}
	c.expectNothing()
	for range 40 { // the kernel holds some too
		c.Send(p.ID, big)
	}
	require.ErrorIs(t, c.expect(Disconnected).Err, errBacklog)
}

func TestPingFloodIsDropped(t *testing.T) {
	t.Parallel()
	pings := []byte(strings.Repeat(string(framed(wire.NewMsgPing(1))), 1000))
	c, p := connectTo(t, fakeNode(t, bloomNode, func(r *remote) {
		r.receive()
		for err := error(nil); err == nil; {
			_, err = r.Write(pings)
		}
	}))
	// A small socket buffer fills sooner.
	c.mu.Lock()
	socket := c.conns[p.ID].socket.Conn.(*net.TCPConn)
	c.mu.Unlock()
	require.NoError(t, socket.SetWriteBuffer(4096))
	c.Send(p.ID, wire.NewMsgMemPool())
	require.ErrorIs(t, c.expect(Disconnected).Err, errBacklog)
	require.Less(t, c.Traffic().Received, int64(maxQueued))
}

func TestCloseFlushes(t *testing.T) {
	t.Parallel()
	got := make(chan wire.Message, 1)
	addr := fakeNode(t, bloomNode, func(r *remote) {
		r.send(wire.NewMsgSendHeaders()) // never taken by the consumer
		got <- r.receive()
	})
	for range 20 {
		c, p := connectTo(t, addr)
		c.Send(p.ID, witnessTx(72))
		c.Close()
		require.Equal(t, witnessTx(72), <-got)
		_, open := <-c.Events()
		require.False(t, open)
	}
}

func TestCloseDoesNotWaitForPeers(t *testing.T) {
	t.Parallel()
	reached := make(chan struct{}, 2)
	silent := nettest.Serve(t, func(conn net.Conn) {
		reached <- struct{}{}
		_, _ = io.Copy(io.Discard, conn)
	})
	forever := func(m *Manager) { m.timing.dial, m.timing.handshake = time.Hour, time.Hour }
	inHandshake := startClient(t, Config{Connect: []string{silent}}, forever)
	inProxy := startClient(t, Config{Connect: []string{closedPort}, Proxy: silent}, forever)
	inWrite, p := connectTo(t, deafNode(t))
	for range 20 {
		inWrite.Send(p.ID, witnessTx(1<<20))
	}
	<-reached
	<-reached
	for _, c := range []*client{inHandshake, inProxy, inWrite} {
		go c.Close()
		select {
		case _, open := <-c.Events():
			require.False(t, open)
		case <-time.After(patience):
			t.Fatal("Close hangs")
		}
	}
}

func TestKeepAlive(t *testing.T) {
	t.Parallel()
	hurry := func(m *Manager) {
		m.timing.tick, m.timing.pingAfter, m.timing.pongWait = 10*time.Millisecond, 20*time.Millisecond, time.Second
	}
	dead, _ := connectTo(t, deafNode(t), hurry)
	alive, p := connectTo(t, idleNode(t, bloomNode), hurry)
	heldUp, _ := connectTo(t, fakeNode(t, bloomNode, func(r *remote) {
		r.send(wire.NewMsgSendHeaders())
		r.idle()
	}), hurry)

	require.ErrorIs(t, dead.expect(Disconnected).Err, errDeadLink)
	dead.expect(Connected)
	alive.expectNothing()
	require.Greater(t, alive.Traffic().ByMessage["pong"].MessagesReceived, int64(1))
	alive.fence(p)
	heldUp.expect(Received)
	heldUp.expectNothing()
}

func TestDeadLinkIsNoticedAfterSleep(t *testing.T) {
	t.Parallel()
	var slept atomic.Int64
	c, _ := connectTo(t, deafNode(t), func(m *Manager) {
		m.timing.tick, m.timing.pingAfter, m.timing.pongWait = 10*time.Millisecond, time.Hour, 100*time.Millisecond
		m.wallClock = func() time.Time { return time.Now().Add(time.Duration(slept.Load())) }
	})
	c.expectNothing()
	slept.Store(int64(8 * time.Hour))
	require.ErrorIs(t, c.expect(Disconnected).Err, errDeadLink)
	c.expect(Connected)
}
