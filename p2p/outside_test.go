package p2p

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/v2transport"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/nettest"
)

// These tests are of what the world outside does: seeds, Tor, Windows and Core.

func TestEveryNetworkStartsWithoutAProxy(t *testing.T) {
	t.Parallel()
	withOnion := chaincfg.SigNetParams
	withOnion.DNSSeeds = []chaincfg.DNSSeed{{Host: exampleOnion}, {Host: "seed.test"}}
	for _, params := range []*chaincfg.Params{
		&chaincfg.MainNetParams, &chaincfg.TestNet3Params, &chaincfg.TestNet4Params, &chaincfg.SigNetParams, &withOnion,
	} {
		m, err := newManager(Config{Net: params}) // never run, so it contacts nobody
		require.NoError(t, err, params.Name)
		require.NotEmpty(t, m.discovery.seeds, params.Name)
		m.Close()
	}
	_, err := newManager(Config{Net: regtest, Seeds: []string{exampleOnion}})
	require.ErrorContains(t, err, "needs a proxy", "the user's own seed is not skipped in silence")
}

func TestSeedsAreAskedForFiltersThatTheyKnow(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		const bloom = wire.SFNodeNetwork | wire.SFNodeBloom
		const compact = wire.SFNodeNetwork | wire.SFNodeCF
		node := l.idleNode(bloomNode | compactNode)
		for wanted, prefix := range map[wire.ServiceFlag]string{
			wire.SFNodeNetwork: "x9.", bloom: "xd.", compact: "x49.", bloom | compact: "x49.",
		} {
			seed := fmt.Sprintf("seed%d.test", wanted)
			l.name(prefix+seed, node)
			before := len(l.host.LookedUp())
			c := l.start(Config{Seeds: []string{seed}, Services: []wire.ServiceFlag{wanted}, Peers: 1})
			require.Equal(t, node, c.expect(Connected).Peer.Addr)
			require.Equal(t, []string{prefix + seed}, l.host.LookedUp()[before:])
		}
	})
}

func TestUnsuitablePeerIsAskedForAddresses(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		suitable := l.idleNode(bloomNode)
		plainNode := l.idleNode(wire.SFNodeNetwork, gossipOf(suitable))
		c := l.start(Config{Seeds: []string{plainNode}, Services: []wire.ServiceFlag{bloomNode}, Peers: 1})
		require.Equal(t, []string{suitable}, c.awaitPeers(1))
	})
}

// greetEncrypted plays a node's side of BIP324 and of the version handshake.
func greetEncrypted(conn net.Conn, garbage int) {
	cipher := v2transport.NewPeer()
	magic := v2transport.BitcoinNet(regtest.Net)
	cipher.UseReadWriter(conn)
	if errors.Join(cipher.RespondV2Handshake(garbage, magic), cipher.CompleteHandshake(false, nil, magic)) != nil {
		return
	}
	for _, msg := range []wire.Message{&wire.MsgVersion{ProtocolVersion: 70016, Services: bloomNode | wire.SFNodeP2PV2},
		wire.NewMsgVerAck()} {
		var packet bytes.Buffer
		_, _ = wire.WriteV2MessageN(&packet, msg, protocolVersion, wire.WitnessEncoding)
		_, _, _ = cipher.V2EncPacket(packet.Bytes(), nil, false)
	}
	_, _ = io.Copy(io.Discard, conn)
}

func TestEveryLengthOfGarbageIsTaken(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		for _, garbage := range []int{0, v2transport.MaxGarbageLen - 1, v2transport.MaxGarbageLen} {
			_, p := l.connectTo(l.dualNode(func(conn net.Conn) { greetEncrypted(conn, garbage) }))
			require.True(t, p.Encrypted, "after %d bytes of garbage", garbage)
		}
		_, p := l.connectTo(l.dualNode(func(conn net.Conn) {
			_, _ = conn.Write(bytes.Repeat([]byte{1}, 2*longestGreeting))
			_, _ = io.Copy(io.Discard, conn)
		}))
		require.False(t, p.Encrypted, "garbage without an end")
	})
}

func TestFirstContactThroughAProxyTakesOneCircuit(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		core := l.dualNode(func(conn net.Conn) { greetEncrypted(conn, 10) })
		for name, cfg := range map[string]Config{
			"onion": {Connect: []string{exampleOnion}},
			"name":  {Connect: []string{"node.test"}},
		} {
			socks := l.proxy(nettest.SOCKSConfig{Hosts: map[string]string{"node.test": core, exampleOnion: core}})
			cfg.Proxy = socks.Addr
			p := l.start(cfg).expect(Connected).Peer
			require.Len(t, socks.Targets(), 1, name)
			require.Equal(t, name != "onion", p.Encrypted, name)
		}
	})
}

func TestProxiedPeerWithoutEncryptionCostsASecondCircuitOnce(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		var circuits atomic.Int32
		node := l.serve(func(conn net.Conn) {
			circuits.Add(1)
			if r := (&remote{Conn: conn}); r.handshake(bloomNode) {
				r.idle()
			}
		})
		cfg := Config{Connect: []string{node}, Proxy: l.proxy(nettest.SOCKSConfig{}).Addr}
		for _, want := range []int32{2, 3} {
			c := l.start(cfg)
			c.expect(Connected)
			require.Equal(t, want, circuits.Load())
			cfg.Book = c.Book()
		}
	})
}

func TestWindowsSocketErrorsAreExplained(t *testing.T) {
	t.Parallel()
	for number, want := range map[syscall.Errno]string{
		10061: "check that it is running", 10054: errHungUp.Error(), 10053: errHungUp.Error(), 10060: errTimeout.Error(),
	} {
		err := &net.OpError{Op: "dial", Err: os.NewSyscallError("connectex", number)}
		require.ErrorContains(t, errnosOn("windows").explain(err), want)
	}
}
