package world

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/testnet"
)

// A Server is anything that a node can connect to.
type Server interface{ Addr() string }

// At is a server that is known only by its address.
type At string

// Addr returns the address.
func (a At) Addr() string { return string(a) }

// Addrs returns the address of each server.
func Addrs(servers ...Server) []string {
	var addrs []string
	for _, server := range servers {
		addrs = append(addrs, server.Addr())
	}
	return addrs
}

// A Peer is a scripted peer.
type Peer struct {
	*testnet.Peer

	// Host is its machine, and is nil in a world on real sockets.
	Host *memnet.Host
}

// Peer starts a scripted peer, and fails the test if a node offends it.
func (w *World) Peer(t testing.TB, options testnet.PeerOptions) *Peer {
	t.Helper()
	if w.Network == nil {
		return w.PeerOn(t, nil, options)
	}
	return w.PeerOn(t, w.Network.NewHost(), options).Away(2 * time.Millisecond)
}

// PeerOn is [World.Peer] on a given host, or on loopback if that is nil.
func (w *World) PeerOn(t testing.TB, host *memnet.Host, options testnet.PeerOptions) *Peer {
	t.Helper()
	peer := &Peer{Host: host}
	if host != nil {
		hooks.Set(&options, hooks.Hooks{Network: host})
	}
	var err error
	peer.Peer, err = testnet.StartPeer(w.Chain, options)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = peer.Close() // the test may have done it
		if breaches := peer.Received().Breaches; len(breaches) > 0 {
			t.Errorf("the node offended %s: %q", peer.Addr(), slices.Compact(breaches))
		}
	})
	return peer
}

// HonestPeer starts a peer that behaves as btcd does.
func (w *World) HonestPeer(t testing.TB) *Peer {
	t.Helper()
	return w.Peer(t, testnet.PeerOptions{})
}

// FaultyPeer starts a peer that lies or fails.
func (w *World) FaultyPeer(t testing.TB, faults testnet.Faults) *Peer {
	t.Helper()
	return w.Peer(t, testnet.PeerOptions{Faults: faults})
}

// BIP37Liar is a faulty peer without compact filters. Auto mode asks a peer that
// seems slow for those, which would leave it no chance to lie.
func (w *World) BIP37Liar(t testing.TB, faults testnet.Faults) *Peer {
	t.Helper()
	return w.Peer(t, testnet.PeerOptions{NoCFilters: true, Faults: faults})
}

// Away sets the round trip to a peer in virtual time, and returns the peer.
func (p *Peer) Away(roundTrip time.Duration) *Peer {
	// No two peers are exactly as far, so their messages come in a fixed order.
	ip := p.Host.IP().As4()
	offset := time.Duration(ip[3]) * 7 * time.Microsecond
	p.Host.SetLink(memnet.Link{Latency: roundTrip/2 + offset})
	return p
}

// SetDown stops a peer in virtual time, or starts it again. While it is down it
// has no connections and refuses new ones.
func (p *Peer) SetDown(down bool) {
	p.Host.SetRefusing(down)
	if down {
		p.Drop()
	}
}

// HasWalletFilter reports whether the peer has been given a BIP37 filter other
// than the blank one with which a node measures its speed.
func (p *Peer) HasWalletFilter() bool {
	for _, load := range p.Received().Filters {
		if slices.ContainsFunc(load.Filter, func(b byte) bool { return b != 0 }) {
			return true
		}
	}
	return false
}
