package simulation

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

func TestSlowPeerLosesItsWorkWithinTenSeconds(t *testing.T) {
	for name, faults := range map[string]simnet.Faults{
		"stalls": {Stall: true, After: 3}, "trickles": {Trickle: 500 * time.Millisecond}, "withholds": {WithholdBodies: true},
	} {
		for _, cfg := range []scan.Config{bloom, compact, full} {
			t.Run(name+"/"+string(cfg.Mode), func(t *testing.T) {
				s := newScenario(t, cfg, faulty(faults), honest, honest)
				s.peers[0].dialAt = s.now
				s.peers[1].dialAt = s.now.Add(700 * time.Millisecond)
				s.peers[2].dialAt = s.now.Add(700 * time.Millisecond)
				s.paidAmong(0, 200)
				// The allowance beyond ten seconds is for connecting and for the honest peers' work.
				s.await("the other peers to take over", 12*time.Second, s.synced)
				s.sync()
			})
		}
	}
}

func TestSecondPeerThatStopsAnsweringIsDroppedAndNamed(t *testing.T) {
	for notice, faults := range map[string]simnet.Faults{
		"dropped peer peer0": {Stall: true, After: 3},
		"withheld":           {WithholdBodies: true},
	} {
		s := newScenario(t, bloom, faulty(faults), honest)
		s.peers[0].dialAt = s.now
		s.peers[1].dialAt = s.now.Add(700 * time.Millisecond)
		s.paidAmong(0, 200)
		s.sync()
		s.wantNotice(notice)
	}
}

func TestSlowPeerIsComparedOnlyWithThoseThatCouldReplaceIt(t *testing.T) {
	slowCore := simnet.Config{Imitates: simnet.Core, MerkleBlockDelay: 250 * time.Millisecond}
	for _, others := range [][]simnet.Config{{slowCore, {Pruned: true}}, {compactOnly, compactOnly}} {
		s := newScenario(t, auto, append(others, slowCore)...)
		s.paidAmong(600, 5)
		s.run(time.Minute) // not yet as far as the pruned peer's blocks
		s.wantNobodyDropped()
		if s.node.scanned("") < 200 {
			t.Errorf("scanned %d", s.node.scanned(""))
		}
	}
}

func TestBlockOnASlowLinkIsWaitedFor(t *testing.T) {
	s := newScenario(t, compact, honest, honest, honest)
	s.paidAmong(40, 5)
	var slowed *peer
	s.runUntil(35*time.Second, func() bool {
		for _, p := range s.peers {
			if p.conn == nil || len(p.conn.inbound) == 0 || p.conn.inbound[0].msg.Command() != wire.CmdBlock {
				continue
			}
			if slowed == nil {
				slowed = p
				p.conn.inbound[0].due = s.now.Add(30 * time.Second)
			}
			s.node.arriving(s.now, p.conn.id, 8<<10)
		}
		return false
	})
	s.sync()
	if slowed == nil {
		t.Error("no block was asked for")
	}
	s.wantNoNotice()
}

func TestVoidedRequestsOfASlowPeerDrainSoon(t *testing.T) {
	slowCore := simnet.Config{Imitates: simnet.Core, MerkleBlockDelay: 50 * time.Millisecond}
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Mempool: scan.NoMempool}, slowCore)
	a := s.watchRanged()
	for i := 0; i < 200; i += 15 { // outgrows the look-ahead
		s.block(s.paymentTo(a.scripts[i]))
	}
	s.blocks(1900)
	var idle time.Duration
	s.runUntil(2*time.Minute, func() bool {
		if !s.synced() {
			idle = max(idle, s.node.idle())
		}
		return false
	})
	s.sync()
	if idle > 2*time.Second {
		t.Errorf("stood still for %v", idle)
	}
}

// The first request to a lone peer is a large one, and is made before its pace is known.
func TestVerySlowPeerServesAWalletOfSeveralFilters(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, slow(time.Second))
	s.watchRanged()
	s.paidAmong(100, 0)
	s.await("the sync to end", 20*time.Minute, s.finished)
	s.sync()
}

func TestLongJunkIsNoProgress(t *testing.T) {
	for _, withheld := range []string{wire.CmdHeaders, wire.CmdMerkleBlock} {
		s := newScenario(t, bloom, honest, honest, honest)
		s.paidAmong(100, 5)
		staller := s.peers[0]
		last := s.now
		staller.liar = true
		s.tamper = func(p *peer, msg wire.Message) wire.Message {
			if p == staller && msg.Command() == withheld {
				return nil
			}
			return msg
		}
		s.connect(staller)
		s.await("a sync beside a peer that sends junk for "+withheld, 15*time.Second, func() bool {
			if s.now.Sub(last) >= time.Second && staller.conn != nil {
				last = s.now
				s.node.arriving(s.now, staller.conn.id, 150_000)
				s.inject(staller, &wire.MsgNotFound{}, 150_000)
			}
			return s.finished()
		})
	}
}

func TestPeerDrippingOldHeadersHoldsNothingUp(t *testing.T) {
	s := newScenario(t, bloom, honest, honest, honest)
	s.paidAmong(10, 200)
	dripper := s.peers[2]
	next := 0
	dripper.latency = time.Second
	dripper.liar = true
	s.tamper = func(p *peer, msg wire.Message) wire.Message {
		if p != dripper || msg.Command() != wire.CmdHeaders {
			return msg
		}
		next++
		s.inject(p, inv(wire.InvTypeBlock, chainhash.Hash{1}), 60)
		return &wire.MsgHeaders{Headers: []*wire.BlockHeader{&s.tree.Best()[next].Msg.Header}}
	}
	if took := s.sync(); took > 15*time.Second {
		t.Errorf("took %v", took)
	}
}

func TestPeerOfTheOtherProtocolThatIsBehindHoldsNothingUp(t *testing.T) {
	for _, peers := range [][]simnet.Config{{bloomOnly, compactOnly}, {compactOnly, bloomOnly}} {
		s := newScenario(t, auto, peers...)
		s.paidAmong(10, 5)
		s.connectBehind(s.peers[1], 8)
		s.sync()
	}
}

// Its tip is in the first locator, and after the new block in the second too.
func TestPeerOneBlockBehindIsNotDropped(t *testing.T) {
	s := newScenario(t, bloom, honest, honest)
	s.leave(s.peers[1], forever)
	s.blocks(21)
	s.sync()
	s.peers[0].latency = time.Millisecond
	s.peers[1].latency = 200 * time.Millisecond
	s.connectBehind(s.peers[1], 20)
	s.step(false)
	s.block()
	s.run(10 * time.Second)
	s.sync()
	s.wantNobodyDropped()
}

func TestPrunedPeerStartsNoCheckThatItCannotServe(t *testing.T) {
	s := newScenario(t, compact, honest, prunedCore)
	s.paidAmong(100, 20)
	s.sync()
	s.leave(s.peers[1], 20*time.Second)
	s.blocks(350)
	s.sync()
	s.await("the pruned peer", time.Minute, func() bool { return s.peers[1].conn != nil })
	s.sync()
}

// Bitcoin Core has one thread for all its peers, which waits while it connects a block or flushes.
func TestCoreThatPausesIsKept(t *testing.T) {
	for _, others := range [][]simnet.Config{nil, {honest}, {honest, honest}} {
		s := newScenario(t, bloom, append(others, core)...)
		pauser := s.peers[len(others)]
		s.paidAmong(5, 5)
		s.sync()
		for _, busy := range []bool{false, true} {
			pauser.setFaults(simnet.Faults{Pause: 10 * time.Second})
			if busy {
				s.paidAmong(0, 3)
			}
			s.run(3 * time.Minute)
			s.sync()
		}
	}
}

func TestSleepIsNotHeldAgainstPeers(t *testing.T) {
	s := newScenario(t, bloom, slow(time.Millisecond), honest)
	s.blocks(500)
	s.await("the scan to begin", time.Minute, func() bool { return s.stats().MerkleBlocks > 0 })
	s.sleep(time.Hour, func(*peer) bool { return false }, func() {})
	s.sync()
	s.wantNoNotice()
}

func TestTipFromBeforeASleepIsNotSynced(t *testing.T) {
	s := newScenario(t, bloom, honest, honest)
	s.blocks(5)
	s.sync()
	s.sleep(25*time.Second, func(*peer) bool { return true }, func() { s.block(s.payment()) })
	if s.synced() || s.node.done() {
		t.Fatal("synced on waking")
	}
	s.sync()
}

func TestClockThatIsBehindIsNotSynced(t *testing.T) {
	s := newScenario(t, bloom, honest)
	s.peers[0].liar = true // by our clock
	s.blocks(20)
	s.now = s.now.Add(2*time.Hour + 2*time.Minute)
	s.block(s.payment())
	s.now = epoch
	if s.runUntil(time.Minute, s.synced) {
		t.Error("synced below a block that is not yet valid")
	}
	s.wantStallReason("clock")
	s.sync()
	s.wantNobodyDropped()
}
