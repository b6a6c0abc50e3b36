package scan_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// A script is a harness that watches one address, for cases that need a clock
// of their own or messages that no scripted peer sends.
type script struct {
	*harness
	t       *testing.T
	watches []watched
}

func newScript(t *testing.T, cfg scan.Config, peers ...simnet.Config) *script {
	a := accounts()[4]
	cfg.Rate = 1e-5
	s := &script{newHarness(newWorld(rand.New(rand.NewPCG(1, 1))), cfg, peers...), t, []watched{{a, 0, 1}}}
	s.disk.watches = []wallet.Watch{{Wallet: "w", Descriptor: a.descriptor, Gap: 1, Derived: 1}}
	s.restart()
	return s
}

func (s *script) payment() *wire.MsgTx {
	return simnet.Payment(s.randomHash(), s.watches[0].scripts[0], 1000)
}

func (s *script) block(txs ...*wire.MsgTx) { s.tree.Mine(s.tree.Tip(), s.now, txs...) }

func (s *script) blocks(n int) {
	for range n {
		s.block()
	}
}

// sync runs until the scanner is done, and returns how long that took.
func (s *script) sync() time.Duration {
	s.t.Helper()
	start := s.now
	if !s.runUntil(5*time.Minute, s.done) {
		s.t.Fatalf("stuck at block %d: %v", s.scanner.Scanned(), s.scanner.Obstacle())
	}
	if err := s.check(s.watches); err != nil {
		s.t.Fatal(err)
	}
	return s.now.Sub(start)
}

func (s *script) wantNotice(part string) {
	s.t.Helper()
	if !slices.ContainsFunc(s.notices, func(n string) bool { return strings.Contains(n, part) }) {
		s.t.Errorf("no notice says %q: %q", part, s.notices)
	}
}

func TestInnerNodeCannotPoseAsPayment(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{Faults: simnet.Faults{FalseMatches: true}})
	// The lock time was searched for, so that the id reads as the second half of a transaction.
	forged := simnet.Payment(chainhash.Hash{1}, s.watches[0].scripts[0], 21e8)
	forged.LockTime = 5800613
	left, right := chainhash.Hash{0: 2, 4: 1}, forged.TxHash()
	var carrier wire.MsgTx
	if err := carrier.Deserialize(bytes.NewReader(slices.Concat(left[:], right[:]))); err != nil || carrier.SerializeSize() != 64 {
		t.Fatalf("the two hashes are no transaction: %v", err)
	}
	s.block(&carrier)
	s.tamper = func(_ *remote, msg wire.Message) wire.Message {
		switch msg := msg.(type) {
		case *wire.MsgMerkleBlock:
			return &wire.MsgMerkleBlock{
				Header: msg.Header, Transactions: 4, Flags: []byte{0b10101}, Hashes: []*chainhash.Hash{msg.Hashes[0], &left, &right},
			}
		case *wire.MsgTx:
			return forged
		}
		return msg
	}
	s.sync()
	if n := s.scanner.Status().Stats.WholeBlocks; n != 1 {
		t.Errorf("fetched %d whole blocks to settle the doubt, want 1", n)
	}
}

func TestSpendOf64BytesIsSettledByTheBlock(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{})
	payment := s.payment()
	s.block(payment)
	s.block(simnet.Payment(payment.TxHash(), []byte{0x51, 2, 0x4e, 0x73}, 0))
	if size := s.tree.Tip().Msg.Transactions[1].SerializeSizeStripped(); size != 64 {
		t.Fatalf("the spend has %d bytes", size)
	}
	s.sync()
	if st := s.scanner.Status(); st.Stats.WholeBlocks != 1 || len(st.Faults) > 0 {
		t.Errorf("%d whole blocks and faults %v, want 1 and none", st.Stats.WholeBlocks, st.Faults)
	}
}

func TestSlowPeerLosesItsWorkWithinTenSeconds(t *testing.T) {
	for name, faults := range map[string]simnet.Faults{
		"stalled": {Stall: true, After: 3}, "trickles": {Trickle: 500 * time.Millisecond}, "withheld": {WithholdBodies: true},
	} {
		for _, mode := range []scan.Mode{scan.Bloom, scan.Compact, scan.Full} {
			if name == "withheld" && mode != scan.Bloom {
				continue
			}
			t.Run(name+"/"+string(mode), func(t *testing.T) {
				s := newScript(t, scan.Config{Mode: mode}, simnet.Config{Faults: faults}, simnet.Config{})
				s.remotes[0].dialAt, s.remotes[1].dialAt = s.now, s.now.Add(700*time.Millisecond)
				s.block(s.payment())
				s.blocks(200)
				// The allowance beyond ten seconds is for connecting and for the honest peer's work.
				if took := s.sync(); took > 12*time.Second {
					t.Errorf("took %v", took)
				}
				s.wantNotice(name)
			})
		}
	}
}

func TestSleepIsNotHeldAgainstPeers(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{MerkleBlockDelay: time.Millisecond}, simnet.Config{})
	s.blocks(500)
	s.runUntil(time.Minute, func() bool { return s.scanner.Scanned() > 0 })
	s.now = s.now.Add(time.Hour)
	s.step()
	if s.sync(); len(s.notices) > 0 {
		t.Errorf("notices: %q", s.notices)
	}
}

func TestLateSecondPeerChecksWhatOneAnsweredAlone(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{Faults: simnet.Faults{OmitAll: true}}, simnet.Config{})
	s.remotes[1].dialAt = s.now.Add(time.Minute)
	s.block(s.payment())
	s.blocks(20)
	if !s.runUntil(30*time.Second, s.done) || s.scanner.Status().SingleSource != 1 {
		t.Fatalf("with one peer: %+v", s.scanner.Status())
	}
	s.wantNotice("only peer0 can answer")
	s.runUntil(time.Minute, func() bool { return false })
	s.sync()
	s.wantNotice("dropped peer peer0: it omitted")
}

func TestAskedCrossCheckIsNeverLoweredForAnAbsentPeer(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom, CrossCheck: 2}, simnet.Config{}, simnet.Config{})
	s.remotes[1].dialAt = s.now.Add(time.Hour)
	s.blocks(5)
	if s.runUntil(time.Minute, s.scanner.Synced) {
		t.Fatal("synced on one peer's word")
	}
	if err := s.scanner.Obstacle(); !strings.Contains(err.Error(), "--cross-check") {
		t.Errorf("obstacle: %v", err)
	}
}

func TestPendingPaymentExpiresAfterTwoWeeks(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom})
	s.harness = newHarness(s.world, s.cfg, simnet.Config{Faults: simnet.Faults{Invented: []*wire.MsgTx{s.payment()}}})
	s.disk.watches = []wallet.Watch{{Wallet: "w", Descriptor: s.watches[0].descriptor, Gap: 1, Derived: 1}}
	for _, day := range []struct{ passed, want int64 }{{0, 1000}, {13, 1000}, {2, 0}} {
		s.now = s.now.Add(time.Duration(day.passed) * 24 * time.Hour)
		s.block()
		s.restart()
		s.sync()
		if _, pending, _ := s.view().Balance(); pending != day.want {
			t.Errorf("after %d more days %d is pending, want %d", day.passed, pending, day.want)
		}
		s.remotes[0].config.Faults = simnet.Faults{}
	}
}

func TestDiscoveredPeersGetNoOutpointInClear(t *testing.T) {
	for _, stranger := range []bool{false, true} {
		s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{})
		s.stranger = stranger
		s.block()
		if err := s.tree.Accept(s.payment()); err != nil {
			t.Fatal(err)
		}
		s.sync()
		if adds := s.remotes[0].config.Record.Messages[wire.CmdFilterAdd]; (adds == 0) != stranger {
			t.Errorf("discovered: %v, filteradds: %d", stranger, adds)
		}
	}
}
