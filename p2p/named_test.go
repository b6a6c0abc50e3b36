package p2p

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestNamedPeersShutOutDiscovery(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		stranger := l.idleNode(bloomNode)
		named := l.fakeNode(bloomNode, func(r *remote) {
			r.send(gossipOf(stranger))
			r.idle()
		})
		l.name("seed.test", stranger)
		for _, book := range [][]byte{bookOf(t), bookOf(t, stranger)} {
			c := l.start(Config{Connect: []string{named}, Seeds: []string{"seed.test"}, Book: book})
			c.Want(8, nil)
			require.Len(t, c.eventsFor(time.Hour), 1)
			require.Equal(t, book, c.Book())
			require.NotContains(t, c.Traffic().ByMessage, "getaddr")
		}
		require.Equal(t, []string{named, named}, l.host.Dialled())
		require.Empty(t, l.host.LookedUp())
	})
}

func TestTwoNamesAreOnePeer(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		addr := l.idleNode(bloomNode)
		l.name("node.test", addr)
		c := l.start(Config{Connect: []string{addr, "node.test", " " + addr, "NODE.test"}})
		p := c.expect(Connected).Peer
		c.expectNothing()
		require.Equal(t, []string{p.Addr}, c.Named())
		c.Drop(p.ID, time.Hour, false)
		require.Empty(t, c.connectionsFor(59*time.Minute))
	})
}

func TestEndpointIsTheSameUnderEveryName(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		addr := l.idleNode(bloomNode)
		l.name("node.test", addr)
		mapped := "[::ffff:" + strings.Replace(addr, ":", "]:", 1)
		for _, cfg := range []Config{
			{Connect: []string{addr}},
			{Connect: []string{"Node.test."}},
			{Connect: []string{mapped}},
			{Seeds: []string{"node.test"}},
		} {
			require.Equal(t, addr, l.start(cfg).expect(Connected).Peer.Endpoint)
		}
	})
	require.Equal(t, "127.0.0.1:8333", mustAddress(t, "::1").asEndpoint().String())
}

func TestAddAndRemoveNamedPeers(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		first := l.idleNode(bloomNode)
		second := l.idleNode(bloomNode)
		l.name("second.test", second)
		c, _ := l.connectTo(first)
		require.ErrorContains(t, c.Add("a b"), "bad peer address")
		_, err := c.Remove("a b", 0, false)
		require.ErrorContains(t, err, "bad peer address")

		require.NoError(t, c.Add("second.test"))
		require.NoError(t, c.Add("second.test"))
		require.True(t, c.expect(Connected).Peer.Named)
		require.Equal(t, []string{first, "second.test:18444"}, c.Named())

		remove(t, c.Manager, second, false)
		require.Equal(t, second, c.expect(Disconnected).Peer.Endpoint)
		require.Equal(t, []string{first}, c.Named())
		c.expectNothing()

		require.NoError(t, c.Add("second.test"))
		require.Len(t, c.connectionsFor(time.Second), 1, "adding a peer ends its pause")
		c.Close()
		require.Error(t, c.Add(second))
	})
}

func TestNamingADiscoveredPeerLeavesOneConnectionToIt(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		node := l.idleNode(bloomNode)
		c := l.start(Config{Book: bookOf(t, node)})
		c.expect(Connected)
		require.NoError(t, c.Add(node))
		require.ErrorIs(t, c.expect(Disconnected).Err, errNowNamed)
		require.True(t, c.expect(Connected).Peer.Named)
		require.Empty(t, c.eventsFor(time.Hour))
		require.Len(t, l.host.Dialled(), 2)
	})
}

func TestBanByAddressOutlastsTheRun(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		nodes := l.idleNodes(3, bloomNode)
		c := l.start(Config{Book: bookOf(t, nodes[:2]...)})
		c.awaitPeers(2)
		remove(t, c.Manager, nodes[0], true)
		remove(t, c.Manager, nodes[2], true) // not even known yet
		require.Equal(t, nodes[0], c.expect(Disconnected).Peer.Addr)
		c.Close()

		later := l.start(Config{Seeds: nodes, Book: c.Book()})
		require.Equal(t, nodes[1:2], later.connectionsFor(50*time.Minute))
	})
}

func TestNamedPeerDoesNotShowThatStrangersCanBeReached(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		stranger := l.idleNode(bloomNode)
		l.hostOf(stranger).SetOffline(true)
		c := l.start(Config{Book: bookOf(t, stranger)})
		require.NoError(t, c.Add(l.idleNode(bloomNode)))
		c.eventsFor(time.Hour)
		l.hostOf(stranger).SetOffline(false)
		require.Equal(t, []string{stranger}, c.connectionsFor(2*maxRetryAlone))
	})
}

// remove leaves a peer alone for an hour.
func remove(t *testing.T, m *Manager, addr string, ban bool) {
	t.Helper()
	_, err := m.Remove(addr, time.Hour, ban)
	require.NoError(t, err)
}
