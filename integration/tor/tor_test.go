// Package tor tests the node through a private Tor network on loopback. That takes
// a minute to start, so it runs only with SPVNODE_LONG=1, which CI sets for it.
package tor

import (
	"crypto/ed25519"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/internal/testkit/tornet"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/p2p"
	"github.com/spvnode/spvnode/testnet"
)

const onionPort = 18444

// A setup is a full node that can be reached through Tor.
type setup struct {
	*world.World
	tor      *tornet.Network
	fullNode *world.FullNode
	exitDNS  *nettest.DNS
	onion    world.At
}

func TestThroughTor(t *testing.T) {
	if os.Getenv("SPVNODE_LONG") != "1" {
		t.Skip("starts a Tor network: set SPVNODE_LONG=1")
	}
	s := &setup{World: world.Real()}
	s.Mined(s.SpendHalf(s.Mined(s.Payment(0)), 0))
	s.fullNode = startFullNode(t, s.World)
	s.exitDNS = nettest.StartDNS(t, map[string][]string{"seed.test": {"127.0.0.1"}})
	s.tor = tornet.Start(t, tornet.Config{Service: s.fullNode.Addr(), OnionPort: onionPort, DNS: s.exitDNS.Addr})
	s.onion = world.At(fmt.Sprint(s.tor.Onion, ":", onionPort))

	t.Run("sync from an onion service", s.testSyncInEachMode)
	t.Run("onion only, by the Unix socket", s.testOnionOnly)
	t.Run("discovery by a seed's name", s.testSeed)
	t.Run("broadcast", s.testBroadcast)
	t.Run("errors", s.testErrors)
}

// startFullNode starts Bitcoin Core if it is installed, and else btcd.
func startFullNode(t *testing.T, w *world.World) *world.FullNode {
	if _, err := exec.LookPath("bitcoind"); err != nil {
		t.Log("the full node is btcd")
		return w.Btcd(t)
	}
	t.Log("the full node is Bitcoin Core")
	// With this permission Core announces transactions without its random delay.
	args := []string{"-whitelist=noban@127.0.0.1"}
	return w.Bitcoind(t, testnet.BitcoindOptions{Bloom: true, CFilters: true, Args: args})
}

func (s *setup) testSyncInEachMode(t *testing.T) {
	nodes := s.WalletNodes(t)
	for _, node := range nodes {
		node.Options.Proxy = s.tor.SOCKS
	}
	nodes.SyncWith(s.onion)
	nodes.Expect(s.WalletTruth())
}

func (s *setup) testOnionOnly(t *testing.T) {
	node := s.WalletNode(t, spvnode.Compact)
	node.Options.Proxy = "unix:" + s.tor.UnixSocket
	node.Options.OnionOnly = true
	node.Options.Peers = 1 // there is no second to wait for
	_, err := node.TrySync()
	require.ErrorContains(t, err, "no onion peer is known")

	node.Options.Seeds = []string{s.onion.Addr()}
	node.SyncWith()
	node.Expect(s.WalletTruth())

	node.Restart()
	node.Options.Seeds = nil // the address book has it now
	s.Mined(s.Payment(1))
	s.fullNode.CatchUp(t)
	node.SyncWith()
	node.Expect(s.WalletTruth())
}

func (s *setup) testSeed(t *testing.T) {
	localDNS := nettest.StartDNS(t, nil)
	node := s.WalletNode(t, spvnode.Compact)
	node.Options.Proxy = s.tor.SOCKS
	node.Options.DNS = localDNS.Addr
	node.Options.Seeds = []string{fmt.Sprint("seed.test:", netip.MustParseAddrPort(s.fullNode.Addr()).Port())}
	node.Options.Peers = 1 // there is no second to wait for
	node.SyncWith()
	node.Expect(s.WalletTruth())
	require.Contains(t, s.exitDNS.Queries(), "x49.seed.test")
	require.Empty(t, localDNS.Queries())
}

func (s *setup) testBroadcast(t *testing.T) {
	spend := s.SpendAll(s.Mined(s.Payment(2)))
	s.fullNode.CatchUp(t)
	node := s.WalletNode(t, spvnode.Auto)
	node.Options.Proxy = s.tor.SOCKS
	node.Follow(s.onion)
	node.Expect(s.WalletTruth())
	node.MustBroadcast(spend)
	world.Eventually(t, "the full node to take it", func() bool {
		return len(world.Must(s.fullNode.Mempool(t.Context()))) == 1
	})
	world.Must(s.fullNode.MineMempool(t.Context(), s.Chain))
	node.Expect(s.WalletTruth())
}

func (s *setup) testErrors(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)).Public().(ed25519.PublicKey)
	absentOnion := wire.NetAddressV2FromBytes(time.Time{}, 0, key, 0).Addr.String()
	exitPort := netip.MustParseAddrPort(s.fullNode.Addr()).Port()
	for _, test := range []struct{ name, proxy, peer, want string }{
		{"absent onion", s.tor.SOCKS, absentOnion, "the onion service is offline"},
		{"absent onion, extended errors", s.tor.ExtendedErrors, absentOnion, "the onion service is offline"},
		{"wrong port", s.tor.SOCKS, s.tor.Onion + ":1234", "check the port"},
		{"unknown name", s.tor.SOCKS, fmt.Sprint("unknown.test:", exitPort), "its name does not exist"},
		{"onion traffic only", s.tor.OnionTraffic, fmt.Sprint("seed.test:", exitPort), "OnionTrafficOnly"},
		{"control port", s.tor.Control, s.onion.Addr(), "not its control port"},
	} {
		t.Run(test.name, func(t *testing.T) {
			peers, err := p2p.Start(p2p.Config{Net: s.Params(), Proxy: test.proxy, Connect: []string{test.peer}})
			require.NoError(t, err)
			defer peers.Close()
			require.ErrorContains(t, (<-peers.Events())[0].Err, test.want)
		})
	}
}
