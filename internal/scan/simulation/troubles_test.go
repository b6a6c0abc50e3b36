package simulation

import (
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// These events of a story take several steps.

func (s *story) idle(d time.Duration) { s.await(d, func() bool { return false }) }

func (s *story) awaitSynced() { s.await(40*time.Second, s.synced) }

// addWalletBesideStuckPeer has a peer stop at its tip and go on relaying payments. After
// more than the mempool's turn a new wallet needs the whole chain.
func (s *story) addWalletBesideStuckPeer() {
	s.awaitSynced()
	if p := s.randomPeer(canLag); p != nil {
		p.frozenUntil = s.now.Add(forever)
		s.tell("%s is stuck, and still relays", p.addr)
	}
	s.mineSome()
	s.awaitSynced()
	s.relayNew(simnet.Payment(s.randomHash(), s.watchedScript(), 1000))
	s.idle(time.Minute + s.upTo(30*time.Second))
	w := &watch{account: pick(s.world, s.accounts...), wallet: "late", gap: 1 + s.rng.IntN(8)}
	s.tellWatch(w)
	s.watch(w)
	s.await(2*time.Minute, s.synced)
}

// watchedScript returns one that the node is likely to hear of.
func (s *story) watchedScript() []byte {
	if len(s.watches) == 0 {
		return s.ourScript()
	}
	return pick(s.world, s.watches...).scripts[0]
}

// outage cuts the node off from every peer while the world goes on. They all come back
// at once, and the nearest is heard first.
func (s *story) outage() {
	d := pick(s.world, 3*time.Second, 15*time.Second, 2*time.Minute)
	s.tell("an OUTAGE of %v begins", d)
	var cutOff []*peer
	for _, p := range s.peers {
		if !s.now.Before(p.awayUntil) {
			cutOff = append(cutOff, p)
			s.leave(p, forever)
		}
		if p.lags && s.chance(0.7) {
			p.frozenUntil = s.now.Add(d + s.someTime())
		}
	}
	s.step(false)
	for s.chance(0.8) {
		s.oneOf(worldEvents)
	}
	s.idle(d)
	s.tell("the outage ends")
	for _, p := range cutOff {
		p.awayUntil = s.now
		p.dialAt = s.now
	}
}

// misSetClock has the node's clock wrong for a while.
func (s *story) misSetClock() {
	s.setClock(pick(s.world, -3*time.Hour, -3*time.Hour, -30*time.Hour, 3*time.Hour, 30*time.Hour))
	if p := s.randomPeer(canLag); p != nil && s.chance(0.5) {
		p.frozenUntil = s.now.Add(time.Minute)
		s.tell("%s hears of no block for a minute", p.addr)
		s.mineSome()
	}
	for s.chance(0.8) {
		s.oneOf(worldEvents)
		s.idle(s.upTo(5 * time.Second))
	}
	s.idle(s.upTo(15 * time.Second))
	s.setClock(0)
}

// setClock sets it between runs. Within one, deadlines go by Go's monotonic clock, which the
// simulation cannot set apart from the date.
func (s *story) setClock(skew time.Duration) {
	s.end()
	s.tell("the node's clock is off by %v", skew)
	s.node.skew = skew
	s.begin(s.run)
}

// tie has the peer of a new block leave before it is asked for it, and the others hear
// only of another block at that height.
func (s *story) tie() {
	s.awaitSynced()
	announcer := s.randomPeer(func(p *peer) bool { return p.conn.live() && p.conn.heard && !p.lags })
	if announcer == nil || s.tip() != s.tree.Tip() {
		return
	}
	parent := s.tree.Tip()
	s.mine(parent, 1, 0)
	loser := s.mineBlock(parent, nil)
	s.tell("%s announces a losing block %d, and leaves", announcer.addr, loser.Height)
	s.announce(announcer, loser)
	s.leave(announcer, 5*time.Second+s.someTime())
	s.await(90*time.Second, s.synced)
}

// reformLiar syncs from one peer whose filter hides a transaction, and again once that peer
// has rebuilt its index. It then contradicts itself, which must bring the transaction to light.
func (s *story) reformLiar() {
	p := s.peers[0]
	if len(s.mined) == 0 || !p.canServeAll(&scan.Config{Mode: scan.Compact}) || s.now.Before(p.awayUntil) {
		s.begin(s.newRun())
		return
	}
	honestly := p.config.Faults
	falsely := honestly
	falsely.FalseFilterAt = pick(s.world, s.mined...).block.Height
	s.tell("%s has a false filter at %d", p.addr, falsely.FalseFilterAt)
	p.liar = true
	p.setFaults(falsely)
	alone := run{cfg: scan.Config{Mode: scan.Compact, Rate: s.usualRate, Named: []string{p.identity}}, peers: []*peer{p}}
	s.begin(alone)
	s.await(s.timeLimit(), s.syncIsOver) // it may be caught already
	s.end()

	s.tell("%s rebuilds its index", p.addr)
	p.setFaults(honestly)
	s.begin(alone)
	s.finish()
	if s.lacksAnything() {
		s.fail("a peer's changed filter is not searched", "block %d", falsely.FalseFilterAt)
	}
	p.liar = false
	p.reformed = true
}
