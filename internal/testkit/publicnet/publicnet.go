// Package publicnet simulates Bitcoin's public network for the real node, in the
// virtual time of a [world.World].
//
// Most of its addresses are dead. The live nodes differ in services, speed and
// distance; some are pruned, some stuck, a few lie, and they come and go. A node
// finds them as it would on mainnet, through DNS seeds and gossip. The shares and
// speeds are assumptions, not measurements. All choices follow from a seed.
package publicnet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// Config describes a network. Start from [Mainnet].
type Config struct {
	Seed      uint64
	Addresses int

	// Live is the share of addresses at which there is a node.
	Live float64
	// These are shares of the nodes, and independent of each other.
	Bloom, Compact, Pruned, Stuck, Liars float64

	// Each node's figures are drawn from these ranges, evenly on a log scale.
	Latency         Range[time.Duration] // one way
	BytesPerSecond  Range[int64]
	MerkleBlockTime Range[time.Duration]

	// AnswerBytes makes each filter or block take as long to send as one of this
	// size would, so that small ones can stand for mainnet's.
	AnswerBytes int64

	// A node is up, and then down, for these times on average.
	Uptime, Downtime time.Duration

	// Home is the link of the node under test.
	Home memnet.Link
}

// Range is the least and the most of a figure.
type Range[T ~int64] struct{ Least, Most T }

func (r Range[T]) draw(random *rand.Rand) T {
	return T(float64(r.Least) * math.Pow(float64(r.Most)/float64(r.Least), random.Float64()))
}

// Mainnet returns what we take the public network to be like.
func Mainnet(seed uint64) Config {
	return Config{
		Seed:            seed,
		Addresses:       4000,
		Live:            0.12,
		Bloom:           0.25,
		Compact:         0.12,
		Pruned:          0.15,
		Stuck:           0.04,
		Liars:           0.02,
		Latency:         Range[time.Duration]{Least: 5 * time.Millisecond, Most: 150 * time.Millisecond},
		BytesPerSecond:  Range[int64]{Least: 250_000, Most: 12_000_000},
		MerkleBlockTime: Range[time.Duration]{Least: 20 * time.Millisecond, Most: 100 * time.Millisecond},
		Uptime:          12 * time.Hour,
		Downtime:        time.Hour,
		Home:            memnet.Link{Latency: 10 * time.Millisecond, BytesPerSecond: 50_000_000 / 8},
	}
}

const (
	// port is where every node listens, and is the first that a memnet host gives out.
	port = 20_000

	// stuckBehind is how many blocks the nodes that are stuck from the start lack.
	stuckBehind = 12
	// coreTrickle is the time between Bitcoin Core's rounds of announcements.
	coreTrickle = 5 * time.Second
)

// Network is a running public network.
type Network struct {
	world *world.World
	cfg   Config
	Peers []*Peer

	dead []*wire.NetAddressV2

	mu     sync.Mutex // also guards each Peer's down
	random *rand.Rand
}

// A Peer is a live address.
type Peer struct {
	*world.Peer
	Liar bool

	listing *wire.NetAddressV2 // as gossip has it
	down    bool
}

// Start adds the network to a world, and mines a few blocks that its stuck nodes
// lack. It stops when the test ends.
func Start(t testing.TB, w *world.World, cfg Config) *Network {
	t.Helper()
	n := &Network{world: w, cfg: cfg, random: rand.New(rand.NewPCG(cfg.Seed, 0))}
	listings := make([]*wire.NetAddressV2, cfg.Addresses)
	for i := range listings {
		ip := []byte{127, 1, byte(i / 250), byte(1 + i%250)}
		listings[i] = wire.NetAddressV2FromBytes(time.Now(), n.drawServices(), ip, port)
	}
	lieAt := heightToLieAbout(w)
	for _, listing := range listings {
		if n.chance(cfg.Live) {
			n.Peers = append(n.Peers, n.startPeer(t, listing, n.sample(listings, wire.MaxAddrPerMsg), lieAt))
		} else {
			n.dead = append(n.dead, listing)
		}
	}
	w.MineBlocks(stuckBehind, 0)
	n.startSeeds()
	go n.churn(t.Context())
	return n
}

// heightToLieAbout is that of the wallet's first transaction, or 0 if it has none.
func heightToLieAbout(w *world.World) int32 {
	history := w.WalletTruth().History
	if len(history) == 0 {
		return 0
	}
	return history[0].Height
}

func (n *Network) chance(share float64) bool { return n.random.Float64() < share }

// sample draws up to count listings, without repeats.
func (n *Network) sample(listings []*wire.NetAddressV2, count int) []*wire.NetAddressV2 {
	var drawn []*wire.NetAddressV2
	for _, i := range n.random.Perm(len(listings))[:min(count, len(listings))] {
		drawn = append(drawn, listings[i])
	}
	return drawn
}

func (n *Network) drawServices() wire.ServiceFlag {
	services := wire.SFNodeWitness | wire.SFNodeNetworkLimited
	if !n.chance(n.cfg.Pruned) {
		services |= wire.SFNodeNetwork
	}
	if n.chance(n.cfg.Bloom) {
		services |= wire.SFNodeBloom
	}
	if n.chance(n.cfg.Compact) {
		services |= wire.SFNodeCF
	}
	return services
}

func (n *Network) startPeer(t testing.TB, listing *wire.NetAddressV2, gossip []*wire.NetAddressV2, lieAt int32) *Peer {
	link := memnet.Link{Latency: n.cfg.Latency.draw(n.random), BytesPerSecond: n.cfg.BytesPerSecond.draw(n.random)}
	options := testnet.PeerOptions{
		Core:             true,
		Services:         listing.Services,
		Addrs:            gossip,
		MerkleBlockDelay: n.cfg.MerkleBlockTime.draw(n.random),
		TrickleInterval:  coreTrickle,
	}
	options.Faults.Trickle = time.Duration(n.cfg.AnswerBytes) * time.Second / time.Duration(link.BytesPerSecond)
	liar := n.chance(n.cfg.Liars)
	if liar {
		options.Faults.OmitAll = true
		options.Faults.FalseFilterAt = lieAt
	}
	host := n.world.Network.Host(ipOf(listing))
	host.SetLink(link)
	peer := &Peer{Peer: n.world.PeerOn(t, host, options), Liar: liar, listing: listing}
	peer.SetStuck(n.chance(n.cfg.Stuck))
	return peer
}

func ipOf(listing *wire.NetAddressV2) netip.Addr { return netip.MustParseAddr(listing.Addr.String()) }

// Join has a node find its peers in this network. It may then drop any peer, and
// blame the liars.
func (n *Network) Join(node *world.Node) {
	node.Host.SetLink(n.cfg.Home)
	node.SetSeed(n.cfg.Seed + 1)
	node.Restart()
	node.Options.Seeds = nil
	for _, name := range seedNames {
		node.Options.Seeds = append(node.Options.Seeds, fmt.Sprint(name, ":", port))
	}
	node.MayDropAny()
	for _, peer := range n.Peers {
		if peer.Liar {
			node.MayBlame(peer)
		}
	}
}

// Connected returns the peers that a node's status lists.
func (n *Network) Connected(status spvnode.Status) []*Peer {
	var connected []*Peer
	for _, listed := range status.Peers {
		for _, peer := range n.Peers {
			if peer.Addr() == listed.Addr {
				connected = append(connected, peer)
			}
		}
	}
	return connected
}

// FilterHolders counts the peers that have been given the wallet's BIP37 filter.
func (n *Network) FilterHolders() int {
	holders := 0
	for _, peer := range n.Peers {
		if peer.HasWalletFilter() {
			holders++
		}
	}
	return holders
}
