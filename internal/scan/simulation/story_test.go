package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// A story is the life of one node, made up from a seed.
type story struct {
	*harness
	run       run
	usualRate float64

	ours      []transaction // broadcast by the node, and not abandoned
	drizzle   func()        // if set, called every 2 s to the end
	drizzleAt time.Time
	lowest    int32 // no fork and no rescan has gone below this height
}

func newStory(seed uint64, journal bool) *story {
	s := &story{harness: newHarness(newWorld(seed), func(v violation) { panic(v) }), lowest: never}
	s.log.on = journal
	s.tick, s.jitter = 900*time.Millisecond, pick(s.world, 5*time.Millisecond, 30*time.Millisecond, 100*time.Millisecond)
	s.usualRate = pick(s.world, 1e-5, 1e-5, 1e-5, 1e-5, manyFilters)
	return s
}

func (s *story) play() {
	s.buildChain()
	s.castPeers()
	s.preloadWatches()
	s.kill()
	if liar := s.anyPeer(isLiar); liar != nil && s.chance(0.5) {
		s.leaveAloneWith(liar)
	} else if s.chance(0.03) {
		s.reformLiar()
	} else {
		s.begin(s.newRun())
	}
	for range s.rng.IntN(14) {
		s.letTimePass()
		s.act()
	}
	s.conclude()
}

// leaveAloneWith lets a liar have the node to itself, so that the rest of the
// story has a lie to undo.
func (s *story) leaveAloneWith(liar *peer) {
	r := s.newRun()
	r.cfg.CrossCheck, r.cfg.Audit = min(r.cfg.CrossCheck, 1), false
	if r.cfg.Mode == scan.Full || !liar.speaks(&r.cfg) {
		r.cfg.Mode = scan.Auto
	}
	if !slices.Contains(r.peers, liar) || s.chance(0.5) {
		r.peers, r.cfg.Named = []*peer{liar}, []string{liar.identity}
	}
	s.begin(r)
	s.recall(liar)
	for _, p := range r.peers {
		if p != liar {
			p.awayUntil = s.now.Add(35*time.Second + s.upTo(10*time.Second))
			s.tell("%s is away until %.0f", p.addr, p.awayUntil.Sub(epoch).Seconds())
		}
	}
	s.await(35*time.Second, func() bool { return s.node.synced("") })
	if s.chance(0.6) {
		s.changeTactic()
	}
}

func (s *story) await(limit time.Duration, done func() bool) bool {
	return s.runUntil(limit, func() bool {
		if s.drizzle != nil && s.now.After(s.drizzleAt) {
			s.drizzleAt = s.now.Add(2 * time.Second)
			s.drizzle()
		}
		return done()
	})
}

// letTimePass has the next event strike in mid-scan, as the node comes to be
// synced, or well after.
func (s *story) letTimePass() {
	switch s.rng.IntN(10) {
	case 0, 1, 2:
		s.await(40*time.Second, func() bool { return s.node.synced("") })
	case 3:
		s.await(s.upTo(20*time.Second), func() bool { return false })
	default:
		s.await(s.upTo(100*time.Millisecond<<s.rng.IntN(7)), func() bool { return false })
	}
}

// An event is something that happens in a story, so many times more often than the rarest.
type event struct {
	weight int
	happen func(*story)
}

var (
	worldEvents = []event{
		{10, (*story).mineSome}, {6, (*story).reorganise}, {5, (*story).fillMempools}, {5, (*story).changeTactic},
	}
	userEvents = []event{
		{4, (*story).addWatch}, {2, (*story).removeWatch}, {2, (*story).askRescan}, {3, (*story).spend}, {1, (*story).abandonOne},
	}
	allEvents = slices.Concat(worldEvents, userEvents, []event{
		{8, (*story).restart}, {2, (*story).nap}, {2, (*story).dropConnection}, {3, (*story).comeOrGo},
		{2, (*story).lag}, {1, (*story).pause}, {1, (*story).refresh}, {4, (*story).invent}, {1, (*story).startDrizzle},
		{1, (*story).addWalletBesideStuckPeer}, {2, (*story).outage}, {1, (*story).misSetClock}, {1, (*story).tie},
	})
)

func (s *story) oneOf(events []event) {
	total := 0
	for _, e := range events {
		total += e.weight
	}
	n := s.rng.IntN(total)
	for _, e := range events {
		if n -= e.weight; n < 0 {
			e.happen(s)
			return
		}
	}
}

func (s *story) act() { s.oneOf(allEvents) }

func (s *story) mineSome() {
	s.mine(s.tree.Tip(), 1+s.rng.IntN(1<<s.rng.IntN(5)), 0)
	s.tell("blocks are mined up to %d", s.tree.Tip().Height)
}

func (s *story) reorganise() {
	old, shared := s.tree.Tip(), s.fork()
	s.lowest = min(s.lowest, shared.Height)
	s.tell("a branch from %d (wins: %t) leaves the tip at %d", shared.Height, s.tree.Tip() != old, s.tree.Tip().Height)
}

// relayNew offers the mempools a new transaction, if its parents are there or mined.
func (s *story) relayNew(draft *wire.MsgTx) {
	tx, br := s.publish(draft), s.branchTo(s.tree.Tip())
	for _, pending := range s.tree.Mempool() {
		br.mined[pending.TxHash()] = true
	}
	if s.fits(br, tx) {
		s.relay(tx.MsgTx)
		s.tell("%.6s enters the mempools", tx.id)
	}
}

func (s *story) fillMempools() {
	for range 1 + s.rng.IntN(4) {
		s.relayNew(s.draft())
	}
}

// anyPeer picks among the peers that fit, and returns nil if none does.
func (s *story) anyPeer(fits func(*peer) bool) *peer {
	if peers := slices.DeleteFunc(slices.Clone(s.peers), func(p *peer) bool { return !fits(p) }); len(peers) > 0 {
		return pick(s.world, peers...)
	}
	return nil
}

func isLiar(p *peer) bool { return p.liar }

func (s *story) changeTactic() {
	if p := s.anyPeer(isLiar); p != nil {
		p.setFaults(s.tactic())
		s.tell("%s changes its tactic: %s", p.addr, setFields(p.config.Faults))
	}
}

// invent has a liar offer as pending what is made up, was mined long ago, or
// spends the coin of our broadcast without a signature.
func (s *story) invent() {
	p := s.anyPeer(isLiar)
	if p == nil {
		return
	}
	tx, what := s.draft(), "invents"
	switch {
	case len(s.ours) > 0 && s.chance(0.7):
		tx.TxIn = []*wire.TxIn{wire.NewTxIn(&pick(s.world, s.ours...).TxIn[0].PreviousOutPoint, nil, nil)}
		what = "invents a rival of our broadcast:"
	case len(s.mined) > 0 && s.chance(0.6):
		tx, what = pick(s.world, s.mined...).MsgTx, "replays"
	}
	s.offer(p, tx)
	s.tell("%s %s %.6s", p.addr, what, tx.TxHash())
}

func (h *harness) offer(p *peer, tx *wire.MsgTx) {
	faults := p.config.Faults
	faults.Invented = append(slices.Clone(faults.Invented[max(len(faults.Invented)-3, 0):]), tx)
	p.setFaults(faults)
}

// startDrizzle has a payment, real or invented, come every 2 s from now on.
func (s *story) startDrizzle() {
	liar, script := s.anyPeer(isLiar), s.ourScript()
	s.drizzle = func() {
		if tx := simnet.Payment(s.randomHash(), script, 1000); liar != nil {
			s.offer(liar, tx)
		} else {
			s.relay(tx)
		}
	}
	s.tell("from now on a payment is offered every 2 s (invented: %t)", liar != nil)
	if s.chance(0.7) {
		s.askRescan()
	}
}

func (s *story) addWatch() {
	w := s.newWatch()
	s.tellWatch(w)
	s.watch(w)
}

func (s *story) removeWatch() {
	if len(s.watches) == 0 {
		return
	}
	w := pick(s.world, s.watches...)
	s.tell("wallet %q stops watching %s", w.wallet, w.name)
	s.unwatch(w)
	if s.chance(0.3) {
		s.tell("and watches it again")
		s.watch(&watch{account: w.account, wallet: w.wallet, gap: w.gap})
	}
}

func (s *story) askRescan() {
	height := int32(-1)
	if s.chance(0.4) && !slices.ContainsFunc(s.watches, func(w *watch) bool { return w.birthday == never }) {
		height = s.rng.Int32N(s.tree.Tip().Height + 1)
		s.lowest = min(s.lowest, height)
	}
	s.tell("RESCAN from %d", height)
	s.rescan(height)
}

// spend broadcasts a spend of a confirmed coin. A miner may hear of it whatever the node does.
func (s *story) spend() {
	coins := statementOf(s.node.view("")).coins
	if len(coins) == 0 {
		return
	}
	coin := pick(s.world, coins...)
	if slices.ContainsFunc(s.made, func(tx transaction) bool { return tx.HasWitness() && tx.TxIn[0].PreviousOutPoint == coin }) {
		return
	}
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(wire.NewTxIn(&coin, nil, wire.TxWitness{{1}, {2}}))
	tx.AddTxOut(wire.NewTxOut(1, s.strangerScript()))
	if s.chance(0.5) {
		tx.AddTxOut(wire.NewTxOut(1, s.ourScript()))
	}
	s.tell("the node broadcasts %.6s", tx.TxHash())
	if err := s.node.broadcast(s.now, tx); err != nil {
		s.fail("a broadcast is refused", "%v", err)
	}
	s.ours = append(s.ours, s.publish(tx))
	s.step(true)
	if s.chance(0.3) {
		s.invent()
	}
}

func (s *story) abandonOne() {
	if pending := s.node.pending(); len(pending) > 0 {
		id := pick(s.world, pending...).ID
		s.tell("the node abandons %.6s", id)
		s.node.abandon(id)
		s.ours = slices.DeleteFunc(s.ours, func(tx transaction) bool { return tx.id == id })
		s.step(true)
	}
}

func (s *story) refresh() {
	s.tell("the peers are asked afresh")
	s.node.refresh()
	s.step(false)
}

func (s *story) end() {
	if s.chance(0.5) {
		s.tell("STOP")
		s.stop()
	} else {
		s.wait()
		s.exchange() // what arrives now is lost
		s.tell("KILL")
		s.kill()
		s.start(run{}.cfg)
	}
	s.checkStep()
}

func (s *story) restart() {
	s.end()
	for s.chance(0.5) {
		s.oneOf(pick(s.world, worldEvents, worldEvents, userEvents))
	}
	if s.chance(0.7) {
		s.run = s.newRun()
	}
	s.begin(s.run)
}

func (s *story) nap() {
	d, deadly := pick(s.world, 25*time.Second, 10*time.Minute, 3*time.Hour), s.chance(0.7)
	s.tell("the machine SLEEPS for %v (connections die: %t)", d, deadly)
	s.sleep(d, func(*peer) bool { return deadly && s.chance(0.9) }, func() {
		for s.chance(0.7) {
			s.oneOf(worldEvents)
		}
	})
}

func (s *story) dropConnection() {
	p := pick(s.world, s.peers...)
	s.tell("%s hangs up", p.addr)
	s.disconnect(p)
}

func (s *story) comeOrGo() {
	p := pick(s.world, s.peers...)
	if s.now.Before(p.awayUntil) {
		s.recall(p)
		return
	}
	d := s.someTime()
	s.tell("%s leaves for %v", p.addr, d.Round(time.Millisecond))
	s.leave(p, d)
}

func (s *story) recall(p *peer) {
	if s.now.Before(p.awayUntil) {
		s.tell("%s is back", p.addr)
		p.awayUntil, p.dialAt = s.now, s.now.Add(s.upTo(2*time.Second))
	}
}

func (s *story) lag() {
	if p := s.anyPeer(func(p *peer) bool { return p.lags }); p != nil {
		d := s.someTime()
		p.frozenUntil = s.now.Add(d)
		s.tell("%s hears of no block for %v", p.addr, d.Round(time.Millisecond))
		s.mineSome()
	}
}

// pause holds up an honest peer's connection, as Core does while it flushes.
func (s *story) pause() {
	p := s.anyPeer(func(p *peer) bool {
		return p.conn.live() && p.config.Imitates == simnet.Core && len(p.conn.inbound) == 0
	})
	if p != nil && !p.config.Faults.LateBodies {
		d := s.upTo(10 * time.Second)
		s.tell("%s pauses for %v", p.addr, d.Round(time.Millisecond))
		p.conn.inbound = append(p.conn.inbound, packet{msg: wire.NewMsgPing(0), sent: s.now, due: s.now.Add(d)})
		s.mineSome()
	}
}
