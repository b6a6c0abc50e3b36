package simulation

import (
	"testing"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

func TestReorgBelowAWholeHeadersMessageIsFollowed(t *testing.T) {
	s := newScenario(t, bloom, core)
	s.paidAmong(3000, 2525)
	s.sync()
	s.mineEmpty(s.tree.Best()[2177], 3000+2525+2-2177, 0)
	s.sync()
}

func TestOnlyAReplacedBlockIsScannedAgainAfterChangesOfMode(t *testing.T) {
	s := newScenario(t, compact, honest)
	s.paidAmong(10, 90)
	s.sync()
	expect := func(lowest int32) {
		t.Helper()
		s.lowestAsked = never
		s.sync()
		if s.lowestAsked != lowest {
			t.Errorf("asked for blocks from %d on, want %d", s.lowestAsked, lowest)
		}
	}
	s.restart(bloom, s.peers...)
	s.blocks(3000)
	expect(102)
	s.restart(compact, s.peers...)
	s.block()
	expect(3102)
	s.mineEmpty(s.tree.Tip().Parent, 2, 0)
	expect(3102)
}

// datedBlocks mines 500 blocks ten minutes apart up to now, and then a payment.
func (s *scenario) datedBlocks() {
	s.now = epoch.Add(-5000 * time.Minute)
	s.mineEmpty(s.tree.Tip(), 500, 10*time.Minute)
	s.block(s.payment())
}

func bornAnHourAgo() *watch {
	return &watch{account: accounts()[4], wallet: "w", gap: 1, height: never, date: epoch.Add(-time.Hour)}
}

func TestPrunedPeerServesAYoungWallet(t *testing.T) {
	s := newScenario(t, auto, simnet.Config{Imitates: simnet.Core, Pruned: true, NoBloom: true})
	s.datedBlocks()
	s.watchInstead(bornAnHourAgo())
	s.sync()
}

func TestDateIsNotPlacedByAPeerThatIsBehind(t *testing.T) {
	s := newScenario(t, bloom, honest, honest)
	s.datedBlocks()
	s.watchInstead(bornAnHourAgo())
	s.peers[0].dialAt = s.now.Add(2 * time.Second)
	s.connectBehind(s.peers[1], 20)
	s.sync()
	if s.watches[0].birthday < 450 {
		t.Errorf("birthday %d", s.watches[0].birthday)
	}
}

func TestWatchGivenAHeightAndADateTakesTheEarlier(t *testing.T) {
	for _, test := range []struct{ height, from, to int32 }{
		{height: 300, from: 300, to: 300},
		{height: 800_000, from: 450, to: 494},
	} {
		s := newScenario(t, bloom, honest)
		s.datedBlocks()
		s.watchInstead(&watch{account: accounts()[4], wallet: "w", gap: 1, height: test.height})
		s.watch(bornAnHourAgo())
		s.sync()
		if s.lowestAsked < test.from || s.lowestAsked > test.to {
			t.Errorf("given height %d, the scan began at %d", test.height, s.lowestAsked)
		}
	}
}

func TestWalletFollowsTheTipWhileAnotherScansThePast(t *testing.T) {
	for _, cfg := range []scan.Config{bloom, compact, full} {
		t.Run(string(cfg.Mode), func(t *testing.T) {
			s := newScenario(t, cfg, faulty(simnet.Faults{Trickle: 8 * time.Millisecond}))
			second := &watch{account: accounts()[1], wallet: "second", gap: 20}
			s.block(s.paymentTo(second.scripts[0]))
			s.blocks(4000)
			s.sync()
			s.watch(second)
			for range 3 {
				s.run(3 * time.Second)
				s.block(s.payment())
				s.await("the first wallet", 5*time.Second, func() bool { return s.tip() == s.tree.Tip() && s.node.synced("w") })
				if s.node.synced("second") {
					t.Fatal("the second wallet was meant to take half a minute")
				}
			}
			s.sync()
		})
	}
}
