package scan

import (
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/headers"
	"github.com/spvnode/spvnode/internal/scan/pending"
	"github.com/spvnode/spvnode/internal/scan/plan"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/seals"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
	"github.com/spvnode/spvnode/internal/scan/source/compact"
	"github.com/spvnode/spvnode/internal/scan/source/full"
)

// parts are what a scanner is made of.
type parts struct {
	cfg    Config
	chain  *chain.Chain
	ledger *ledger.Ledger
	state  state
	stats  Stats

	peers   *roster.Roster
	headers *headers.Download
	cohorts *cohort.Registry
	planner *plan.Planner
	clerk   *clerk

	sources []source.Source
	merkle  *bip37.Source // among them; its filters also serve the mempool
	filters *compact.Filters
	seals   *seals.Hearing
	samples *sampler

	mempool    *pending.Mempool
	broadcasts *pending.Broadcasts
}

func assemble(cfg Config, c *chain.Chain, l *ledger.Ledger, st state, now time.Time) *parts {
	p := &parts{cfg: cfg, chain: c, ledger: l, state: st, peers: roster.New(c, cfg.Named, cfg.Proxied, now), cohorts: cohort.New(l, st.Cohorts)}
	p.stats.BlockSize = source.Average(st.BlockSize)
	p.headers = headers.New(c, p.peers)
	p.planner = &plan.Planner{Cohorts: p.cohorts, Costs: plan.Costs{Capacity: bip37.CapacityAt(cfg.Rate), Stats: &p.stats}}
	p.clerk = &clerk{Ledger: l, chain: c, peers: p.peers, cohorts: p.cohorts, planner: p.planner}
	p.planner.Terms = plan.Terms{Settings: cfg.settings(), Peers: p.peers, Tips: p.headers, Matchable: func() bool { return p.clerk.unmatchable() == nil }}

	env := source.Env{Chain: c, Ledger: p.clerk, Peers: p.peers, Stats: &p.stats}
	shape := filterload.Plan{Tweak: cfg.Tweak}
	if st.Plan != nil {
		shape = *st.Plan
	}
	p.merkle = bip37.New(env, shape, cfg.Rate, p.known)
	p.filters = &compact.Filters{Kept: cfg.KeptFilter, Highest: st.KeptTo}
	p.sources = []source.Source{p.merkle, compact.New(env, p.filters), full.New(env, cfg.Mode == Full)}
	p.planner.Sources = map[coverage.Method]source.Source{coverage.Merkle: p.sources[0], coverage.Filter: p.sources[1], coverage.Whole: p.sources[2]}
	p.clerk.sources = p.sources
	p.seals, p.samples = seals.New(c, p.peers, p.cohorts), newSampler(env)

	p.mempool = pending.NewMempool(l, c, p.peers, p.merkle, cfg.Mempool == AllMempool)
	p.broadcasts = pending.NewBroadcasts(l, c, p.peers)
	return p
}

// known returns a transaction that we hold, or nil.
func (p *parts) known(id chainhash.Hash) *wire.MsgTx {
	if r := p.ledger.Record(id); r != nil {
		return r.Tx
	}
	return p.mempool.Recent(id)
}

// answer gives a message to whichever part asked a peer for it.
func (p *parts) answer(from *roster.Peer, msg wire.Message, size int) bool {
	for _, src := range p.sources {
		if src.Receive(from, msg, size) {
			return true
		}
	}
	return p.seals.Receive(from, msg) || p.samples.blocks.Receive(from, msg, size)
}

// findings yields what the sources have found, until they have no more.
func (p *parts) findings(yield func(source.Finding) bool) {
	for _, src := range p.sources {
		for f, ok := src.Next(); ok && p.clerk.err == nil; f, ok = src.Next() {
			if !yield(f) {
				return
			}
		}
	}
}

// release takes back the work of a peer that has gone.
func (p *parts) release(peer *roster.Peer) {
	for _, src := range p.sources {
		src.Release(peer)
	}
	p.headers.Release(peer)
	p.seals.Release(peer)
	p.samples.blocks.Release(peer)
	p.mempool.Release(peer)
	p.broadcasts.Release(peer)
}
