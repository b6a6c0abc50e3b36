package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

const (
	// manyFilters is a rate so low that about 60 elements fill a filter.
	manyFilters = 1e-100

	// blockSpacing dates the first blocks days apart, so that dates tell them apart.
	blockSpacing = 3 * time.Hour
)

// buildChain mines what is there before the node first starts. A few chains are
// longer than a pruned peer keeps, and a very few longer than a headers message holds.
func (s *story) buildChain() {
	order := s.rng.Perm(len(accounts()))
	count := 1 + s.rng.IntN(3)
	for _, i := range order[:count] {
		s.accounts = append(s.accounts, accounts()[i])
		s.highestPaid = append(s.highestPaid, 0)
	}
	s.stride = 1 + s.rng.IntN(6)

	// Each run of empty blocks is followed by some with transactions.
	const blocksAfterRun = 8
	firstBlocks := 1 + s.rng.IntN(40)
	var emptyRuns []int
	switch n := s.rng.IntN(400); {
	case n == 0:
		emptyRuns = []int{s.rng.IntN(2500), s.rng.IntN(2500)}
	case n <= 20:
		emptyRuns = []int{290 + s.rng.IntN(30)}
	}
	total := firstBlocks
	for _, length := range emptyRuns {
		total += length + blocksAfterRun
	}

	s.now = epoch.Add(-time.Duration(total) * blockSpacing)
	s.mine(s.tree.Tip(), firstBlocks, blockSpacing)
	for _, length := range emptyRuns {
		lastEmpty := s.mineEmpty(s.tree.Tip(), length, blockSpacing)
		s.mine(lastEmpty, blocksAfterRun, blockSpacing)
	}
	s.tell("the chain has %d blocks", total)
	if total > 20 && s.chance(0.4) {
		s.setCheckpoints()
	}
}

// setCheckpoints lets a young wallet's headers begin after the genesis block, so
// that older ones must be fetched when a birthday moves back.
func (s *story) setCheckpoints() {
	p := &s.node.params
	p.TargetTimespan = 4 * p.TargetTimePerBlock // a chain begins a whole period below the last one
	for _, b := range s.tree.Best()[1:s.tree.Tip().Height] {
		if s.chance(5 / float64(s.tree.Tip().Height)) {
			p.Checkpoints = append(p.Checkpoints, chaincfg.Checkpoint{Height: b.Height, Hash: &b.Hash})
			s.lastCheckpoint = b.Height
			s.tell("block %d is a checkpoint", b.Height)
		}
	}
}

// addPeers makes peer0 honest and able to serve the whole chain in some mode.
// The others may be anything.
func (s *story) addPeers() {
	allPlain := s.chance(0.1)
	count := pick(s.world, 1, 2, 2, 2, 2, 3, 3, 3, 4, 5)
	for i := range count {
		p := s.addPeer(simnet.Config{Imitates: pick(s.world, simnet.Btcd, simnet.Core)}, false)
		p.trickle = pick(s.world, 100*time.Millisecond, time.Second, 5*time.Second)
		if !allPlain {
			s.chooseServices(p)
			if i > 0 {
				s.chooseFlaws(p)
			}
			if s.chance(0.3) {
				s.keepAway(p, s.someTime())
			}
		}
		s.tell("%v", p)
	}
}

// chooseFlaws may make p a liar, a peer that cannot serve everything, or one that is behind.
func (s *story) chooseFlaws(p *peer) {
	if s.chance(0.5) {
		s.makeLiar(p)
	} else {
		s.chooseLimits(p)
	}
	if s.chance(0.2) {
		tip := int(s.tree.Tip().Height)
		limit := 1 << pick(s.world, 0, 1, 2, 3, 4, 9)
		behind := min(s.rng.IntN(limit), tip-1)
		s.holdBack(p, tip-behind, s.now.Add(s.someTime()))
	}
}

func (s *story) makeLiar(p *peer) {
	p.liar = true
	p.config.RejectTxs = s.chance(0.3)
	p.config.MerkleBlockDelay = 0
	p.config.Faults = s.randomFaults()
	p.garbles = pick(s.world, 0, 0, 0, 0, 0, 0, 0.02, 0.2)
	p.heightOffset = pick[int32](s.world, 0, 0, 0, 0, 0, -5, 3, 100_000)
	p.losesPongs = pick(s.world, 0, 0, 0, 0, 0.1, 0.5)
}

// keepAway has p refuse connections for a while.
func (s *story) keepAway(p *peer, d time.Duration) {
	p.awayUntil = s.now.Add(d)
	s.tell("%s is away until %.0f", p.addr, p.awayUntil.Sub(epoch).Seconds())
}

// chooseServices gives p its services, its speed and habits that are within the rules.
func (s *story) chooseServices(p *peer) {
	c := &p.config
	c.NoBloom = s.chance(0.2)
	c.NoCFilters = s.chance(0.2)
	c.BlocksOnly = s.chance(0.05)
	c.Faults = simnet.Faults{PingBeforeBodies: s.chance(0.2), SkipSentBodies: s.chance(0.1)}
	delay := pick(s.world, 10*time.Millisecond, 100*time.Millisecond, 250*time.Millisecond, time.Second)
	switch s.rng.IntN(10) {
	case 0, 1:
		c.MerkleBlockDelay = delay
	case 2:
		c.Faults.Trickle = delay
	case 3:
		c.Faults.LateBodies = true
	}
	if s.chance(0.1) {
		p.latency += s.upTo(time.Second)
	}
}

// chooseLimits may leave an honest peer unable to serve some blocks or filters.
func (s *story) chooseLimits(p *peer) {
	c := &p.config
	longChain := s.tree.Tip().Height > 290
	c.Pruned = s.chance(0.1) || (longChain && s.chance(0.7))
	switch s.rng.IntN(25) {
	case 0:
		c.Syncing = true
	case 1:
		c.Imitates = simnet.Core
		c.UploadTargetReached = true
	case 2:
		c.Imitates = simnet.Core
		c.Faults.UnindexedFrom = 1 + s.rng.Int32N(s.tree.Tip().Height)
	}
}

// randomFaults picks a way to lie, a way to obstruct, both or neither.
func (s *story) randomFaults() simnet.Faults {
	var f simnet.Faults
	height := 1 + s.rng.Int32N(s.tree.Tip().Height+3)
	if len(s.mined) > 0 && s.chance(0.8) {
		height = pick(s.world, s.mined...).block.Height
	}
	switch s.rng.IntN(8) {
	case 0, 1, 2:
		f.OmitAll = true
		f.FalseFilterAt = height
	case 3:
		f.OmitSome = true
	case 4:
		f.OmitSpends = true
	case 5:
		f.FalseFilterAt = height
	}
	after := s.mostlySmall(7)
	switch s.rng.IntN(22) {
	case 0:
		f.WithholdBodies = true
	case 1:
		f.ForgeProofs = s.chance(0.7)
		f.ForgeBlocks = true
	case 2:
		f.FalseMatches = true
	case 3:
		f.InvalidHeaderAt = height
	case 4, 5:
		f.Stall = true
		f.After = after
	case 6, 7:
		f.Disconnect = true
		f.After = after
	case 8:
		f.StallHeaders = true
	case 9:
		f.Trickle = pick(s.world, 300*time.Millisecond, time.Second)
	case 10:
		f.LoseAnnouncements = after
	}
	return f
}

// someTime is anything from a moment to for ever.
func (s *story) someTime() time.Duration {
	return s.upTo(pick(s.world, time.Second, 5*time.Second, 20*time.Second, time.Minute, 1000*time.Hour))
}

func (s *story) newWatch() *watch {
	w := &watch{
		account: pick(s.world, s.accounts...),
		wallet:  pick(s.world, "a", "a", "b", "c"),
		gap:     1 + s.rng.IntN(8),
	}
	best := s.tree.Best()
	kind := s.rng.IntN(10)
	if s.lastCheckpoint > 0 && s.chance(0.8) {
		kind = s.rng.IntN(4)
	}
	switch kind {
	case 0, 1, 2:
		w.height = s.rng.Int32N(int32(len(best)) + 1)
	case 3:
		block := best[1+s.rng.IntN(len(best)-1)]
		w.height = never
		w.date = block.Msg.Header.Timestamp.Add(-s.upTo(time.Hour)).Truncate(time.Second)
	}
	return w
}

func (s *story) tellWatch(w *watch) {
	if w.date.IsZero() {
		s.tell("wallet %q watches %s from height %d, gap %d", w.wallet, w.name, w.height, w.gap)
	} else {
		s.tell("wallet %q watches %s from the date of block %d, gap %d", w.wallet, w.name, s.heightAt(w.date), w.gap)
	}
}

func (s *story) preloadWatches() {
	for range 1 + s.rng.IntN(3) {
		w := s.newWatch()
		if !slices.ContainsFunc(s.watches, w.sameAs) {
			s.tellWatch(w)
			lookAhead := pick(s.world, s.rng.IntN(4), s.rng.IntN(12), 40, 60)
			s.preload(w, lookAhead)
		}
	}
}

// aliasSuffix makes a second name for a peer.
const aliasSuffix = ".example"

// A run is the settings of a sync or daemon, and the peers that it can reach.
type run struct {
	cfg   scan.Config
	peers []*peer
}

func (s *story) newRun() run {
	var r run
	for _, p := range s.peers {
		if s.chance(0.8) {
			r.peers = append(r.peers, p)
		}
	}
	if len(r.peers) == 0 {
		r.peers = []*peer{pick(s.world, s.peers...)}
	}
	r.cfg = scan.Config{
		Mode: pick(s.world,
			scan.Auto, scan.Auto, scan.Auto, scan.Bloom, scan.Bloom, scan.Bloom, scan.Compact, scan.Compact, scan.Full),
		Rate:       pick(s.world, s.usualRate, s.usualRate, s.usualRate, s.usualRate, 1e-5, 1e-5, 0.01, 0.3),
		CrossCheck: min(pick(s.world, 0, 0, 0, 0, 0, 0, 1, 2, 2, 3), len(r.peers)),
		Mempool: pick(s.world,
			scan.AutoMempool, scan.AutoMempool, scan.AutoMempool, scan.AutoMempool, scan.AllMempool, scan.NoMempool),
		Tweak: s.rng.Uint32(),
	}
	r.cfg.Audit = (r.cfg.Mode == scan.Auto || r.cfg.Mode == scan.Bloom) && s.chance(0.15)
	if s.chance(0.5) {
		r.cfg.KeptFilter = func(height int32) []byte { return s.node.disk.filters[height] }
	}
	if s.chance(0.75) {
		for _, p := range r.peers {
			r.cfg.Named = append(r.cfg.Named, p.identity+pick(s.world, "", "", "", aliasSuffix))
		}
	} else if s.chance(0.2) {
		r.cfg.MaxPeers = max(2+s.rng.IntN(3), r.cfg.CrossCheck)
	}
	return r
}

// canEnd reports whether the run has the honest peers that its settings need.
func (r *run) canEnd() bool {
	serving := 0
	for _, p := range r.peers {
		if p.canServeAll(&r.cfg) && p.mayBeDialled(&r.cfg) {
			serving++
		}
	}
	return serving >= max(r.cfg.CrossCheck, 1)
}

func (s *story) begin(r run) {
	for _, p := range s.peers {
		p.addr = p.identity
		if alias := p.identity + aliasSuffix; slices.Contains(r.cfg.Named, alias) {
			p.addr = alias
		}
	}
	var listed peerSet
	for _, p := range r.peers {
		listed |= p.bit
	}
	c := &r.cfg
	s.tell("START in %s mode with %v (named: %t), cross-check %d, audit %t, rate %g, keeping filters %t, mempool %s",
		c.Mode, s.addrs(listed), len(c.Named) > 0, c.CrossCheck, c.Audit, c.Rate, c.KeptFilter != nil, c.Mempool)
	s.run = r
	s.start(r.cfg, r.peers...)
}
