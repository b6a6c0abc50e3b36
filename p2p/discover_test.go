package p2p

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/memnet"
)

var (
	wantBloom   = []wire.ServiceFlag{bloomNode}
	wantCompact = []wire.ServiceFlag{compactNode}
)

// gossipOf lists BIP37 nodes in an addr message.
func gossipOf(nodes ...string) wire.Message {
	msg := wire.NewMsgAddr()
	for _, node := range nodes {
		addr := net.TCPAddrFromAddrPort(netip.MustParseAddrPort(node))
		msg.AddrList = append(msg.AddrList, wire.NewNetAddress(addr, bloomNode))
	}
	return msg
}

// gossipV2 lists one node, by its IP address or onion key, in an addrv2 message.
func gossipV2(host []byte, port uint16) wire.Message {
	return &wire.MsgAddrV2{AddrList: []*wire.NetAddressV2{wire.NetAddressV2FromBytes(time.Now(), bloomNode, host, port)}}
}

func deadAddresses(n int) []string {
	addrs := make([]string, n)
	for i := range addrs {
		addrs[i] = fmt.Sprintf("127.99.%d.%d:18444", i/250, 1+i%250)
	}
	return addrs
}

// bookOf returns a stored book that lists nodes as serving BIP37.
func bookOf(t *testing.T, nodes ...string) []byte {
	b := testBook(&Config{Net: regtest})
	for i, share := range slices.Collect(slices.Chunk(nodes, maxPerSource)) {
		require.Equal(t, len(share), b.add(fmt.Sprint("source", i), listing(t, share...), time.Now()))
	}
	return b.save(time.Now())
}

func (c *client) awaitPeers(n int) []string {
	c.t.Helper()
	var addrs []string
	for range n {
		p := c.awaitConnected().Peer
		require.False(c.t, p.Named)
		addrs = append(addrs, p.Addr)
	}
	return addrs
}

func TestDiscoveryBySeedGossipAndBook(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		second := l.idleNode(bloomNode)
		third := l.idleNode(bloomNode)
		first := l.idleNode(bloomNode, gossipOf(second), gossipV2(l.hostOf(third).IP().AsSlice(), 18444))
		l.name("xd.seed.test", first)
		cfg := Config{Seeds: []string{"seed.test"}, Services: wantBloom, Peers: 3}
		c := l.start(cfg)
		require.ElementsMatch(t, []string{first, second, third}, c.awaitPeers(3))
		c.Close()

		cfg.Book = c.Book()
		require.ElementsMatch(t, []string{first, second, third}, l.start(cfg).connectionsFor(time.Hour))
		require.Equal(t, []string{"xd.seed.test"}, l.host.LookedUp(), "the second run needs no seed")
	})
}

func TestPreferredPeerThenBanThenReplacement(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		best := l.idleNode(bloomNode)
		other := l.idleNode(compactNode)
		l.name("xd.a.test", best)
		l.name("x49.b.test", other)
		cfg := Config{Seeds: []string{"a.test", "b.test"}, Services: []wire.ServiceFlag{bloomNode, compactNode}, Peers: 1}
		c := l.start(cfg)
		p := c.expect(Connected).Peer
		require.Equal(t, best, p.Addr)
		c.expectNothing()
		c.Drop(p.ID, time.Hour, true)
		require.Equal(t, []string{other}, c.awaitPeers(1))
		c.Close()

		cfg.Book = c.Book()
		cfg.Peers = 2
		later := l.start(cfg)
		require.Equal(t, []string{other}, later.connectionsFor(50*time.Minute))
		require.Equal(t, []string{best}, later.connectionsFor(11*time.Minute))
	})
}

func TestUnfilteredSeedAndMissingServices(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		node := l.idleNode(wire.SFNodeNetwork)
		l.name("seed.test", node)
		c := l.start(Config{Seeds: []string{"seed.test", "gone.test"}, Services: wantBloom, Peers: 1})
		reasons := make(map[string]error)
		for len(reasons) < 2 {
			e := c.expect(Failed)
			reasons[e.Peer.Addr] = e.Err
		}
		require.ErrorContains(t, reasons[node], "lacks the services")
		require.ErrorContains(t, reasons["gone.test:18444"], "DNS seed failed: cannot look up the name")
	})
}

func TestDamagedBookIsLoggedAndIgnored(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		var log bytes.Buffer
		c := l.start(Config{
			Seeds: []string{l.idleNode(bloomNode)},
			Book:  []byte("\x01garbage"),
			Log:   slog.New(slog.NewTextHandler(&log, nil)),
		})
		c.awaitPeers(1)
		c.Close()
		require.Contains(t, log.String(), "ignoring the stored address book")
	})
}

func TestGossipIsFilteredAndRationed(t *testing.T) {
	m, err := newManager(Config{Net: regtest, Seeds: []string{closedPort}, Proxy: closedPort})
	require.NoError(t, err)
	defer m.Close()
	c := newConn(m, nil, route{addr: mustAddress(t, closedPort)}, false)
	now := time.Now()
	local := []byte{127, 0, 0, 1}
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

func TestDeadAddressesDoNotHoldUpDiscovery(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		nodes := slices.Concat(deadAddresses(225), l.idleNodes(25, bloomNode))
		c := l.start(Config{Book: bookOf(t, nodes...), Peers: 8})
		// One dial at a time for each peer would take nine time-outs on average.
		require.Len(t, c.connectionsFor(5*c.timeouts.discoveredDial), 8)
		require.Empty(t, c.connectionsFor(time.Hour), "more peers than wanted")
	})
}

func TestConnectionThatComesTooLateIsNotDelivered(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		nodes := l.idleNodes(8, bloomNode)
		for _, node := range nodes {
			l.hostOf(node).SetLink(memnet.Link{Latency: 400 * time.Millisecond})
		}
		c := l.start(Config{Book: bookOf(t, nodes...), Peers: 2})
		require.Len(t, c.eventsFor(time.Minute), 2)
		require.Greater(t, len(l.host.Dialled()), 2)
	})
}

func TestWantChangesTheNumberOfPeers(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		c := l.start(Config{Book: bookOf(t, l.idleNodes(10, bloomNode)...), Peers: 2})
		require.Len(t, c.connectionsFor(time.Minute), 2)
		c.Want(5, nil)
		require.Len(t, c.connectionsFor(time.Second), 3)

		c.Want(4, nil)
		c.expectNothing()
		c.Drop(1, 0, false)
		require.Empty(t, c.connectionsFor(time.Minute))
		c.Drop(2, 0, false)
		require.Len(t, c.connectionsFor(time.Second), 1)
	})
}

func TestWantChangesTheKindOfPeers(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		l.name("xd.seed.test", l.idleNodes(4, bloomNode)...)
		compact := l.idleNodes(2, compactNode)
		l.name("x49.seed.test", compact...)
		c := l.start(Config{Seeds: []string{"seed.test"}, Services: wantBloom, Peers: 1})
		require.Len(t, c.connectionsFor(time.Second), 1)
		c.Want(4, wantCompact)
		require.ElementsMatch(t, compact, c.connectionsFor(time.Second))
		require.Empty(t, c.connectionsFor(time.Hour))
	})
}

func TestDroppedPeersAreReplacedAtOnceByOthers(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		nodes := l.idleNodes(40, bloomNode)
		c := l.start(Config{Book: bookOf(t, nodes...), Peers: 1})
		var tried []string
		for range nodes {
			p := c.awaitConnected().Peer
			tried = append(tried, p.Addr)
			c.Drop(p.ID, time.Minute, false)
		}
		require.ElementsMatch(t, nodes, tried)
		require.Zero(t, time.Since(memnet.Epoch))
		c.awaitConnected()
		require.InDelta(t, time.Minute, time.Since(memnet.Epoch), float64(lookAgain))
	})
}

func TestPeerThatHangsUpAtOnceIsNotHammered(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		c := l.start(Config{Book: bookOf(t, l.fakeNode(bloomNode, func(*remote) {}))})
		require.InDelta(t, 75, len(c.connectionsFor(10*time.Minute)), 15) // one in 8 s
	})
}

func TestPeersThatReturnOneByOneAfterAnOutageAreAllFound(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		nodes := l.idleNodes(8, bloomNode)
		c := l.start(Config{Book: bookOf(t, nodes...)})
		c.awaitPeers(4)
		for _, node := range nodes {
			l.hostOf(node).SetOffline(true)
		}
		require.Empty(t, c.connectionsFor(20*time.Minute))

		l.hostOf(nodes[0]).SetOffline(false)
		require.Equal(t, nodes[:1], c.awaitPeers(1))
		c.eventsFor(8 * time.Second)
		for _, node := range nodes[1:5] {
			l.hostOf(node).SetOffline(false)
		}
		require.Len(t, c.connectionsFor(30*time.Second), 3)
	})
}

func TestOurOwnOutageCountsAgainstNobody(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		c := l.start(Config{Book: bookOf(t, l.idleNodes(8, bloomNode)...)})
		c.awaitPeers(4)
		l.host.SetOffline(true)
		c.eventsFor(time.Hour)
		require.Less(t, len(l.host.Dialled()), 8*70, "each address is dialled about once a minute")
		l.host.SetOffline(false)
		require.Len(t, c.connectionsFor(maxRetryAlone+2*maxDialGapAlone), 4)
		require.NotContains(t, string(c.Book()), "failures")
	})
}

func TestDeadAddressesBackOffWhileWeAreOnline(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		c := l.start(Config{Book: bookOf(t, l.idleNode(bloomNode), deadAddresses(1)[0])})
		c.eventsFor(time.Hour)
		require.InDelta(t, 12, len(l.host.Dialled()), 2)
		require.Contains(t, string(c.Book()), "failures")
	})
}

func TestLongRunKeepsLearningAddresses(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		newcomer := l.idleNode(bloomNode)
		old := l.idleNode(bloomNode, gossipOf(newcomer))
		c := l.start(Config{Book: bookOf(t, append(deadAddresses(2*enoughAddresses), old)...), Peers: 2}, func(m *Manager) {
			m.book.connected(mustAddress(t, old), time.Now())
		})
		require.Equal(t, []string{old}, c.awaitPeers(1))
		require.NotContains(t, c.Traffic().ByMessage, "getaddr", "the book looked full")
		require.Equal(t, []string{newcomer}, c.connectionsFor(2*bookReview))
	})
}

func TestPreferredAddressesAreDialledFirst(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		nodes := l.idleNodes(20, bloomNode)
		preferred := []string{nodes[7], deadAddresses(1)[0], "unknown"}
		c := l.start(Config{Book: bookOf(t, append(nodes, preferred[1])...), Peers: 1}, func(m *Manager) {
			m.Prefer(preferred)
		})
		for range 3 {
			p := c.awaitConnected().Peer
			require.Equal(t, nodes[7], p.Addr)
			synctest.Wait() // until the dialler has seen that no vacancy is left
			c.Drop(p.ID, 0, false)
		}
		c.Drop(c.awaitConnected().Peer.ID, time.Hour, false)
		require.NotEqual(t, nodes[7], c.awaitConnected().Peer.Addr, "a pause still holds")
	})
}
