package simulation

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

func TestInnerNodeCannotPoseAsPayment(t *testing.T) {
	s := newScenario(t, bloom, faulty(simnet.Faults{FalseMatches: true}))
	// The lock time was searched for, so that the id reads as the second half of a transaction.
	forged := simnet.Payment(chainhash.Hash{1}, s.watches[0].scripts[0], 21e8)
	forged.LockTime = 5800613
	left, right := chainhash.Hash{0: 2, 4: 1}, forged.TxHash()
	var carrier wire.MsgTx
	err := carrier.Deserialize(bytes.NewReader(slices.Concat(left[:], right[:])))
	if err != nil || carrier.SerializeSize() != 64 {
		t.Fatalf("the two hashes are no transaction: %v", err)
	}
	s.block(&carrier)
	s.tamper = func(_ *peer, msg wire.Message) wire.Message {
		switch msg := msg.(type) {
		case *wire.MsgMerkleBlock:
			return &wire.MsgMerkleBlock{
				Header:       msg.Header,
				Transactions: 4,
				Flags:        []byte{0b10101},
				Hashes:       []*chainhash.Hash{msg.Hashes[0], &left, &right},
			}
		case *wire.MsgTx:
			return forged
		}
		return msg
	}
	s.sync()
	if s.stats().WholeBlocks != 1 {
		t.Errorf("fetched %d whole blocks to settle the doubt, want 1", s.stats().WholeBlocks)
	}
}

func TestSpendOf64BytesIsSettledByTheBlock(t *testing.T) {
	s := newScenario(t, bloom, honest)
	spend := simnet.Payment(s.paidAmong(0, 0).TxHash(), []byte{0x51, 2, 0x4e, 0x73}, 0)
	s.block(spend)
	if spend.SerializeSizeStripped() != 64 {
		t.Fatalf("the spend has %d bytes", spend.SerializeSizeStripped())
	}
	s.sync()
	if s.stats().WholeBlocks != 1 {
		t.Errorf("fetched %d whole blocks, want 1", s.stats().WholeBlocks)
	}
}

func TestBodySentBeforeMayBeSkipped(t *testing.T) {
	s := newScenario(t, bloom, faulty(simnet.Faults{SkipSentBodies: true, FalseMatches: true}))
	s.paidAmong(5, 5)
	s.sync()
	s.rescan(-1)
	s.sync()
	if s.stats().WholeBlocks == 0 {
		t.Error("no whole block stood in for the missing bodies")
	}
	s.wantNoNotice()
}

func TestBodyThatWeSentMayBeSkipped(t *testing.T) {
	s := newScenario(t, bloom, faulty(simnet.Faults{SkipSentBodies: true}))
	sweep := s.sweep(s.paidAmong(0, 0))
	sweep.TxIn[0].Witness = wire.TxWitness{{1}, {2}}
	s.sync()
	check(s.node.broadcast(s.now, sweep))
	s.await("the upload", time.Minute, func() bool { return s.peers[0].config.Record.Messages[wire.CmdTx] > 0 })
	s.node.abandon(sweep.TxHash())
	s.block(sweep)
	s.sync()
	if s.stats().WholeBlocks != 1 {
		t.Errorf("fetched %d whole blocks for the missing body, want 1", s.stats().WholeBlocks)
	}
	s.wantNobodyDropped()
}

func TestLateSecondPeerChecksWhatOneAnsweredAlone(t *testing.T) {
	s := newScenario(t, bloom, omitter, honest)
	s.peers[1].dialAt = s.now.Add(time.Minute)
	s.paidAmong(0, 20)
	s.syncFooled()
	if s.node.status().SingleSource != 1 {
		t.Fatalf("with one peer: %+v", s.node.status())
	}
	s.wantNotice("only peer0 can answer")
	s.run(time.Minute)
	s.sync()
	s.wantNotice("dropped peer peer0: it omitted")
}

func TestLiarCannotVetoTheCheckOfItsBlocks(t *testing.T) {
	for name, second := range map[string]simnet.Config{"compact": compactOnly, "bloom": bloomOnly} {
		for how, obstruct := range map[string]func(*scenario){
			"stalls": func(s *scenario) { s.peers[0].setFaults(simnet.Faults{Stall: true}) },
			"leaves": func(s *scenario) { s.leave(s.peers[0], forever) },
		} {
			t.Run(how+"/"+name, func(t *testing.T) {
				s := newScenario(t, auto, bloomLiar, second)
				s.begin(auto, s.peers[0])
				s.paidAmong(4100, 5)
				s.syncFooled()
				s.restart(auto, s.peers...)
				obstruct(s)
				s.sync()
			})
		}
	}
}

func TestStricterSettingsReachBlocksAlreadyScanned(t *testing.T) {
	for name, cfg := range map[string]scan.Config{"full": full, "audit": {Mode: scan.Auto, Audit: true, CrossCheck: 1}} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, auto, bloomLiar, honest)
			s.begin(auto, s.peers[0])
			s.paidAmong(10, 5)
			s.syncFooled()
			s.restart(cfg, s.peers[1])
			s.sync()
		})
	}
}

func TestAskedCrossCheckIsNeverLoweredForAnAbsentPeer(t *testing.T) {
	for _, scannedBefore := range []bool{false, true} {
		s := newScenario(t, bloom, honest, honest)
		s.leave(s.peers[1], forever)
		s.blocks(5)
		if scannedBefore {
			s.sync()
		}
		s.restart(scan.Config{Mode: scan.Bloom, CrossCheck: 2}, s.peers...)
		if s.runUntil(time.Minute, s.synced) {
			t.Fatal("synced on one peer's word")
		}
		s.wantStallReason("--cross-check")
	}
}

func TestFastLiarCannotOutrunASlowHonestPeer(t *testing.T) {
	for name, cfg := range map[string]scan.Config{
		"bloom":                bloom,
		"auto":                 auto,
		"required by the user": {Mode: scan.Bloom, CrossCheck: 2},
	} {
		for _, delay := range []time.Duration{150 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond} {
			t.Run(name+"/"+delay.String(), func(t *testing.T) {
				s := newScenario(t, cfg, bloomLiar, slow(delay))
				s.paidAmong(300, 5)
				s.await("the payment", 5*time.Minute, func() bool { return len(statementOf(s.node.view("")).coins) == 1 })
				if cfg.CrossCheck == 0 {
					s.sync()
				}
				s.wantNotice("it omitted")
			})
		}
	}
}

func TestLatePrunedPeerChecksTheBlocksThatItHas(t *testing.T) {
	s := newScenario(t, auto, omitter, prunedCore)
	s.blocks(400)
	s.sync()
	s.leave(s.peers[1], time.Minute)
	s.block(s.payment())
	s.syncFooled()
	s.await("the pruned peer", 3*time.Minute, func() bool { return s.peers[1].conn != nil })
	s.await("the payment", time.Minute, func() bool { return !s.lacksAnything() })
}

func TestStoppingDoesNotPassBlocksOnTheFasterPeersWord(t *testing.T) {
	s := newScenario(t, bloom, omitter, slow(100*time.Millisecond))
	s.paidAmong(300, 5)
	s.run(15 * time.Second)
	before := s.node.scanned("")
	s.stop()
	if s.synced() || s.node.scanned("") != before || before == 0 {
		t.Errorf("stopped at %d and stored %d, synced: %t", before, s.node.scanned(""), s.synced())
	}
}

func TestCompactPeerStandsInForABloomPeerThatIsBehind(t *testing.T) {
	s := newScenario(t, auto, bloomLiar, bloomOnly, compactOnly)
	s.paidAmong(30, 5)
	s.connectBehind(s.peers[1], 8)
	s.sync()
	s.wantNotice("it omitted")
}

func TestWalkBackOverFalseFiltersSurvivesALongPause(t *testing.T) {
	s := newScenario(t, compact, faulty(simnet.Faults{FalseFilterAt: 11}), honest)
	s.begin(compact, s.peers[0])
	s.paidAmong(10, 1900)
	s.syncFooled()
	s.restart(compact, s.peers[1])
	s.await("the second peer's filter hashes", time.Minute, func() bool {
		return s.judge.evidenceFor(s.tree.Best()[11]).all.filter.size() == 2
	})
	s.leave(s.peers[1], 2*time.Minute)
	s.sync()
}

func TestPeerThatWasBehindStillContradictsAFalseFilter(t *testing.T) {
	s := newScenario(t, compact, faulty(simnet.Faults{FalseFilterAt: 11}), honest)
	s.begin(compact, s.peers[0])
	s.paidAmong(10, 9)
	s.syncFooled()
	s.restart(compact, s.peers[1])
	s.connectBehind(s.peers[1], 19)
	s.run(5 * time.Second)
	s.blocks(3)
	s.peers[1].frozenUntil = s.now
	s.sync()
}

func TestDissenterSendsTheScanBackAtMostTwice(t *testing.T) {
	s := newScenario(t, compact, honest, honest)
	s.paidAmong(10, 300)
	s.sync()
	dissenter := s.peers[1]
	dissenter.liar = true
	s.tamper = func(p *peer, msg wire.Message) wire.Message {
		if headers, ok := msg.(*wire.MsgCFHeaders); ok && p == dissenter && len(headers.FilterHashes) == 1 {
			headers = new(*headers)
			headers.PrevFilterHeader[0] ^= 1
			return headers
		}
		return msg
	}
	restarts := 0
	for range 6 {
		s.disconnect(dissenter)
		s.lowestAsked = never
		s.block()
		s.run(40 * time.Second)
		if s.lowestAsked < 100 {
			restarts++
		}
	}
	s.sync()
	if restarts > 2 {
		t.Errorf("the scan began again %d times", restarts)
	}
}

func TestFilterThatNobodyIsLeftToServeIsDropped(t *testing.T) {
	liar := faulty(simnet.Faults{FalseFilterAt: 11})
	s := newScenario(t, scan.Config{Mode: scan.Compact, CrossCheck: 3}, liar, liar, honest, honest, honest)
	s.paidAmong(10, 5)
	s.peers[0].latency = 20 * time.Millisecond
	s.peers[1].latency = 20 * time.Millisecond
	s.peers[2].latency = 1500 * time.Millisecond
	s.leave(s.peers[3], forever)
	s.leave(s.peers[4], forever)
	s.await("the liars' filters", time.Minute, func() bool { return s.stats().CompactFilters >= 16 })
	s.leave(s.peers[0], forever)
	s.run(5 * time.Second)
	s.leave(s.peers[1], forever)
	for _, p := range s.peers[3:] {
		p.awayUntil = s.now
		p.dialAt = s.now
	}
	s.sync()
}

// The only peer behind a filter is reconnecting when others dispute it, and then goes.
func TestUnansweredVersionOfADisputedFilterHoldsNothingUp(t *testing.T) {
	s := newScenario(t, compact, faulty(simnet.Faults{FalseFilterAt: 11}), honest, honest)
	s.paidAmong(10, 5)
	liar := s.peers[0]
	liar.latency = 5 * time.Millisecond
	liar.dialAt = s.now
	s.peers[1].dialAt = s.now.Add(5 * time.Second)
	s.peers[2].dialAt = s.now.Add(5 * time.Second)
	s.runUntil(4*time.Second, func() bool { return s.stats().CompactFilters >= 16 })
	liar.setFaults(simnet.Faults{StallHeaders: true})
	s.disconnect(liar)
	s.run(7 * time.Second)
	s.leave(liar, forever)
	s.sync()
}
