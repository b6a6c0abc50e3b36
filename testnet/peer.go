package testnet

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

const defaultTrickle = 20 * time.Millisecond

// PeerOptions configure [StartPeer]. The zero value is an honest peer with
// btcd's behaviour that serves BIP37 and BIP157.
type PeerOptions struct {
	// Core gives the peer Bitcoin Core's behaviour, with both filter services on
	// unless turned off below.
	Core   bool
	Faults Faults

	// Services replaces the service bits, which otherwise follow from the
	// three settings below. The peer serves what its bits offer.
	Services   wire.ServiceFlag
	NoBloom    bool // BIP37 off
	NoCFilters bool // BIP157 off
	Pruned     bool // keeps the last 288 blocks

	Syncing             bool // still in its initial download: gives no headers
	UploadTargetReached bool // with Core: hangs up on mempool, and a filtered or week-old block
	RejectTxs           bool // takes no relayed transaction
	BlocksOnly          bool // has no mempool, says so, and hangs up on a transaction's announcement

	// MinFeeRate, in satoshis for 1,000 virtual bytes, is the least that a relayed
	// transaction must pay. With Core, the peer tells it by feefilter.
	MinFeeRate int64

	UserAgent string
	Addrs     []*wire.NetAddressV2 // the answer to getaddr

	// MerkleBlockDelay is how long each merkle block takes, on average exactly.
	MerkleBlockDelay time.Duration
	// TrickleInterval is the time between transaction announcements, and so how
	// long Core may take to answer mempool; 20 ms if zero.
	TrickleInterval time.Duration

	testHooks //nolint:unused // package hooks reaches it through its method
}

// testHooks is an alias so that, embedded, it is an unexported field.
type testHooks = hooks.Slot //nolint:unused // as above

// Peer is a scripted full node on loopback. It serves a chain as it grows, and
// puts transactions relayed to it in the chain's mempool.
type Peer struct {
	chain   *Chain
	trickle time.Duration
	server  server

	// Guarded by chain.mu.
	tree        *simnet.Tree // the chain's, or a snapshot of it while the peer is stuck
	config      simnet.Config
	sessions    map[*simnet.Session]chan struct{}
	connections int
}

// Received is what a [Peer] has been sent, over all its connections.
type Received struct {
	Connections int
	Messages    map[string]int        // counts by command
	Filters     []*wire.MsgFilterLoad // in order of arrival
	Txs         []*wire.MsgTx         // relayed to it, accepted or not
	// Breaches describes what btcd or Bitcoin Core would have punished or
	// ignored, whichever of them the peer imitates. A good client leaves none.
	Breaches []string
}

// StartPeer starts a scripted peer that serves the chain over the v1 transport.
func StartPeer(chain *Chain, options PeerOptions) (*Peer, error) {
	p := &Peer{
		chain:    chain,
		tree:     chain.tree,
		trickle:  cmp.Or(max(options.TrickleInterval, 0), defaultTrickle),
		sessions: map[*simnet.Session]chan struct{}{},
		config: simnet.Config{
			Faults:              simnet.Faults(options.Faults),
			Services:            options.Services,
			NoBloom:             options.NoBloom,
			NoCFilters:          options.NoCFilters,
			Pruned:              options.Pruned,
			Syncing:             options.Syncing,
			UploadTargetReached: options.UploadTargetReached,
			RejectTxs:           options.RejectTxs,
			BlocksOnly:          options.BlocksOnly,
			MinFeeRate:          options.MinFeeRate,
			UserAgent:           options.UserAgent,
			Addrs:               options.Addrs,
			MerkleBlockDelay:    options.MerkleBlockDelay,
			Record:              &simnet.Record{},
		},
	}
	if options.Core {
		p.config.Imitates = simnet.Core
	}
	if err := p.server.start(hooks.Of(&options).Network, p.serve); err != nil {
		return nil, fmt.Errorf("start a scripted peer: %w", err)
	}
	return p, nil
}

// Addr returns the host and port that clients connect to.
func (p *Peer) Addr() string { return p.server.addr() }

// Drop closes the present connections. The peer still takes new ones.
func (p *Peer) Drop() { p.server.drop() }

// Close stops the peer and waits for its connections to end.
func (p *Peer) Close() error { return p.server.close() }

// SetFaults replaces the peer's faults, on present and future connections.
func (p *Peer) SetFaults(faults Faults) {
	p.chain.mu.Lock()
	defer p.chain.mu.Unlock()
	p.config.Faults = simnet.Faults(faults)
	for session, changed := range p.sessions {
		session.SetFaults(p.config.Faults)
		wake(changed)
	}
}

// SetStuck makes the peer keep the blocks and mempool that it has now, whatever is
// added to the chain, or lets it catch up again. A stuck peer still answers.
func (p *Peer) SetStuck(stuck bool) {
	p.chain.mu.Lock()
	defer p.chain.mu.Unlock()
	if isStuck := p.tree != p.chain.tree; stuck == isStuck {
		return
	}
	p.tree = p.chain.tree
	if stuck {
		p.tree = p.chain.tree.Snapshot()
	}
	for session, changed := range p.sessions {
		session.SetTree(p.tree)
		wake(changed)
	}
}

// Received returns what the peer has been sent so far.
func (p *Peer) Received() Received {
	p.chain.mu.Lock()
	defer p.chain.mu.Unlock()
	r := p.config.Record
	return Received{
		Connections: p.connections,
		Messages:    maps.Clone(r.Messages),
		Filters:     slices.Clone(r.Filters),
		Txs:         slices.Clone(r.Txs),
		Breaches:    slices.Clone(r.Breaches),
	}
}

// locked runs f while neither the chain nor any session can change.
func (p *Peer) locked(f func()) {
	p.chain.mu.Lock()
	defer p.chain.mu.Unlock()
	f()
}
