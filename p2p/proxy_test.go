package p2p

import (
	"bytes"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/proxy"

	"github.com/spvnode/spvnode/internal/testkit/nettest"
)

var exampleOnionKey = bytes.Repeat([]byte{7}, 32)

func TestProxySpellings(t *testing.T) {
	login := &proxy.Auth{User: "me", Password: "p@ss"}
	for text, want := range map[string]socksProxy{
		"socks5h://Localhost:9050": {network: "tcp", address: "localhost:9050"},
		"me:p@ss@[::1]:9050":       {network: "tcp", address: "[::1]:9050", auth: login},
		"unix:9050":                {network: "tcp", address: "unix:9050"},
		"unix:/pass@host:1": {network: "tcp", address: "host:1",
			auth: &proxy.Auth{User: "unix", Password: "/pass"}},
		"unix:/run/tor/socks":       {network: "unix", address: "/run/tor/socks"},
		"unix:///run/tor@a/socks":   {network: "unix", address: "/run/tor@a/socks"},
		"me:p@ss@unix:/run/a@b/tor": {network: "unix", address: "/run/a@b/tor", auth: login},
	} {
		got, err := parseProxy(text)
		require.NoError(t, err, text)
		require.Equal(t, want, *got, text)
	}
}

func TestSeedsNodeIsOnlyAskedForAddresses(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		listed := l.idleNode(bloomNode, gossipV2(exampleOnionKey, 8333))
		socks := l.proxy(nettest.SOCKSConfig{Hosts: map[string]string{"seed.test": listed,
			exampleOnion: l.idleNode(bloomNode)}})
		c := l.start(Config{Proxy: socks.Addr, Seeds: []string{"seed.test"}, Services: wantBloom, Peers: 1})
		require.Equal(t, []string{exampleOnion + ":8333"}, c.connectionsFor(time.Hour))
		require.Equal(t, []string{"xd.seed.test:18444", exampleOnion + ":8333"}, slices.Compact(socks.Targets()))
		require.Empty(t, l.host.LookedUp())
		users := socks.Users()
		require.NotEqual(t, users[0], users[1], "each connection should get its own Tor circuit")
	})
}

func TestSeedsNodeIsAPeerOnlyWhileThereIsNoOther(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		gossipNow := make(chan struct{})
		node := l.fakeNode(bloomNode, func(r *remote) {
			go func() {
				<-gossipNow
				r.send(gossipV2(exampleOnionKey, 8333))
			}()
			r.idle()
		})
		socks := l.proxy(nettest.SOCKSConfig{Hosts: map[string]string{"a.test": node, "b.test": node, exampleOnion: node}})
		c := l.start(Config{Proxy: socks.Addr, Seeds: []string{"a.test", "b.test"}})
		require.Equal(t, "seed", c.expect(Connected).Peer.Endpoint)
		require.Empty(t, c.eventsFor(5*time.Minute), "one node must not count twice")

		close(gossipNow)
		require.ErrorIs(t, c.expect(Disconnected).Err, errSeedReplaced)
		require.Equal(t, exampleOnion+":8333", c.expect(Connected).Peer.Endpoint)
		require.Empty(t, c.eventsFor(time.Hour))
	})
}

func TestNamedPeerThroughProxy(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		node := l.idleNode(bloomNode)
		socks := l.proxy(nettest.SOCKSConfig{Hosts: map[string]string{"node.test": node}, User: "me",
			Password: "p@ss:word"})
		start := func(proxy, peer string) *client {
			return l.start(Config{Proxy: proxy, Connect: []string{peer}})
		}
		c := start("me:p@ss:word@"+socks.Addr, "node.test")
		c.roundTrip(c.expect(Connected).Peer)
		require.Equal(t, []string{"node.test:18444"}, slices.Compact(socks.Targets()))

		require.ErrorContains(t, start("me:wrong@"+socks.Addr, node).expect(Failed).Err, "authentication failed")
		require.ErrorContains(t, start(closedPort, node).expect(Failed).Err, "cannot reach the proxy")
		require.NotContains(t, l.host.Dialled(), node)
		require.Empty(t, l.host.LookedUp())
	})
}

func TestEveryReplyOfAProxyIsPutInWords(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		failure := func(proxy, peer string) string {
			c := l.start(Config{Proxy: proxy, Connect: []string{peer}})
			defer c.Close()
			return c.expect(Failed).Err.Error()
		}
		for _, code := range []byte{1, 2, 3, 4, 5, 6, 7, 8, 240, 241, 242, 243, 244, 245, 246, 247} {
			require.NotContains(t, failure(l.proxy(nettest.SOCKSConfig{Failure: code}).Addr, exampleOnion), "unknown")
		}
		socks := l.proxy(nettest.SOCKSConfig{})
		require.Contains(t, failure(socks.Addr, exampleOnion), "the onion service is offline")
		require.Contains(t, failure(socks.Addr, "node.test"), "its name does not exist")

		webServer := l.serve(func(conn net.Conn) {
			_, _ = conn.Read(make([]byte, 64)) // to hang up sooner would fail the client's write
			_, _ = io.WriteString(conn, "HTTP/1.1 400 Bad Request\r\n")
		})
		require.Contains(t, failure(webServer, exampleOnion), "does not speak SOCKS5")
	})
}

func TestProxyThatIsDownCountsAgainstNobody(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		socks := l.proxy(nettest.SOCKSConfig{})
		c := l.start(Config{Proxy: socks.Addr, Book: bookOf(t, l.idleNodes(4, bloomNode)...)})
		c.awaitPeers(4)
		l.hostOf(socks.Addr).SetOffline(true)
		c.eventsFor(time.Hour)
		l.hostOf(socks.Addr).SetOffline(false)
		require.Len(t, c.connectionsFor(30*time.Second), 4)
		require.NotContains(t, string(c.Book()), "failures")
	})
}

func TestOnionOnlyDialsNothingElse(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		clearnet := l.idleNodes(2, bloomNode)
		onion := l.idleNode(bloomNode, gossipOf(clearnet[0]))
		socks := l.proxy(nettest.SOCKSConfig{Hosts: map[string]string{exampleOnion: onion}})
		c := l.start(Config{Proxy: socks.Addr, OnionOnly: true, Seeds: []string{exampleOnion},
			Book: bookOf(t, clearnet[1])})
		want := []string{exampleOnion + ":18444"}
		require.Equal(t, want, c.connectionsFor(time.Hour))
		require.Equal(t, want, socks.Targets())
		require.ErrorContains(t, c.Add(clearnet[0]), "not an onion address")
	})
}
