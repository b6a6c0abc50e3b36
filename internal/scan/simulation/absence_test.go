package simulation

import (
	"testing"
	"time"

	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// paidOn applies the rule for "paid" to the first watched script, as a running node does.
func (s *scenario) paidOn(terms paid.Terms) bool {
	facts := paid.OfScript(s.node.forPaid(), s.node.view(""), s.watches[0].scripts[0])
	return paid.Judge(terms, facts).Paid
}

// stopDialling leaves it to the scenario to connect the peers.
func (s *scenario) stopDialling() {
	for _, p := range s.peers {
		s.disconnect(p)
		p.listed = false
	}
}

func TestAskedCrossCheckIsNotLoweredForPaid(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, CrossCheck: 2}, honest, honest)
	onLosingBranch := s.peers[0]
	s.blocks(5)
	fork := s.tree.Tip()
	s.block(s.payment())
	s.connectBehind(onLosingBranch, 6)
	s.mineEmpty(fork, 3, 0)
	s.leave(s.peers[1], 20*time.Second)
	if s.runUntil(time.Minute, func() bool { return s.paidOn(paid.Terms{Confirmations: 1}) }) {
		t.Fatal("paid on the word of one peer")
	}
	s.block(s.payment())
	s.leave(onLosingBranch, forever)
	s.restart(bloom, s.peers[1])
	s.await("a payment on the best chain", time.Minute, func() bool { return s.paidOn(paid.Terms{Confirmations: 1}) })
}

func TestFirstPeerAfterAnOutageIsNotHeardAlone(t *testing.T) {
	outages := map[string]func(s *scenario, flapping *peer){
		"the run begins in it": func(s *scenario, _ *peer) { s.run(time.Minute) },
		"a peer keeps coming and going": func(s *scenario, flapping *peer) {
			for range 60 {
				s.connect(flapping)
				s.disconnect(flapping)
				s.run(time.Second)
			}
		},
	}
	for name, outage := range outages {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, bloom, honest, honest, honest)
			s.paidAmong(10, 5)
			s.discover(bloom)
			s.stopDialling()
			outage(s, s.peers[2])
			s.connectBehind(s.peers[0], 8)
			if s.runUntil(5*time.Second, s.synced) {
				t.Fatal("synced on the tip of a peer that is stuck")
			}
			s.connect(s.peers[1])
			s.sync()
		})
	}
}

func TestPendingPaymentMustBeShownAgainAfterAnAbsence(t *testing.T) {
	absences := map[string]func(s *scenario, meanwhile func()){
		"sleep": func(s *scenario, meanwhile func()) {
			s.sleep(time.Hour, func(*peer) bool { return false }, meanwhile)
		},
		"outage": func(s *scenario, meanwhile func()) {
			s.leave(s.peers[0], 5*time.Minute)
			s.run(4 * time.Minute)
			meanwhile()
		},
	}
	for name, absence := range absences {
		for _, replaced := range []bool{true, false} {
			t.Run(name, func(t *testing.T) {
				s := newScenario(t, bloom, honest)
				s.peers[0].trickle = 5 * time.Second
				s.block()
				payment := s.payment()
				s.relay(payment)
				isPaid := func() bool { return s.paidOn(paid.Terms{}) }
				s.await("the pending payment", time.Minute, isPaid)
				absence(s, func() {
					if replaced {
						rival := simnet.Payment(payment.TxIn[0].PreviousOutPoint.Hash, s.strangerScript(), 500)
						check(s.tree.Accept(rival))
					}
				})
				if got := s.runUntil(3*time.Minute, isPaid); got == replaced {
					t.Errorf("replaced: %t, paid: %t", replaced, got)
				}
			})
		}
	}
}

func TestOutagesFarApartMakeNoPeerUnreliable(t *testing.T) {
	s := newScenario(t, bloom, honest, honest)
	s.tick = time.Second
	stuck, current := s.peers[0], s.peers[1]
	loseConnections := func() {
		s.run(10 * time.Minute)
		for _, p := range s.peers {
			p.conn.noticedAt = s.now.Add(forever)
			p.listed = false
		}
		s.await("the dead connections to be dropped", 2*time.Minute, func() bool {
			return stuck.conn == nil && current.conn == nil
		})
		s.run(time.Minute)
	}
	s.blocks(5)
	s.connectBehind(stuck, 5)
	s.sync()
	loseConnections()
	s.connectAll()
	loseConnections()

	s.block(s.payment())
	s.connect(stuck)
	if s.runUntil(2*time.Second, s.synced) {
		t.Fatal("synced on the tip of a peer that is stuck")
	}
	s.connect(current)
	s.sync()
}
