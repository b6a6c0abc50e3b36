package simulation

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

func TestPendingPaymentExpiresAfterTwoWeeks(t *testing.T) {
	s := newScenario(t, bloom, honest, simnet.Config{NoBloom: true, BlocksOnly: true})
	s.begin(bloom, s.peers[0])
	s.block()
	s.relay(s.payment())
	// The second peer cannot be asked, so nothing shows whether the payment is still held.
	for _, day := range []struct {
		passed time.Duration
		want   int64
	}{{passed: 0, want: 1000}, {passed: 13, want: 1000}, {passed: 2, want: 0}} {
		if day.passed > 0 {
			s.stop()
			s.now = s.now.Add(day.passed * 24 * time.Hour)
			s.block()
			s.restart(compact, s.peers[1])
		}
		s.sync()
		if s.unconfirmed() != day.want {
			t.Errorf("after %d more days %d is pending, want %d", day.passed, s.unconfirmed(), day.want)
		}
	}
}

func TestDiscoveredPeersGetNoOutpointInClear(t *testing.T) {
	for _, discovered := range []bool{false, true} {
		s := newScenario(t, bloom, honest)
		if discovered {
			s.start(scan.Config{Mode: scan.Bloom, Rate: 1e-5}, s.peers...)
		}
		s.block()
		s.relay(s.payment())
		s.sync()
		adds := s.peers[0].config.Record.Messages[wire.CmdFilterAdd]
		if (adds == 0) != discovered || s.unconfirmed() != 1000 {
			t.Errorf("discovered: %v, filteradds: %d, pending: %d", discovered, adds, s.unconfirmed())
		}
	}
}

func TestAbandonedPaymentStillHasItsSweepFound(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, CrossCheck: 1}, honest, honest)
	first, second := s.peers[0], s.peers[1]
	first.latency = 300 * time.Millisecond
	second.latency = time.Millisecond
	s.connect(first)
	s.connect(second)
	s.block()
	payment := s.payment()
	s.relay(payment)
	s.sync()
	s.node.abandon(payment.TxHash())
	s.step(true)

	// The peer asked about the payment's block answers after the one asked about the sweep's.
	first.setFaults(simnet.Faults{Trickle: 200 * time.Millisecond})
	first.latency = time.Millisecond
	second.latency = 5 * time.Millisecond
	s.block(payment)
	s.blocks(19)
	s.block(s.sweep(payment))
	s.blocks(5)
	s.sync()
}

func TestMempoolOfAPeerThatIsBehindIsLeftAlone(t *testing.T) {
	s := newScenario(t, bloom, honest, honest, honest)
	s.blocks(30)
	behind := s.peers[2]
	s.connectBehind(behind, 25)
	s.sync()
	s.runUntil(20*time.Second, func() bool {
		err := behind.tree.Accept(s.payment())
		if err != nil || !s.synced() || len(s.node.pending()) > 0 {
			t.Fatalf("synced: %v, pending: %d, %v", s.synced(), len(s.node.pending()), err)
		}
		return false
	})
}

func TestLargeWalletTakesTheMempoolOfAPeerAtTheTip(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, honest, honest, honest)
	s.watchRanged()
	s.blocks(20)
	s.relay(s.payment())
	s.connectBehind(s.peers[0], 8)
	s.sync()
	if len(s.node.pending()) != 1 || s.node.status().Plan.Filters < 2 {
		t.Errorf("%d pending with %+v", len(s.node.pending()), s.node.status().Plan)
	}
}

// The payment's script and its coin may lie in different filters, and each
// peer answers under one filter after another.
func TestMinedPendingPaymentBlamesNoPeerOfALargeWallet(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, slow(50*time.Millisecond), slow(80*time.Millisecond))
	a := s.watchRanged()
	s.block()
	for _, script := range a.scripts[:16] {
		payment := s.paymentTo(script)
		s.run(time.Second) // for the peer to be listened to again
		s.relay(payment)
		s.await("the pending payment", 3*time.Minute, func() bool { return s.unconfirmed() > 0 })
		s.rescan(s.tree.Tip().Height) // builds the filters anew
		s.sync()
		s.block(payment)
		s.sync()
	}
}

func TestEvictedPaymentsCostNoRequests(t *testing.T) {
	s := newScenario(t, bloom, honest, honest, honest)
	s.blocks(5)
	s.sync()
	loads := s.stats().FilterLoads
	for i := range 110 {
		tx := s.payment()
		p := s.peers[i%3]
		tx.TxIn[0].SignatureScript = make([]byte, 99_000)
		s.inject(p, inv(wire.InvTypeTx, tx.TxHash()), 60)
		s.step(false)
		s.inject(p, tx, 99_000)
		s.run(500 * time.Millisecond)
	}
	// So many fit in 8 MiB, and the filter grows a few times to hold them.
	pending := len(s.node.pending())
	more := s.stats().FilterLoads - loads
	if pending != 84 || more > 24 {
		t.Errorf("%d pending after %d more loads", pending, more)
	}
}

func TestInventedRivalStopsNoBroadcast(t *testing.T) {
	for _, restart := range []bool{false, true} {
		s := newScenario(t, bloom, simnet.Config{Imitates: simnet.Core, RejectTxs: true}, honest)
		liar, late := s.peers[0], s.peers[1]
		liar.liar = true
		s.leave(late, 3*time.Minute)
		coin := s.paidAmong(0, 0)
		s.sync()
		ours, rival := s.sweep(coin), s.sweep(coin)
		ours.TxIn[0].Witness = wire.TxWitness{{1}, {2}}
		check(s.node.broadcast(s.now, ours))
		s.await("the liar to fetch it", time.Minute, func() bool { return len(liar.config.Record.Txs) > 0 })
		s.offer(liar, rival)
		s.run(time.Minute)
		if restart {
			s.restart(bloom, late)
		}
		s.await("the honest peer to get it", 5*time.Minute, func() bool { return len(late.config.Record.Txs) > 0 })
	}
}

func TestPendingPaymentsDoNotStarveARescan(t *testing.T) {
	for _, invented := range []bool{false, true} {
		s := newScenario(t, bloom, slow(10*time.Millisecond), slow(10*time.Millisecond))
		s.peers[0].liar = invented
		s.paidAmong(3000, 5)
		alone := s.sync()
		s.rescan(-1)
		last := s.now
		s.await("the rescan to end", 2*alone, func() bool {
			if s.now.Sub(last) >= 2*time.Second {
				last = s.now
				if invented {
					s.offer(s.peers[0], s.payment())
				} else {
					s.relay(s.payment())
				}
			}
			return s.synced()
		})
	}
}

func TestReplayFromBeforeTheBirthdayChangesNoConfirmedEntry(t *testing.T) {
	s := newScenario(t, bloom, honest, honest)
	s.watchInstead(&watch{account: accounts()[4], wallet: "w", gap: 1, height: 5})
	old := s.paidAmong(0, 8)
	s.block(simnet.Payment(old.TxHash(), old.TxOut[0].PkScript, 400))
	s.sync()
	s.peers[0].liar = true
	s.offer(s.peers[0], old)
	s.run(10 * time.Second)
	if history := statementOf(s.node.view("")).history; len(history) != 1 || history[0].net != 400 {
		t.Errorf("history: %v", history)
	}
}
