package simulation

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// unwatchedWallet mines a payment to a wallet that is not watched yet, and some blocks.
func (s *scenario) unwatchedWallet(blocks int) *watch {
	w := &watch{account: accounts()[1], wallet: "second", gap: 20}
	s.block(s.paymentTo(w.scripts[0]))
	s.blocks(blocks)
	return w
}

func (s *scenario) watchAndAwait(w *watch, limit time.Duration) {
	s.t.Helper()
	s.watch(w)
	s.await("wallet "+w.wallet, limit, func() bool { return s.node.synced(w.wallet) })
}

func TestStuckPeerThatRelaysHoldsUpNoScan(t *testing.T) {
	for name, cfg := range map[string]scan.Config{
		"auto":       auto,
		"bloom":      bloom,
		"one answer": {Mode: scan.Bloom, CrossCheck: 1},
		"discovered": {Mode: scan.Auto, Rate: 1e-5},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, cfg, honest, honest, honest)
			if name == "discovered" {
				s.start(cfg, s.peers...)
			}
			second := s.unwatchedWallet(100)
			s.connectBehind(s.peers[0], 101)
			s.sync()
			s.block()
			s.sync()
			s.relay(s.payment())
			s.run(90 * time.Second)
			s.watchAndAwait(second, 15*time.Second)
		})
	}
}

func TestStaleMempoolOfAStuckPeerDoesNotStopALongScan(t *testing.T) {
	s := newScenario(t, auto, slow(50*time.Millisecond), slow(50*time.Millisecond))
	second := s.unwatchedWallet(2000)
	s.connectBehind(s.peers[0], 2001)
	payment := s.payment()
	s.relay(payment)
	s.block(payment)
	s.await("the first wallet", 10*time.Minute, s.finished)
	s.watchAndAwait(second, 2*time.Minute) // the blocks take 100 s
}

func TestLostPongHoldsUpNoScan(t *testing.T) {
	s := newScenario(t, auto, honest, honest)
	second := s.unwatchedWallet(100)
	forgetful := s.peers[0]
	forgetful.liar = true
	lost := false
	s.tamper = func(p *peer, msg wire.Message) wire.Message {
		_, isPong := msg.(*wire.MsgPong)
		if isPong && p == forgetful && !lost && p.config.Record.Messages[wire.CmdMemPool] > 0 {
			lost = true
			return nil
		}
		return msg
	}
	s.sync()
	require.True(t, lost)
	s.run(2 * time.Minute)
	s.watchAndAwait(second, 15*time.Second)
	s.wantNobodyDropped()
}

func TestOneNodeUnderTwoNamesIsOneOpinion(t *testing.T) {
	s := newScenario(t, bloom, omitter, honest)
	liar := s.peers[0]
	s.paidAmong(5, 5)
	for _, name := range []string{"localhost", liar.identity, "liar.example"} {
		s.stop()
		liar.addr = name
		s.restart(bloom, liar)
		s.syncFooled()
	}
	s.restart(bloom, s.peers[1])
	s.sync()
}

func TestOneNameThatLeadsToTwoAddressesIsOneOpinion(t *testing.T) {
	s := newScenario(t, bloom, omitter, honest)
	liar := s.peers[0]
	s.paidAmong(5, 5)
	for _, identity := range []string{"its IPv4 address", "its IPv6 address"} {
		s.stop()
		liar.identity = identity
		s.restart(bloom, liar)
		s.syncFooled()
	}
	s.restart(bloom, s.peers[1])
	s.sync()
}

func TestPeerThatLacksTheTipDoesNotConfirmIt(t *testing.T) {
	s := newScenario(t, bloom, honest, honest)
	s.begin(bloom, s.peers[0])
	s.paidAmong(5, 0)
	s.sync()
	s.stop()

	wiped := s.peers[1]
	s.holdBack(wiped, 5, s.now.Add(forever))
	s.restart(bloom, wiped)
	s.await("the sync to fail", time.Minute, func() bool { return s.node.outcome().Failed() })
	require.Equal(t, scan.TipNotHeld, s.node.reason())
	s.wantStallReason("does not have block 6")
	s.stop()
	require.False(t, s.synced(), "as of that sync")
}

func TestFirstPeerBackFromAnOutageIsNotHeardAlone(t *testing.T) {
	for name, delay := range map[string]time.Duration{"together": 0, "a few seconds apart": 4 * time.Second} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, bloom, honest, honest)
			stuck, current := s.peers[0], s.peers[1]
			coin := s.paidAmong(5, 5)
			s.connectBehind(stuck, 11)
			s.sync()
			s.leave(stuck, forever)
			s.leave(current, forever)
			s.block(s.sweep(coin))
			s.blocks(11)
			s.run(10 * time.Minute)

			current.latency = time.Second
			current.dialAt = s.now.Add(forever)
			s.connect(stuck)
			require.False(t, s.runUntil(delay, s.synced))
			s.connect(current)
			s.await("the wallet", time.Minute, s.synced)
			require.Equal(t, s.tree.Tip().Height, s.tip().Height)
		})
	}
}

func TestSlowClockIsNotSyncedBesideAStuckPeer(t *testing.T) {
	for _, stuckAt := range []int{18, 20} {
		s := newScenario(t, bloom, honest, honest)
		s.blocks(20)
		s.now = s.now.Add(3 * time.Hour)
		s.block(s.payment())
		s.node.skew = -3 * time.Hour
		s.connectBehind(s.peers[0], stuckAt)
		require.False(t, s.runUntil(time.Minute, s.synced))
		require.Equal(t, scan.ClockBehind, s.node.reason())
		s.wantNotice("check this machine's clock")
	}
}

// reserveBesidePrunedPeer follows 450 blocks, and then gives out an address that makes the
// look-ahead grow.
func reserveBesidePrunedPeer(t *testing.T, exclusive bool) *scenario {
	s := newScenario(t, bloom, prunedCore)
	s.watchInstead(&watch{account: accounts()[0], wallet: "w", gap: 20, exclusive: exclusive})
	for range 3 {
		s.blocks(150)
		s.sync()
	}
	require.NoError(t, s.node.ledger.Reserve(ledger.Place{Index: 180}))
	s.step(true)
	return s
}

func TestExclusiveWalletStaysSyncedBesideAPrunedPeer(t *testing.T) {
	s := reserveBesidePrunedPeer(t, true)
	require.True(t, s.synced())
	beyondOldLookAhead := s.paymentTo(accounts()[0].scripts[200])
	s.watches[0].gap = 201 // the model's way to count it
	s.block(beyondOldLookAhead)
	s.sync()
	require.Equal(t, wallet.Confirmed, s.node.ledger.Status(beyondOldLookAhead.TxHash()))
}

func TestGrowthBesideAPrunedPeerNamesTheRemedy(t *testing.T) {
	s := reserveBesidePrunedPeer(t, false)
	require.False(t, s.runUntil(time.Minute, s.synced))
	s.wantStallReason("--exclusive")
}

func TestFirstScanOfAnExclusiveWalletSearchesThePast(t *testing.T) {
	s := newScenario(t, bloom, honest)
	scripts := accounts()[0].scripts
	s.watchInstead(&watch{account: accounts()[0], wallet: "w", gap: 100, exclusive: true})
	s.block(s.paymentTo(scripts[290])) // by an order that an earlier node gave out
	s.blocks(30)
	s.block(s.paymentTo(scripts[99]))
	s.block(s.paymentTo(scripts[198]))
	s.sync()
	confirmed, _, _ := s.node.view("").Balance()
	require.EqualValues(t, 3000, confirmed)
}

func TestLonePeerThatIsBehindPlacesNoDate(t *testing.T) {
	s := newScenario(t, bloom, prunedCore)
	s.datedBlocks()
	s.watchInstead(bornAnHourAgo())
	ownNode := s.peers[0]
	s.connectBehind(ownNode, 20)
	s.await("the sync to end on the old chain", time.Minute, s.node.done)
	s.stop()

	ownNode.frozenUntil = s.now
	ownNode.catchUp(s.tree.Blocks())
	s.restart(bloom, ownNode)
	s.sync()
	require.Greater(t, s.watches[0].birthday, int32(450))
}

func TestDoubleSpendInTheBlockRightBehindAPendingPaymentIsFound(t *testing.T) {
	s := newScenario(t, bloom, honest)
	s.blocks(5)
	s.sync()
	p := s.peers[0]
	payment := s.payment()
	s.inject(p, inv(wire.InvTypeTx, payment.TxHash()), 60)
	s.step(false)

	// Both messages reach the scanner before its next step.
	s.block(simnet.Payment(payment.TxIn[0].PreviousOutPoint.Hash, s.strangerScript(), 900))
	s.inject(p, payment, 100)
	s.announce(p, s.tree.Tip())
	s.await("the block", time.Minute, func() bool { return s.tip() == s.tree.Tip() && s.synced() })
	require.Equal(t, wallet.Conflicted, s.node.ledger.Status(payment.TxHash()))
}

func TestWalletFollowsTheTipWhileASecondPeerChecksItsPast(t *testing.T) {
	for _, newBlocks := range []int{0, 100} {
		s := newScenario(t, bloom, honest, slow(8*time.Millisecond))
		s.begin(bloom, s.peers[0])
		s.blocks(4000)
		s.sync()
		s.stop()
		s.blocks(newBlocks)
		s.restart(bloom, s.peers[1])
		s.run(3 * time.Second)

		payment := s.payment()
		s.block(payment)
		s.await("the payment", 4*time.Second, func() bool { return s.node.ledger.Status(payment.TxHash()) == wallet.Confirmed })
		s.await("the payment to count as paid", time.Second, func() bool {
			return s.node.scanner.Searched(s.watches[0].scripts[0])
		})
		require.False(t, s.synced(), "the check was meant to take half a minute")
		s.sync()
	}
}

func TestPeerThatHasChangedAFilterIsHeardAgain(t *testing.T) {
	for _, reconnects := range []bool{true, false} {
		s := newScenario(t, compact, faulty(simnet.Faults{FalseFilterAt: 6}))
		s.paidAmong(5, 30)
		s.syncFooled()
		s.peers[0].setFaults(simnet.Faults{})
		if reconnects {
			s.restart(compact, s.peers[0])
		} else {
			s.block()
		}
		s.sync()
		s.wantNotice("contradicts the stored filter headers")
	}
}

func TestTieIsSettledForTheBlockThatCanBeServed(t *testing.T) {
	s := newScenario(t, bloom, honest, honest)
	s.blocks(10)
	s.sync()
	parent := s.tree.Tip()
	s.block(s.payment())
	s.announce(s.peers[0], s.mineBlock(parent, nil))
	s.leave(s.peers[0], forever)
	require.Less(t, s.sync(), 10*time.Second)
}

func TestMempoolAllShowsNoStrangerAFilter(t *testing.T) {
	s := newScenario(t, auto, bloomOnly, bloomOnly, compactOnly)
	s.paidAmong(5, 5)
	s.start(scan.Config{Mode: scan.Auto, Mempool: scan.AllMempool, Rate: 1e-5}, s.peers...)
	s.leave(s.peers[2], 15*time.Second)
	s.connect(s.peers[0]) // as if its seed had listed it wrongly
	s.connect(s.peers[1])
	s.sync()
	s.wantNotice("looking for peers that offer compact filters")
	for _, p := range s.peers {
		require.Empty(t, p.config.Record.Filters)
	}
}

func TestMempoolDecoyDoesNotLetThePeerAddToTheFilter(t *testing.T) {
	s := newScenario(t, bloom, core)
	s.blocks(5)
	s.sync()
	s.run(time.Second)
	var flags []wire.BloomUpdateType
	for _, load := range s.peers[0].config.Record.Filters {
		flags = append(flags, load.Flags)
	}
	require.Equal(t, []wire.BloomUpdateType{wire.BloomUpdateAll, wire.BloomUpdateNone, wire.BloomUpdateAll}, flags,
		"for the blocks, for the one request, and for what is relayed afterwards")
}

func TestScanOfHoursSaysWhatWouldBeQuicker(t *testing.T) {
	s := newScenario(t, bloom, slow(3*time.Second))
	s.blocks(4000)
	s.run(2 * time.Minute)
	require.InDelta(t, 3.3, s.node.status().TimeLeft.Hours(), 0.4)
	s.wantNotice("--mode compact goes as fast as your link")
}
