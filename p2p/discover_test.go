package p2p

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/nettest"
)

var loopbackRecord = []string{"127.0.0.1"}

// seedFor spells a seed whose nodes listen on the port of node.
func seedFor(t testing.TB, name, node string) string {
	return fmt.Sprint(name, ":", mustAddress(t, node).port)
}

func gossipV1(t testing.TB, node string) wire.Message {
	return &wire.MsgAddr{AddrList: []*wire.NetAddress{
		wire.NewNetAddressIPPort(net.IPv4(127, 0, 0, 1), mustAddress(t, node).port, bloomNode),
	}}
}

func gossipV2(host []byte, port uint16) wire.Message {
	return &wire.MsgAddrV2{AddrList: []*wire.NetAddressV2{wire.NetAddressV2FromBytes(time.Now(), bloomNode, host, port)}}
}

func (c *client) awaitPeers(n int) (addrs []string) {
	c.t.Helper()
	for range n {
		p := c.await(Connected).Peer
		require.False(c.t, p.Named)
		addrs = append(addrs, p.Addr)
	}
	return addrs
}

func TestDiscoveryBySeedGossipAndBook(t *testing.T) {
	t.Parallel()
	second, third := idleNode(t, bloomNode), idleNode(t, bloomNode)
	first := idleNode(t, bloomNode, gossipV1(t, second), gossipV2([]byte{127, 0, 0, 1}, mustAddress(t, third).port))
	dns := nettest.StartDNS(t, map[string][]string{"xd.seed.test": loopbackRecord})
	cfg := Config{Seeds: []string{seedFor(t, "seed.test", first)}, DNS: dns.Addr, Services: []wire.ServiceFlag{bloomNode}, Peers: 3}
	c := startClient(t, cfg)
	require.ElementsMatch(t, []string{first, second, third}, c.awaitPeers(3))
	require.NotContains(t, dns.Queries(), "seed.test")
	c.Close()

	unused := nettest.StartDNS(t, nil)
	cfg.Book, cfg.DNS = c.Book(), unused.Addr
	require.ElementsMatch(t, []string{first, second, third}, startClient(t, cfg).awaitPeers(3))
	require.Empty(t, unused.Queries())
}

func TestPreferredPeerThenBanThenReplacement(t *testing.T) {
	t.Parallel()
	best, other := idleNode(t, bloomNode), idleNode(t, compactNode)
	dns := nettest.StartDNS(t, map[string][]string{"xd.a.test": loopbackRecord, "x49.b.test": loopbackRecord})
	cfg := Config{
		Seeds: []string{seedFor(t, "a.test", best), seedFor(t, "b.test", other)}, DNS: dns.Addr,
		Services: []wire.ServiceFlag{bloomNode, compactNode}, Peers: 1,
	}
	c := startClient(t, cfg)
	p := c.expect(Connected).Peer
	require.Equal(t, best, p.Addr)
	c.expectNothing()
	c.Drop(p.ID, time.Hour, true)
	require.Equal(t, []string{other}, c.awaitPeers(1))

	cfg.Book, cfg.Peers = c.Book(), 2
	later := startClient(t, cfg)
	require.Equal(t, []string{other}, later.awaitPeers(1))
	later.expectNothing()
}

func TestUnfilteredSeedAndMissingServices(t *testing.T) {
	t.Parallel()
	node := idleNode(t, wire.SFNodeNetwork)
	dns := nettest.StartDNS(t, map[string][]string{"seed.test": loopbackRecord, "xd.seed.test": nil})
	c := startClient(t, Config{
		Seeds: []string{seedFor(t, "seed.test", node), "gone.test"}, DNS: dns.Addr,
		Services: []wire.ServiceFlag{bloomNode}, Peers: 1,
	})
	reasons := make(map[string]error)
	for len(reasons) < 2 {
		e := c.expect(Failed)
		reasons[e.Peer.Addr] = e.Err
	}
	require.ErrorContains(t, reasons[node], "lacks the services")
	require.ErrorContains(t, reasons["gone.test:18444"], "DNS seed failed: cannot look up the name")
}

func TestNamedPeersShutOutDiscovery(t *testing.T) {
	t.Parallel()
	stranger := nettest.Serve(t, func(net.Conn) { t.Error("contacted a peer that was not named") })
	named := fakeNode(t, bloomNode, func(r *remote) {
		r.send(gossipV1(t, stranger))
		r.idle()
	})
	known := newBook(&Config{Net: regtest})
	require.Equal(t, 1, known.add("seed", []*entry{{Addr: mustAddress(t, stranger)}}, time.Now()))
	stored := known.save(time.Now())
	dns := nettest.StartDNS(t, map[string][]string{"seed.test": loopbackRecord})

	for _, book := range [][]byte{newBook(&Config{Net: regtest}).save(time.Now()), stored} {
		c := startClient(t, Config{Connect: []string{named}, Seeds: []string{seedFor(t, "seed.test", stranger)}, DNS: dns.Addr, Book: book})
		c.fence(c.expect(Connected).Peer)
		c.expectNothing()
		require.Equal(t, book, c.Book())
		require.NotContains(t, c.Traffic().ByMessage, "getaddr")
	}
	require.Empty(t, dns.Queries())
}

func TestDamagedBookIsLoggedAndIgnored(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	c := startClient(t, Config{Seeds: []string{idleNode(t, bloomNode)}, Book: []byte("\x01garbage"), Log: slog.New(slog.NewTextHandler(&log, nil))})
	c.awaitPeers(1)
	c.Close()
	require.Contains(t, log.String(), "ignoring the stored address book")
}

func TestGossipIsFilteredAndRationed(t *testing.T) {
	t.Parallel()
	m, err := newManager(Config{Net: regtest, Seeds: []string{closedPort}, Proxy: closedPort})
	require.NoError(t, err)
	defer m.Close()
	c, now, local := newConn(m, nil, mustAddress(t, closedPort)), time.Now(), []byte{127, 0, 0, 1}
	c.takeGossip([]*wire.NetAddressV2{
		wire.NetAddressV2FromBytes(now, 0, local, 25),
		wire.NetAddressV2FromBytes(now.Add(-2*forgetAfter), 0, local, 8333),
		wire.NetAddressV2FromBytes(now, 0, make([]byte, 10), 8333), // Tor v2
	})
	require.Empty(t, m.book.entries)
	for range wire.MaxAddrPerMsg + 100 {
		c.handle(gossipV2(local, 2000))
	}
	c.handle(gossipV2(local, 2001))
	require.Len(t, m.book.entries, 1)
}

func TestDiscoveryThroughProxy(t *testing.T) {
	t.Parallel()
	first := idleNode(t, bloomNode, gossipV2(bytes.Repeat([]byte{7}, 32), 8333))
	socks := nettest.StartSOCKS(t, nettest.SOCKSConfig{Hosts: map[string]string{"seed.test": first, exampleOnion: idleNode(t, bloomNode)}})
	dns := nettest.StartDNS(t, nil)
	c := startClient(t, Config{Proxy: socks.Addr, Seeds: []string{"seed.test"}, DNS: dns.Addr, Services: []wire.ServiceFlag{bloomNode}})
	want := []string{"xd.seed.test:18444", exampleOnion + ":8333"}
	require.Equal(t, want, c.awaitPeers(2))
	c.expectNothing()
	require.Equal(t, want, slices.Compact(socks.Targets()))
	require.Empty(t, dns.Queries())
	users := socks.Users()
	require.NotEqual(t, users[0], users[1], "each connection should get its own Tor circuit")
}

func TestNamedPeerThroughProxy(t *testing.T) {
	t.Parallel()
	direct := nettest.Serve(t, func(net.Conn) { t.Error("went around the proxy") })
	socks := nettest.StartSOCKS(t, nettest.SOCKSConfig{
		Hosts: map[string]string{"node.test": idleNode(t, bloomNode)}, User: "me", Password: "p@ss:word",
	})
	dns := nettest.StartDNS(t, nil)
	start := func(proxy, peer string) *client {
		return startClient(t, Config{Proxy: proxy, Connect: []string{peer}, DNS: dns.Addr})
	}
	c := start("me:p@ss:word@"+socks.Addr, "node.test")
	c.fence(c.expect(Connected).Peer)
	require.Equal(t, []string{"node.test:18444"}, slices.Compact(socks.Targets()))

	require.ErrorContains(t, start("me:wrong@"+socks.Addr, direct).expect(Failed).Err, "authentication failed")
	require.ErrorContains(t, start("me:p@ss:word@"+socks.Addr, exampleOnion).expect(Failed).Err, "host unreachable")
	require.ErrorContains(t, start(closedPort, direct).expect(Failed).Err, "cannot reach the proxy")
	require.Empty(t, dns.Queries())
}
