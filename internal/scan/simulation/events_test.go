package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// An event is something that happens in a story, so many times more often than the rarest.
type event struct {
	weight int
	happen func(*story)
}

var (
	worldEvents = []event{
		{weight: 10, happen: (*story).mineSome},
		{weight: 6, happen: (*story).reorganise},
		{weight: 5, happen: (*story).fillMempools},
		{weight: 5, happen: (*story).changeFaults},
	}
	userEvents = []event{
		{weight: 4, happen: (*story).addWatch},
		{weight: 2, happen: (*story).removeWatch},
		{weight: 2, happen: (*story).askRescan},
		{weight: 3, happen: (*story).spend},
		{weight: 1, happen: (*story).abandonOne},
	}
	allEvents = slices.Concat(worldEvents, userEvents, []event{
		{weight: 8, happen: (*story).restart},
		{weight: 2, happen: (*story).sleepMachine},
		{weight: 2, happen: (*story).dropConnection},
		{weight: 3, happen: (*story).comeOrGo},
		{weight: 2, happen: (*story).lag},
		{weight: 1, happen: (*story).pause},
		{weight: 1, happen: (*story).refresh},
		{weight: 4, happen: (*story).invent},
		{weight: 1, happen: (*story).startSteadyPayments},
		{weight: 1, happen: (*story).addWalletBesideStuckPeer},
		{weight: 2, happen: (*story).outage},
		{weight: 1, happen: (*story).misSetClock},
		{weight: 1, happen: (*story).tie},
	})
)

func (s *story) oneOf(events []event) {
	total := 0
	for _, e := range events {
		total += e.weight
	}
	n := s.rng.IntN(total)
	for _, e := range events {
		n -= e.weight
		if n < 0 {
			e.happen(s)
			return
		}
	}
}

func (s *story) mineSome() {
	s.mine(s.tree.Tip(), 1+s.mostlySmall(5), 0)
	s.tell("blocks are mined up to %d", s.tree.Tip().Height)
}

func (s *story) reorganise() {
	old := s.tree.Tip()
	shared := s.fork()
	s.lowest = min(s.lowest, shared.Height)
	s.tell("a branch from %d (wins: %t) leaves the tip at %d", shared.Height, s.tree.Tip() != old, s.tree.Tip().Height)
}

// relayNew offers the mempools a new transaction, if its parents are there or mined.
func (s *story) relayNew(msg *wire.MsgTx) {
	tx := s.publish(msg)
	br := s.branchTo(s.tree.Tip())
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
		s.relayNew(s.randomTx())
	}
}

// randomPeer picks among the peers that fit, and returns nil if none does.
func (s *story) randomPeer(fits func(*peer) bool) *peer {
	var fitting []*peer
	for _, p := range s.peers {
		if fits(p) {
			fitting = append(fitting, p)
		}
	}
	if len(fitting) == 0 {
		return nil
	}
	return pick(s.world, fitting...)
}

func isLiar(p *peer) bool { return p.liar }

func canLag(p *peer) bool { return p.lags }

func (s *story) changeFaults() {
	if p := s.randomPeer(isLiar); p != nil {
		p.setFaults(s.randomFaults())
		s.tell("%s changes its tactic: %s", p.addr, nonZeroFields(p.config.Faults))
	}
}

// invent has a liar offer as pending what is made up, was mined long ago, or
// spends the coin of our broadcast without a signature.
func (s *story) invent() {
	p := s.randomPeer(isLiar)
	if p == nil {
		return
	}
	tx := s.randomTx()
	what := "invents"
	switch {
	case len(s.ours) > 0 && s.chance(0.7):
		broadcast := pick(s.world, s.ours...)
		tx.TxIn = []*wire.TxIn{wire.NewTxIn(&broadcast.TxIn[0].PreviousOutPoint, nil, nil)}
		what = "invents a rival of our broadcast:"
	case len(s.mined) > 0 && s.chance(0.6):
		tx = pick(s.world, s.mined...).MsgTx
		what = "replays"
	}
	s.offer(p, tx)
	s.tell("%s %s %.6s", p.addr, what, tx.TxHash())
}

// offer has p announce tx as pending, beside the last three that it has offered so.
func (h *harness) offer(p *peer, tx *wire.MsgTx) {
	faults := p.config.Faults
	faults.Invented = append(slices.Clone(lastOf(faults.Invented, 3)), tx)
	p.setFaults(faults)
}

// startSteadyPayments has a payment, real or invented, come every 2 s from now on.
func (s *story) startSteadyPayments() {
	liar := s.randomPeer(isLiar)
	script := s.ourScript()
	s.steadyPayment = func() {
		tx := simnet.Payment(s.randomHash(), script, 1000)
		if liar != nil {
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
	lacksBirthday := func(w *watch) bool { return w.birthday == never }
	if s.chance(0.4) && !slices.ContainsFunc(s.watches, lacksBirthday) {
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
	// Only the node's own transactions are signed.
	isOurSpend := func(tx transaction) bool { return tx.HasWitness() && tx.TxIn[0].PreviousOutPoint == coin }
	if slices.ContainsFunc(s.made, isOurSpend) {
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

// end stops the run or kills it.
func (s *story) end() {
	if s.chance(0.5) {
		s.tell("STOP")
		s.stop()
	} else {
		s.wait()
		s.exchange() // what arrives now is lost
		s.tell("KILL")
		s.kill()
		s.start(scan.Config{})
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

func (s *story) sleepMachine() {
	d := pick(s.world, 25*time.Second, 10*time.Minute, 3*time.Hour)
	connectionsDie := s.chance(0.7)
	s.tell("the machine SLEEPS for %v (connections die: %t)", d, connectionsDie)
	dies := func(*peer) bool { return connectionsDie && s.chance(0.9) }
	s.sleep(d, dies, func() {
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
		s.bringBack(p)
		return
	}
	d := s.someTime()
	s.tell("%s leaves for %v", p.addr, d.Round(time.Millisecond))
	s.leave(p, d)
}

// bringBack ends p's absence, if it is away.
func (s *story) bringBack(p *peer) {
	if s.now.Before(p.awayUntil) {
		s.tell("%s is back", p.addr)
		p.awayUntil = s.now
		p.dialAt = s.now.Add(s.upTo(2 * time.Second))
	}
}

func (s *story) lag() {
	if p := s.randomPeer(canLag); p != nil {
		d := s.someTime()
		p.frozenUntil = s.now.Add(d)
		s.tell("%s hears of no block for %v", p.addr, d.Round(time.Millisecond))
		s.mineSome()
	}
}

// pause holds up an honest peer's connection, as Core does while it flushes.
func (s *story) pause() {
	p := s.randomPeer(func(p *peer) bool {
		return p.conn.live() && p.config.Imitates == simnet.Core && len(p.conn.inbound) == 0
	})
	if p != nil && !p.config.Faults.LateBodies {
		d := s.upTo(10 * time.Second)
		s.tell("%s pauses for %v", p.addr, d.Round(time.Millisecond))
		p.conn.inbound = append(p.conn.inbound, packet{msg: wire.NewMsgPing(0), sent: s.now, due: s.now.Add(d)})
		s.mineSome()
	}
}
