package simulation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// runWithNewcomers fills each vacancy with a peer that has not been connected yet.
func (s *scenario) runWithNewcomers(d time.Duration) {
	s.runUntil(d, func() bool {
		for _, p := range s.peers {
			if s.connections() < s.wanted.Count && !slices.Contains(s.owners, p) {
				s.connect(p)
			}
		}
		return false
	})
}

func TestQuietHoursShowTheFilterToAtMostEightStrangers(t *testing.T) {
	for _, maxPeers := range []int{2, 0} {
		t.Run(fmt.Sprint("peers ", maxPeers), func(t *testing.T) {
			s := newScenario(t, bloom, slices.Repeat([]simnet.Config{honest}, 16)...)
			s.tick = 1500 * time.Millisecond
			s.paidAmong(5, 5)
			s.discover(scan.Config{Mode: scan.Bloom, MaxPeers: maxPeers})
			s.stopDialling()
			s.runWithNewcomers(72 * time.Minute)
			for range 3 {
				// The peer that is on trial is the first to show the next block.
				for _, p := range s.peers {
					p.latency = time.Second
				}
				onTrial := s.owners[len(s.owners)-1]
				onTrial.latency = time.Millisecond
				s.block()
				s.runWithNewcomers(31 * time.Minute)
				require.True(t, s.synced())
			}
			require.Greater(t, len(s.owners), 10, "others were tried")
			require.LessOrEqual(t, s.countReceivers(wire.CmdFilterLoad), 8)
		})
	}
}

func TestPeerOnTrialTakesOverFromTwoThatAreStuck(t *testing.T) {
	s := newScenario(t, bloom, slices.Repeat([]simnet.Config{honest}, 6)...)
	s.tick = 1500 * time.Millisecond
	s.blocks(5)
	s.discover(scan.Config{Mode: scan.Bloom, MaxPeers: 2})
	s.stopDialling()
	s.connectBehind(s.peers[0], 5)
	s.connectBehind(s.peers[1], 5)
	s.sync()
	s.block(s.payment())
	s.runWithNewcomers(34 * time.Minute)
	require.True(t, s.finished())
	require.Zero(t, s.node.status().SingleSource)
}

func TestRescanOfAnIdleNodeFindsNobodyStuck(t *testing.T) {
	s := newScenario(t, bloom, honest, honest, honest)
	s.paidAmong(5, 5)
	s.discover(bloom)
	s.stopDialling()
	s.connect(s.peers[0])
	s.connect(s.peers[1])
	s.connectBehind(s.peers[2], 8) // it has two minutes to catch up
	s.sync()
	s.run(time.Minute)

	s.now = s.now.Add(s.tick) // as it comes between two steps
	s.rescan(10)
	s.sync()
	s.wantNobodyDropped()
}

func TestCoreThatHangsUpAfterTakingAMempoolRequestIsAskedAgain(t *testing.T) {
	s := newScenario(t, bloom, core)
	peer := s.peers[0]
	s.blocks(5)
	s.sync()
	s.disconnect(peer)
	for range 2 {
		s.awaitMempoolRequest()
		s.run(5 * time.Second) // nothing matches, so no reply comes
		s.disconnect(peer)
	}
	s.relay(s.payment())
	s.await("the pending payment", time.Minute, func() bool { return s.unconfirmed() == 1000 })
}

func TestPendingPaymentIsNotPaidOnABannedPeersWord(t *testing.T) {
	for _, othersHoldIt := range []bool{false, true} {
		t.Run(fmt.Sprint("others hold it: ", othersHoldIt), func(t *testing.T) {
			s := newScenario(t, bloom, honest, honest)
			liar := s.peers[0]
			liar.liar = true
			s.blocks(5)
			s.holdBack(liar, 5, s.now) // for a mempool of its own
			s.sync()
			payment := s.payment()
			require.NoError(t, liar.tree.Accept(payment))
			if othersHoldIt {
				s.relay(payment)
			}
			s.run(10 * time.Second)
			isPaid := func() bool { return s.paidOn(paid.Terms{}) }
			require.True(t, isPaid())

			invalid := wire.BlockHeader{PrevBlock: s.tree.Tip().Hash, Timestamp: s.now}
			s.inject(liar, &wire.MsgHeaders{Headers: []*wire.BlockHeader{&invalid}}, 100)
			s.step(false)
			require.NotEmpty(t, s.node.status().Faults)
			require.Equal(t, othersHoldIt, isPaid())
			s.run(time.Second)
			require.Equal(t, othersHoldIt, s.unconfirmed() == 1000)
		})
	}
}

// Behind a proxy, a second stranger can take many seconds to come.
func TestSecondTipIsAwaitedBehindAProxy(t *testing.T) {
	s := newScenario(t, compact, honest, honest)
	s.paidAmong(10, 5)
	s.discover(scan.Config{Mode: scan.Compact, CrossCheck: 1, Proxied: true})
	s.stopDialling()
	s.connectBehind(s.peers[0], 8)
	require.False(t, s.runUntil(20*time.Second, s.synced), "synced on the tip of a peer that is stuck")
	s.connect(s.peers[1])
	s.sync()
}

func TestNoSecondStrangerIsAwaitedIfOnlyOneIsAllowed(t *testing.T) {
	s := newScenario(t, compact, honest, honest)
	s.paidAmong(10, 5)
	s.discover(scan.Config{Mode: scan.Compact, MaxPeers: 1, Proxied: true})
	require.Less(t, s.sync(), 5*time.Second)
}
