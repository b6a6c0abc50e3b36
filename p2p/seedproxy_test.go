package p2p

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
)

func TestQuickestSeedDoesNotChooseAllPeersBehindAProxy(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		listedByQuick := l.idleNodes(8, bloomNode)
		listedBySlow := l.idleNodes(8, bloomNode)
		slow := l.idleNode(bloomNode, gossipOf(listedBySlow...))
		l.hostOf(slow).SetLink(memnet.Link{Latency: 300 * time.Millisecond})
		socks := l.proxy(nettest.SOCKSConfig{Hosts: map[string]string{
			"quick.test": l.idleNode(bloomNode, gossipOf(listedByQuick...)),
			"slow.test":  slow,
		}})
		c := l.start(Config{Proxy: socks.Addr, Seeds: []string{"quick.test", "slow.test"}, Peers: 8})
		require.True(t, slices.ContainsFunc(c.awaitPeers(8), func(addr string) bool {
			return slices.Contains(listedBySlow, addr)
		}))
	})
}

func TestOutageThatEndsWithASeedAsPeerCountsAgainstNobody(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		nodes := l.idleNodes(4, bloomNode)
		seedsNode := l.idleNode(bloomNode)
		socks := l.proxy(nettest.SOCKSConfig{Hosts: map[string]string{"seed.test": seedsNode}})
		c := l.start(Config{Proxy: socks.Addr, Seeds: []string{"seed.test"}, Book: bookOf(t, nodes...)})
		c.awaitPeers(4)
		for _, node := range append(nodes, seedsNode) {
			l.hostOf(node).SetOffline(true)
		}
		c.eventsFor(30 * time.Minute)

		l.hostOf(seedsNode).SetOffline(false)
		require.Equal(t, "seed", c.awaitConnected().Peer.Endpoint)
		c.eventsFor(8 * time.Second)
		for _, node := range nodes {
			l.hostOf(node).SetOffline(false)
		}
		require.Len(t, c.connectionsFor(time.Minute), 4)
	})
}
