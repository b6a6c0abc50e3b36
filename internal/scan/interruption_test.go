package scan_test

import (
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// watchRanged replaces the script's address with a ranged descriptor.
func (s *script) watchRanged() account {
	a := accounts()[0]
	s.watches = []watched{{a, 0, 20}}
	s.disk.watches = []wallet.Watch{{Wallet: "w", Descriptor: a.descriptor, Gap: 20, Derived: 200}}
	s.restart()
	return a
}

func (s *script) leave(peer int, d time.Duration) {
	s.disconnect(s.remotes[peer])
	s.remotes[peer].dialAt = s.now.Add(d)
}

func (s *script) wantNobodyDropped() {
	s.t.Helper()
	if all := strings.Join(s.notices, "\n"); strings.Contains(all, "dropped") {
		s.t.Error(all)
	}
}

func TestReorgBelowAWholeHeadersMessageIsFollowed(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{Manners: simnet.Core})
	s.paidAmong(3000, 2525)
	s.sync()
	tip := s.tree.Best()[2177]
	for tip != s.tree.Tip() {
		tip = s.tree.Mine(tip, s.now)
	}
	s.sync()
	s.wantNobodyDropped()
}

func TestStoppingDoesNotPassBlocksOnTheFasterPeersWord(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Auto},
		simnet.Config{Faults: simnet.Faults{OmitAll: true}}, simnet.Config{MerkleBlockDelay: 100 * time.Millisecond})
	s.paidAmong(300, 5)
	s.run(15*time.Second, func() {})
	before := s.scanner.Scanned()
	s.scanner.HangUp()
	if s.step(); s.disk.scanned != before || before == 0 {
		t.Errorf("stopped at %d and stored %d", before, s.disk.scanned)
	}
}

func TestWalkBackOverFalseFiltersSurvivesALongPause(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Compact}, simnet.Config{Faults: simnet.Faults{FalseFilterAt: 11}})
	s.paidAmong(10, 1900)
	s.runUntil(time.Minute, s.done)
	s.remotes[0].config.Faults, s.remotes[0].addr, s.cfg.Named = simnet.Faults{}, "honest", []string{"honest"}
	s.restart()
	s.runUntil(time.Minute, func() bool { return s.scanner.Scanned() < 1900 })
	s.leave(0, 2*time.Minute)
	s.sync()
}

func TestCompactPeerStandsInForABloomPeerThatIsBehind(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Auto},
		simnet.Config{NoCFilters: true, Faults: simnet.Faults{OmitAll: true}}, simnet.Config{NoCFilters: true}, simnet.Config{NoBloom: true})
	s.paidAmong(30, 5)
	s.connectBehind(1, 8)
	s.sync()
	s.wantNotice("it omitted")
}

func TestClockThatIsBehindIsNotSynced(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{})
	s.blocks(20)
	s.tree.Mine(s.tree.Tip(), s.now.Add(2*time.Hour+2*time.Minute), s.payment())
	if s.runUntil(time.Minute, s.scanner.Synced) || !strings.Contains(s.scanner.Obstacle().Error(), "clock") {
		t.Errorf("synced: %v, obstacle: %v", s.scanner.Synced(), s.scanner.Obstacle())
	}
	s.sync()
	s.wantNobodyDropped()
}

func TestVoidedRequestsOfASlowPeerDrainSoon(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{Manners: simnet.Core, MerkleBlockDelay: 50 * time.Millisecond})
	a := s.watchRanged()
	for i := 0; i < 200; i += 15 { // outgrows the look-ahead
		s.block(simnet.Payment(s.randomHash(), a.scripts[i], 1000))
	}
	s.blocks(1900)
	var idle time.Duration
	s.run(2*time.Minute, func() {
		if !s.scanner.Synced() {
			idle = max(idle, s.scanner.Idle())
		}
	})
	if s.sync(); idle > 2*time.Second {
		t.Errorf("stood still for %v", idle)
	}
}

func TestLongJunkIsNoProgress(t *testing.T) {
	for _, withheld := range []string{wire.CmdHeaders, wire.CmdMerkleBlock} {
		s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{}, simnet.Config{}, simnet.Config{})
		s.paidAmong(100, 5)
		staller, last := s.remotes[0], s.now
		s.tamper = func(r *remote, msg wire.Message) wire.Message {
			if r == staller && msg.Command() == withheld {
				return nil
			}
			return msg
		}
		s.connect(staller)
		if !s.runUntil(15*time.Second, func() bool {
			if s.now.Sub(last) >= time.Second {
				last = s.now
				s.scanner.Arriving(s.now, staller.id, 150_000)
				s.scanner.Received(s.now, staller.id, &wire.MsgNotFound{}, 150_000)
			}
			return s.done()
		}) {
			t.Errorf("held up by a peer that sends junk for %s", withheld)
		}
	}
}

func TestPrunedPeerStartsNoRecheckThatItCannotServe(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Compact}, simnet.Config{}, simnet.Config{Manners: simnet.Core, Pruned: true})
	s.paidAmong(100, 20)
	s.sync()
	s.leave(1, time.Hour)
	s.blocks(250)
	s.sync()
	s.remotes[1].dialAt = s.now
	s.run(5*time.Second, func() {})
	s.sync()
}

func TestFilterThatNobodyIsLeftToServeIsDropped(t *testing.T) {
	liar := simnet.Config{Faults: simnet.Faults{FalseFilterAt: 11}}
	s := newScript(t, scan.Config{Mode: scan.Compact, CrossCheck: 3}, liar, liar, simnet.Config{})
	s.paidAmong(10, 5)
	s.remotes[0].latency, s.remotes[1].latency, s.remotes[2].latency = 20*time.Millisecond, 20*time.Millisecond, 1500*time.Millisecond
	s.runUntil(time.Minute, func() bool { return s.scanner.Status().Stats.CompactFilters >= 16 })
	s.leave(0, time.Hour)
	s.runUntil(time.Minute, func() bool { return s.scanner.Scanned() >= 10 })
	s.leave(1, time.Hour)
	for _, addr := range []string{"second", "third"} {
		s.remotes = append(s.remotes, &remote{addr: addr, config: simnet.Config{SkipHandshake: true}, latency: time.Millisecond})
	}
	s.sync()
}

func TestSlowPeerIsComparedOnlyWithThoseThatCouldReplaceIt(t *testing.T) {
	slow := simnet.Config{Manners: simnet.Core, MerkleBlockDelay: 250 * time.Millisecond}
	for _, others := range [][]simnet.Config{{slow, {Pruned: true}}, {{NoBloom: true}, {NoBloom: true}}} {
		s := newScript(t, scan.Config{Mode: scan.Auto}, append(others, slow)...)
		s.paidAmong(600, 5)
		s.run(time.Minute, func() {}) // not yet as far as the pruned peer's blocks
		if s.wantNobodyDropped(); s.scanner.Scanned() < 200 {
			t.Errorf("scanned %d", s.scanner.Scanned())
		}
	}
}

func TestEvictedPaymentsCostNoRequests(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{}, simnet.Config{}, simnet.Config{})
	s.blocks(5)
	s.sync()
	loads := s.scanner.Status().Stats.FilterLoads
	for i := range 110 {
		tx, r := s.payment(), s.remotes[i%3]
		tx.TxIn[0].SignatureScript = make([]byte, 99_000)
		s.scanner.Received(s.now, r.id, &wire.MsgInv{InvList: []*wire.InvVect{wire.NewInvVect(wire.InvTypeTx, new(tx.TxHash()))}}, 60)
		s.step()
		s.scanner.Received(s.now, r.id, tx, 99_000)
		s.run(500*time.Millisecond, func() {})
	}
	// The filter grows a few times to hold them.
	if pending, more := len(s.wallet.Pending()), s.scanner.Status().Stats.FilterLoads-loads; pending != 84 || more > 24 {
		t.Errorf("%d pending after %d more loads", pending, more)
	}
}

func TestLargeWalletTakesTheMempoolOfAPeerAtTheTip(t *testing.T) {
	s := newScript(t, scan.Config{Mode: scan.Bloom}, simnet.Config{}, simnet.Config{}, simnet.Config{})
	s.cfg.Rate = manyFilters
	s.watchRanged()
	s.blocks(20)
	if err := s.tree.Accept(s.payment()); err != nil {
		t.Fatal(err)
	}
	s.connectBehind(0, 8)
	if s.sync(); len(s.wallet.Pending()) != 1 || s.scanner.Status().Plan.Filters < 2 {
		t.Errorf("%d pending with %+v", len(s.wallet.Pending()), s.scanner.Status().Plan)
	}
}
