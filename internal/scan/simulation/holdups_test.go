package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

func TestEarlierBirthdayTakesOnACoinThatAnotherWalletFound(t *testing.T) {
	for _, cfg := range []scan.Config{bloom, compact, full} {
		t.Run(string(cfg.Mode), func(t *testing.T) {
			s := newScenario(t, cfg, faulty(simnet.Faults{Trickle: 8 * time.Millisecond}))
			s.peers[0].liar = false
			s.watchInstead(&watch{account: accounts()[4], wallet: "w", gap: 1, height: 20})
			s.block(s.sweep(s.paidAmong(10, 3000)))
			s.sync()
			older := &watch{account: accounts()[4], wallet: "older", gap: 1}
			s.watch(older)
			s.await("the coin", time.Minute, func() bool { return len(statementOf(s.node.view("older")).coins) == 1 })
			s.watch(&watch{account: accounts()[4], wallet: "w", gap: 1, height: 5})
			if cfg.Mode != scan.Compact { // or else it goes on to find the spend
				s.unwatch(older)
			}
			s.sync()
		})
	}
}

func TestFilterHashesOfADistantPeerAreWaitedFor(t *testing.T) {
	s := newScenario(t, compact, honest)
	s.peers[0].latency = 4 * time.Second
	s.paidAmong(10, 5)
	s.sync()
}

func TestDistantPeerExposesAFalseFilter(t *testing.T) {
	s := newScenario(t, compact, faulty(simnet.Faults{FalseFilterAt: 11}), honest)
	s.peers[1].latency = 3600 * time.Millisecond
	s.paidAmong(10, 5)
	s.sync()
}

// refuseMerkleBlocks has a peer answer every request for a merkle block with notfound.
func (s *scenario) refuseMerkleBlocks(p *peer) *peer {
	p.liar = true
	s.tamper = func(from *peer, msg wire.Message) wire.Message {
		if block, ok := msg.(*wire.MsgMerkleBlock); ok && from == p {
			return notFound(block)
		}
		return msg
	}
	return p
}

func TestPeerThatServesNothingIsNotWaitedForEver(t *testing.T) {
	tactics := map[string]func(*scenario, *peer) (eachStep func()){
		"it is slow to say so": func(_ *scenario, p *peer) func() {
			return func() {
				if c := p.conn; c != nil && c.heard {
					p.latency = 3300 * time.Millisecond
				}
			}
		},
		"it shows a header now and then": func(s *scenario, p *peer) func() {
			s.connectBehind(p, 20)
			next := s.now
			return func() {
				if s.now.After(next) {
					p.catchUp(s.tree.Blocks()[:p.adopted+1])
					next = s.now.Add(3 * time.Second)
				}
			}
		},
		"it hangs up once it has said so": func(s *scenario, p *peer) func() {
			refused := false
			return func() {
				if c := p.conn; c != nil && len(c.inbound) > 0 {
					if _, ok := c.inbound[0].msg.(*wire.MsgNotFound); ok {
						refused = true
					}
				} else if refused {
					s.disconnect(p)
					refused = false
				}
			}
		},
	}
	for name, tactic := range tactics {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, bloom, honest, honest)
			s.paidAmong(300, 5)
			eachStep := tactic(s, s.refuseMerkleBlocks(s.peers[0]))
			s.await("the sync to end", time.Minute, func() bool {
				eachStep()
				return s.finished()
			})
		})
	}
}

func TestAnswersBehindADoubtfulOneAreCapped(t *testing.T) {
	s := newScenario(t, bloom, faulty(simnet.Faults{FalseMatches: true}))
	s.block(simnet.Payment(s.randomHash(), []byte{0x51, 2, 0x4e, 0x73}, 0)) // 64 bytes, so only the block can tell
	bulk := append([]byte{txscript.OP_PUSHDATA4, 0, 0, 14, 0}, make([]byte, 14<<16)...)
	for range 40 {
		s.block(s.paymentTo(bulk))
	}
	s.tamper = func(_ *peer, msg wire.Message) wire.Message {
		if _, ok := msg.(*wire.MsgBlock); ok {
			return nil
		}
		return msg
	}
	s.run(5 * time.Second)
	s.wantNotice("more than we can hold")
}

func TestSyncOutlastsSecondPeersThatStallInTurn(t *testing.T) {
	staller := faulty(simnet.Faults{Stall: true})
	s := newScenario(t, bloom, honest, staller, staller)
	s.peers[2].awayUntil = s.now.Add(15 * time.Second)
	s.tamper = func(from *peer, msg wire.Message) wire.Message {
		if _, ok := msg.(*wire.MsgPong); ok && from.liar && from.config.Record.Messages[wire.CmdGetData] > 0 {
			return nil
		}
		return msg
	}
	s.paidAmong(10, 5)
	if took := s.sync(); took < timeout(&s.node.cfg) {
		t.Errorf("they held it up for only %v, which proves nothing", took)
	}
}

func TestWalletOfSeveralFiltersGetsOnOverShortConnections(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, faulty(simnet.Faults{Disconnect: true, After: 150}))
	s.watchRanged()
	s.paidAmong(200, 0)
	s.sync()
}

func TestLongJobAsksAPeerForNoBlockThatItHasPrunedSince(t *testing.T) {
	pruned := prunedCore
	pruned.MerkleBlockDelay = 100 * time.Millisecond
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, honest, pruned)
	s.watchRanged()
	s.paidAmong(300, 0)
	s.run(10 * time.Second)
	s.blocks(20)
	s.await("the sync to end", 10*time.Minute, s.finished)
}

func TestRescanBeforeTheHeadersLeavesADateUnplaced(t *testing.T) {
	s := newScenario(t, bloom, honest)
	s.mineEmpty(s.tree.Tip(), 60, blockSpacing)
	w := &watch{account: accounts()[0], wallet: "dated", gap: 1, height: never, date: s.tree.Tip().Msg.Header.Timestamp}
	s.watch(w)
	s.rescan(30)
	s.sync()
	if w.birthday == 0 {
		t.Error("the date was placed on a chain without headers")
	}
}

func TestWalletOfSeveralFiltersGetsOnOverConnectionsThatStall(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, faulty(simnet.Faults{Stall: true, After: 150}))
	s.watchRanged()
	s.paidAmong(200, 0)
	s.await("the sync to end", 30*time.Minute, s.finished)
}

func TestAnswersBehindABlockThatIsPassedOverBuyNoTime(t *testing.T) {
	s := newScenario(t, bloom, slow(4*time.Second), honest)
	s.paidAmong(20, 5)
	liar := s.peers[0]
	first := s.tree.Best()[1].Hash
	liar.liar = true
	s.await("the sync to end", 30*time.Minute, func() bool {
		for i := 0; liar.conn != nil && i < len(liar.conn.inbound); i++ {
			in := &liar.conn.inbound[i]
			if block, ok := in.msg.(*wire.MsgMerkleBlock); ok && block.Header.BlockHash() == first {
				in.msg = notFound(block)
				in.due = s.now
			}
		}
		return s.finished()
	})
}

func TestAnswersUnderSomeOfSeveralFiltersBuyNoTime(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, slow(500*time.Millisecond), honest)
	s.watchRanged()
	s.paidAmong(20, 5)
	liar := s.peers[0]
	first := s.tree.Best()[1].Hash
	asked := 0
	liar.liar = true
	s.tamper = func(from *peer, msg wire.Message) wire.Message {
		block, ok := msg.(*wire.MsgMerkleBlock)
		if !ok || from != liar {
			return msg
		}
		if block.Header.BlockHash() == first {
			asked++
		}
		if asked%2 == 0 { // under every other filter
			return notFound(block)
		}
		return msg
	}
	s.await("the sync to end", 30*time.Minute, func() bool {
		for i := 0; liar.conn != nil && i < len(liar.conn.inbound); i++ {
			if in := &liar.conn.inbound[i]; in.msg.Command() == wire.CmdNotFound {
				in.due = s.now
			}
		}
		return s.finished()
	})
}

func TestStallsWithGoodServiceBetweenThemAreNotInARow(t *testing.T) {
	s := newScenario(t, bloom, omitter, slow(10*time.Millisecond))
	second := s.peers[1]
	for range 2 {
		s.blocks(200)
		s.await("the second peer", 2*time.Minute, func() bool { return second.conn != nil })
		s.run(20 * time.Second)
		s.block()
		second.conn.inbound = nil
		second.conn.outbound = nil
		second.conn.noticedAt = s.now.Add(forever)
		s.await("the dead connection to be dropped", 2*time.Minute, func() bool { return second.conn == nil })
	}
	s.paidAmong(100, 0)
	s.await("the second peer", 2*time.Minute, func() bool { return second.conn != nil })
	s.sync()
}

// A peer that is heard by its filter hashes is given no chance to omit anything.
func TestSlowOmitterIsNamedOnlyIfItIsHeardByBIP37(t *testing.T) {
	for _, noFilters := range []bool{false, true} {
		slowOmitter := slow(200 * time.Millisecond)
		slowOmitter.NoCFilters = noFilters
		slowOmitter.Faults.OmitSome = true
		s := newScenario(t, auto, honest, slowOmitter)
		s.paidAmong(100, 1000)
		s.sync()
		if named := len(s.node.status().Faults) > 0; named != noFilters {
			t.Errorf("without compact filters: %t, named: %t", noFilters, named)
		}
	}
}

func TestPeerThatHangsUpBeforeItHasShownItsTipIsNotWaitedForEver(t *testing.T) {
	for name, announces := range map[string]bool{"with its headers": false, "after announcing more": true} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, bloom, honest, honest)
			s.paidAmong(10, 5)
			liar := s.peers[1]
			liar.liar = true
			liar.latency = time.Second
			s.holdBack(liar, 0, s.now.Add(forever))
			isPong := func(in packet) bool { return in.msg.Command() == wire.CmdPong }
			s.await("the sync to end", 3*time.Minute, func() bool {
				c := liar.conn
				if c == nil || !slices.ContainsFunc(c.inbound, isPong) {
					return s.finished()
				}
				for _, in := range c.inbound {
					s.noteMessage(liar, in)
					s.inject(liar, in.msg, sizeOf(in.msg))
				}
				if announces {
					s.inject(liar, inv(wire.InvTypeBlock, s.randomHash()), 61)
					s.step(false)
				}
				s.disconnect(liar)
				return s.finished()
			})
		})
	}
}
