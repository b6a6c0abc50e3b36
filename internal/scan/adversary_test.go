package scan_test

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// paidAmong mines a payment between runs of empty blocks.
func (s *script) paidAmong(before, after int) {
	s.blocks(before)
	s.block(s.payment())
	s.blocks(after)
}

// connectBehind connects a peer that has the chain only up to height, and
// returns the tree that it serves.
func (s *script) connectBehind(peer int, height int32) *simnet.Tree {
	whole, behind := s.tree, simnet.NewTree(simParams)
	for _, b := range whole.Best()[1 : height+1] {
		must(behind.Add(b.Msg))
	}
	s.tree = behind
	s.connect(s.remotes[peer])
	s.tree = whole
	return behind
}

func (s *script) run(d time.Duration, each func()) {
	s.runUntil(d, func() bool { each(); return false })
}

func TestFastLiarCannotOutrunASlowHonestPeer(t *testing.T) {
	for name, c := range map[string]struct {
		cfg   scan.Config
		delay time.Duration
	}{
		"waited for":           {scan.Config{Mode: scan.Bloom}, 150 * time.Millisecond},
		"required by the user": {scan.Config{Mode: scan.Bloom, CrossCheck: 2}, 500 * time.Millisecond},
		"replaced by a filter": {scan.Config{Mode: scan.Auto}, 500 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, c.cfg, simnet.Config{Faults: simnet.Faults{OmitAll: true}}, simnet.Config{MerkleBlockDelay: c.delay})
			s.paidAmong(300, 5)
			s.sync()
			s.wantNotice("it omitted")
		})
	}
}

func TestBlockOnASlowLinkIsWaitedFor(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Compact}, simnet.Config{}, simnet.Config{}, simnet.Config{})
	s.paidAmong(40, 5)
	var slowed *remote
	s.run(35*time.Second, func() {
		for _, r := range s.remotes {
			if len(r.inbound) == 0 || r.inbound[0].msg.Command() != wire.CmdBlock {
				continue
			}
			if slowed == nil {
				slowed, r.inbound[0].due = r, s.now.Add(30*time.Second)
			}
			s.scanner.Arriving(s.now, r.id, 16<<10)
		}
	})
	if s.sync(); slowed == nil || len(s.notices) > 0 {
		t.Errorf("slowed: %v, notices: %q", slowed != nil, s.notices)
	}
}

func TestAbandonedPaymentStillHasItsSweepFound(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom, CrossCheck: 1}, simnet.Config{}, simnet.Config{})
	s.remotes[0].latency, s.remotes[1].latency = 300*time.Millisecond, time.Millisecond
	s.connect(s.remotes[0])
	s.connect(s.remotes[1])
	s.block()
	payment := s.payment()
	if err := s.tree.Accept(payment); err != nil {
		t.Fatal(err)
	}
	s.sync()
	s.scanner.Abandon(payment.TxHash())
	s.step()

	// The peer asked about the payment's block answers after the one asked about the sweep's.
	s.remotes[0].session.SetFaults(simnet.Faults{Trickle: 200 * time.Millisecond})
	s.remotes[0].latency, s.remotes[1].latency = time.Millisecond, 5*time.Millisecond
	s.block(payment)
	s.blocks(19)
	s.block(simnet.Payment(payment.TxHash(), s.strangerScript(), 900))
	s.blocks(5)
	s.sync()
}

func TestPeerOfTheOtherProtocolThatIsBehindHoldsNothingUp(t *testing.T) {
	bloomOnly, compactOnly := simnet.Config{NoCFilters: true}, simnet.Config{NoBloom: true}
	for _, peers := range [][]simnet.Config{{bloomOnly, compactOnly}, {compactOnly, bloomOnly}} {
		s := newScript(t, scan.Config{Mode: scan.Auto}, peers...)
		s.paidAmong(10, 5)
		s.connectBehind(1, 8)
		s.sync()
	}
}

func TestPeerDrippingOldHeadersHoldsNothingUp(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{}, simnet.Config{}, simnet.Config{})
	s.paidAmong(10, 200)
	dripper, next := s.remotes[2], 0
	dripper.latency = time.Second
	s.tamper = func(r *remote, msg wire.Message) wire.Message {
		if r != dripper || msg.Command() != wire.CmdHeaders {
			return msg
		}
		next++
		s.scanner.Received(s.now, r.id, &wire.MsgInv{InvList: []*wire.InvVect{wire.NewInvVect(wire.InvTypeBlock, &chainhash.Hash{1})}}, 60)
		return &wire.MsgHeaders{Headers: []*wire.BlockHeader{&s.tree.Best()[next].Msg.Header}}
	}
	if took := s.sync(); took > 15*time.Second {
		t.Errorf("took %v", took)
	}
}

// bornAnHourAgo mines 500 blocks ten minutes apart, and dates the watch.
func (s *script) bornAnHourAgo() {
	for range 500 {
		s.now = s.now.Add(10 * time.Minute)
		s.block()
	}
	s.disk.watches = []wallet.Watch{s.wallet.List().Watch(0)}
	s.disk.watches[0].Birthday, s.disk.watches[0].BirthTime = wallet.Unresolved, s.now.Add(-time.Hour).Unix()
	s.block(s.payment())
	s.restart()
}

func TestPrunedPeerServesAYoungWallet(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Auto}, simnet.Config{Manners: simnet.Core, Pruned: true, NoBloom: true})
	s.bornAnHourAgo()
	s.sync()
}

func TestDateIsNotPlacedByAPeerThatIsBehind(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{}, simnet.Config{})
	s.bornAnHourAgo()
	s.remotes[0].dialAt = s.now.Add(2 * time.Second)
	s.connectBehind(1, 20)
	if s.sync(); s.wallet.Branch(0).Birthday < 450 {
		t.Errorf("birthday %d", s.wallet.Branch(0).Birthday)
	}
}

func TestPeerThatWasBehindStillContradictsAFalseFilter(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Compact}, simnet.Config{Faults: simnet.Faults{FalseFilterAt: 11}})
	s.paidAmong(10, 9)
	if !s.runUntil(time.Minute, s.done) || s.check(s.watches) == nil {
		t.Fatal("the lone liar was meant to succeed")
	}
	s.remotes[0].config.Faults, s.remotes[0].addr, s.cfg.Named = simnet.Faults{}, "honest", []string{"honest"}
	s.restart()
	behind := s.connectBehind(0, 19)
	s.run(5*time.Second, func() {})
	s.blocks(3)
	for _, b := range s.tree.Best()[20:] {
		must(behind.Add(b.Msg))
	}
	s.sync()
}

func TestDissenterSendsTheScanBackOnlyTwice(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Compact}, simnet.Config{}, simnet.Config{})
	s.paidAmong(10, 300)
	s.sync()
	s.tamper = func(r *remote, msg wire.Message) wire.Message {
		if headers, ok := msg.(*wire.MsgCFHeaders); ok && r == s.remotes[1] && len(headers.FilterHashes) == 1 {
			headers = new(*headers)
			headers.PrevFilterHeader[0] ^= 1
			return headers
		}
		return msg
	}
	restarts := 0
	for range 6 {
		s.disconnect(s.remotes[1])
		lowest := s.scanner.Scanned()
		s.run(40*time.Second, func() { lowest = min(lowest, s.scanner.Scanned()) })
		if lowest == 0 {
			restarts++
		}
	}
	if s.sync(); restarts != 2 {
		t.Errorf("the scan began again %d times, want 2", restarts)
	}
}

func TestMempoolOfAPeerThatIsBehindIsLeftAlone(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{}, simnet.Config{}, simnet.Config{})
	s.blocks(30)
	behind := s.connectBehind(2, 25)
	s.sync()
	s.run(20*time.Second, func() {
		if err := behind.Accept(s.payment()); err != nil || !s.scanner.Synced() || len(s.wallet.Pending()) > 0 {
			t.Fatalf("synced: %v, pending: %d, %v", s.scanner.Synced(), len(s.wallet.Pending()), err)
		}
	})
}

func TestBodySentBeforeMayBeSkipped(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{Faults: simnet.Faults{SkipSentBodies: true, FalseMatches: true}})
	s.paidAmong(5, 5)
	s.sync()
	if err := s.scanner.Rescan(-1); err != nil {
		t.Fatal(err)
	}
	s.step()
	if s.sync(); len(s.notices) > 0 || s.scanner.Status().Stats.WholeBlocks == 0 {
		t.Errorf("notices: %q, stats: %+v", s.notices, s.scanner.Status().Stats)
	}
}
