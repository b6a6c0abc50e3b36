package p2p

import (
	"fmt"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/nettest"
	"github.com/spvnode/spvnode/testnet"
)

// countingRelay stands in front of a node and counts for itself.
type countingRelay struct {
	addr                    string
	opened, ended, up, down atomic.Int64
}

func startRelay(t *testing.T, target string) *countingRelay {
	r := new(countingRelay)
	r.addr = nettest.Serve(t, func(conn net.Conn) {
		r.opened.Add(1)
		defer r.ended.Add(1)
		if server, err := net.Dial("tcp", target); err == nil {
			up, down := nettest.Splice(conn, server)
			r.up.Add(up)
			r.down.Add(down)
		}
	})
	return r
}

// awaitBtcdListening outlasts the moment after the handshake in which btcd drops blocks and
// transactions in silence. It is listening once it objects to a block that it has.
func (c *client) awaitBtcdListening(p *Peer) {
	c.t.Helper()
	for listening := false; !listening; {
		c.Send(p.ID, chaincfg.RegressionNetParams.GenesisBlock, wire.NewMsgPing(examplePing))
		for ponged := false; !ponged; {
			switch c.expect(Received).Msg.(type) {
			case *wire.MsgReject:
				listening = true
			case *wire.MsgPong:
				ponged = true
			}
		}
	}
}

func TestBtcd(t *testing.T) {
	t.Parallel()
	for name, encrypted := range map[string]bool{"v1": false, "v2": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testBtcd(t, encrypted)
		})
	}
}

func testBtcd(t *testing.T, encrypted bool) {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	payment := chain.Pay(chain.NewWallet(testnet.P2WPKH).Script(0, 0), 50_000)
	chain.MineAmong(1500, payment) // larger than the read buffer
	chain.MineBlocks(150, 1)       // past BIP324's first rekeying
	node, err := testnet.StartBtcd(t.Context(), testnet.BtcdOptions{V2Transport: encrypted, NoCFilters: true})
	require.NoError(t, err)
	defer node.Close()
	require.NoError(t, node.Sync(t.Context(), chain))
	_, height := chain.Tip()

	t.Run("blocks and byte counts", func(t *testing.T) {
		relay := startRelay(t, node.Addr())
		c, p := onLoopback(t).connectTo(relay.addr)
		require.Equal(t, encrypted, p.Encrypted)
		require.Equal(t, height, p.Height)
		require.Contains(t, p.UserAgent, "btcd")

		request := wire.NewMsgGetData()
		for h := int32(1); h <= height; h++ {
			request.InvList = append(request.InvList,
				&wire.InvVect{Type: wire.InvTypeWitnessBlock, Hash: chain.Block(h).BlockHash()})
		}
		c.Send(p.ID, request)
		var size int64
		for h := int32(1); h <= height; h++ {
			e := c.expect(Received)
			require.Equal(t, framed(chain.Block(h)), framed(e.Msg))
			size += int64(e.Size)
		}
		c.roundTrip(p)
		c.Close()

		traffic := c.Traffic()
		require.Equal(t, Count{MessagesReceived: int64(height), Received: size}, traffic.ByMessage["block"])
		require.Eventually(t, func() bool { return relay.ended.Load() == relay.opened.Load() }, patience, time.Millisecond)
		require.Equal(t, relay.up.Load(), traffic.Sent)
		if encrypted {
			// We may hang up on the first connection before its last bytes come.
			require.InDelta(t, relay.down.Load(), traffic.Received, 2*wire.MessageHeaderSize)
		} else {
			require.Equal(t, relay.down.Load(), traffic.Received)
			var sum Count
			for _, count := range traffic.ByMessage {
				sum.Received += count.Received
				sum.Sent += count.Sent
			}
			require.Equal(t, Count{Received: traffic.Received, Sent: traffic.Sent}, sum)
		}

		// The book spares the next run its look at the version message.
		before := relay.opened.Load()
		later := onLoopback(t).start(Config{Connect: []string{relay.addr}, Book: c.Book()})
		require.Equal(t, encrypted, later.expect(Connected).Peer.Encrypted)
		require.Equal(t, before+1, relay.opened.Load())
	})

	t.Run("a witness arrives although we close at once", func(t *testing.T) {
		c, p := onLoopback(t).connectTo(node.Addr())
		c.awaitBtcdListening(p)
		spend := chain.Sweep(testnet.CoinOf(payment, 0))
		c.Send(p.ID, spend)
		c.Close()
		require.Eventually(t, func() bool {
			txs, err := node.Mempool(t.Context())
			return err == nil && len(txs) == 1 && txs[0].WitnessHash() == spend.WitnessHash()
		}, patience, 10*time.Millisecond)
	})

	t.Run("wrong network", func(t *testing.T) {
		m, err := Start(Config{Net: &chaincfg.TestNet4Params, Connect: []string{node.Addr()}})
		require.NoError(t, err)
		defer m.Close()
		require.ErrorContains(t, (&client{Manager: m, t: t}).expect(Failed).Err, "wrong network")
	})
}

// Each case has a btcd of its own, since one takes only a few BIP324 handshakes
// in quick succession.
func TestBtcdIsFoundByASeed(t *testing.T) {
	t.Parallel()
	for name, encrypted := range map[string]bool{"v1": false, "v2": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node, err := testnet.StartBtcd(t.Context(), testnet.BtcdOptions{V2Transport: encrypted})
			require.NoError(t, err)
			defer node.Close()
			dns := nettest.StartDNS(t, map[string][]string{"seed.test": {"127.0.0.1"}})
			socks := nettest.StartSOCKS(t, nettest.SOCKSConfig{Hosts: map[string]string{"seed.test": node.Addr()}})
			seed := fmt.Sprint("seed.test:", mustAddress(t, node.Addr()).port)
			for _, proxy := range []string{"", socks.Addr} {
				c := onLoopback(t).start(Config{
					Seeds: []string{seed}, DNS: dns.Addr, Proxy: proxy, Services: []wire.ServiceFlag{bloomNode},
				})
				p := c.awaitConnected().Peer
				require.Equal(t, encrypted, p.Encrypted)
				c.roundTrip(p)
				c.Close()
			}
			require.Contains(t, dns.Queries(), "xd.seed.test")
			require.Contains(t, socks.Targets(), "xd."+seed)
		})
	}
}

func TestPeerThatImitatesCore(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		options := testnet.PeerOptions{Core: true}
		hooks.Set(&options, hooks.Hooks{Network: l.network.NewHost()})
		node, err := testnet.StartPeer(testnet.NewChain(testnet.ChainOptions{Seed: 1}), options)
		require.NoError(t, err)
		defer node.Close()
		c := l.start(Config{Seeds: []string{node.Addr()}, Services: []wire.ServiceFlag{compactNode}})
		c.roundTrip(c.expect(Connected).Peer)
		require.Empty(t, node.Received().Breaches)
		require.Equal(t, 1, node.Received().Messages["getaddr"])
	})
}
