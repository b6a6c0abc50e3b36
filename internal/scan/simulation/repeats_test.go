package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// A repetition is something that a peer can do on each new connection without getting the
// scan any further.
type repetition struct {
	name   string
	cfg    scan.Config
	blocks int
	begin  func(*scenario, *peer) (eachStep func())
}

var repetitions = []repetition{
	{name: "every merkle block but the first", cfg: bloom, blocks: 300, begin: withholdFirstBlock},
	{name: "those, and it hangs up", cfg: bloom, blocks: 300, begin: withholdFirstBlockAndHangUp},
	{name: "every whole block but the first", cfg: full, blocks: 300, begin: withholdFirstBlock},
	{name: "every filter but the first", cfg: compact, blocks: 300, begin: withholdFirstFilter},
	{name: "every filter but no block", cfg: compact, blocks: 300, begin: withholdFirstBlock},
	{name: "part of a block", cfg: full, blocks: 10, begin: hangUpInABlock},
	{name: "the same headers", cfg: bloom, blocks: wire.MaxBlockHeadersPerMsg + 10, begin: repeatHeaders},
}

// withholdFirstBlockAt keeps the given peers from sending block 1, whole or filtered.
func (s *scenario) withholdFirstBlockAt(peers ...*peer) {
	first := s.tree.Best()[1].Hash
	s.tamper = func(from *peer, msg wire.Message) wire.Message {
		if !slices.Contains(peers, from) {
			return msg
		}
		if block, ok := msg.(*wire.MsgMerkleBlock); ok && block.Header.BlockHash() == first {
			return nil
		}
		if block, ok := msg.(*wire.MsgBlock); ok && block.BlockHash() == first {
			return nil
		}
		return msg
	}
}

func withholdFirstBlock(s *scenario, p *peer) func() {
	s.withholdFirstBlockAt(p)
	return func() {}
}

func withholdFirstBlockAndHangUp(s *scenario, p *peer) func() {
	withholdFirstBlock(s, p)
	p.setFaults(simnet.Faults{Disconnect: true, After: 200})
	return func() {}
}

func withholdFirstFilter(s *scenario, p *peer) func() {
	first := s.tree.Best()[1].Hash
	s.tamper = func(from *peer, msg wire.Message) wire.Message {
		if filter, ok := msg.(*wire.MsgCFilter); ok && from == p && filter.BlockHash == first {
			return nil
		}
		return msg
	}
	return func() {}
}

func hangUpInABlock(s *scenario, p *peer) func() {
	begun := false
	s.tamper = func(from *peer, msg wire.Message) wire.Message {
		if _, ok := msg.(*wire.MsgBlock); ok && from == p {
			begun = true
			return nil
		}
		return msg
	}
	return func() {
		if begun && p.conn != nil {
			s.node.arriving(s.now, p.conn.id, 100_000)
			s.disconnect(p)
		}
		begun = false
	}
}

func repeatHeaders(s *scenario, p *peer) func() {
	batch := new(wire.MsgHeaders)
	for _, b := range s.tree.Best()[1 : wire.MaxBlockHeadersPerMsg+1] {
		batch.Headers = append(batch.Headers, &b.Msg.Header)
	}
	return func() {
		if p.conn != nil {
			s.inject(p, batch, sizeOf(batch))
			s.step(false)
			s.disconnect(p)
			p.dialAt = s.now.Add(10 * time.Second)
		}
	}
}

// start has the first of the peers do it.
func (r repetition) start(t *testing.T, peers ...simnet.Config) (s *scenario, eachStep func()) {
	s = newScenario(t, r.cfg, peers...)
	s.paidAmong(0, r.blocks)
	s.peers[0].liar = true
	return s, r.begin(s, s.peers[0])
}

func TestSyncTimesOutOnALonePeerThatRepeatsItself(t *testing.T) {
	for _, r := range repetitions {
		t.Run(r.name, func(t *testing.T) {
			s, eachStep := r.start(t, honest)
			s.await("the sync to time out", 5*time.Minute, func() bool {
				eachStep()
				return s.node.outcome() == scan.TimedOut
			})
		})
	}
}

// Each seems able to take over from the others, so the timeout stops while one is overdue.
func TestSyncTimesOutOnPeersThatStallInTurn(t *testing.T) {
	staller := faulty(simnet.Faults{Stall: true, After: 200})
	s := newScenario(t, bloom, staller, staller, staller)
	s.paidAmong(0, 300)
	s.withholdFirstBlockAt(s.peers...)
	s.await("the sync to time out", 10*time.Minute, func() bool {
		for i, p := range s.peers {
			// Each leaves before it is dropped, and so is back at once.
			if p.conn != nil && s.now.Sub(p.conn.since) > time.Duration(12+2*i)*time.Second {
				s.disconnect(p)
			}
		}
		return s.node.outcome() == scan.TimedOut
	})
}

// Each stranger answers about every block but the first, and hangs up.
func TestSyncTimesOutOnStrangersThatRepeatEachOther(t *testing.T) {
	s := newScenario(t, bloom, slices.Repeat([]simnet.Config{honest}, 60)...)
	s.paidAmong(0, 50)
	for _, p := range s.peers {
		p.liar = true
	}
	s.withholdFirstBlockAt(s.peers...)
	s.discover(bloom)
	s.stopDialling()
	start := s.now
	for _, p := range s.peers {
		s.connect(p)
		if s.runUntil(20*time.Second, func() bool { return s.node.outcome() == scan.TimedOut }) {
			return
		}
		if p.conn != nil {
			s.disconnect(p)
		}
	}
	t.Errorf("no timeout after %v at block %d", s.now.Sub(start), s.node.scanned(""))
}

func TestSyncEndsBesideAPeerThatRepeatsItself(t *testing.T) {
	for _, r := range repetitions {
		t.Run(r.name, func(t *testing.T) {
			s, eachStep := r.start(t, honest, honest)
			s.await("the sync to end", 5*time.Minute, func() bool {
				eachStep()
				return s.finished()
			})
		})
	}
}

// makeUnreliable has a peer hang up on three connections in a row.
func (s *scenario) makeUnreliable(p *peer) {
	for range 3 {
		s.await("a connection", time.Minute, func() bool { return p.conn != nil })
		s.disconnect(p)
	}
}

// No block is searched until the peer has answered under every filter.
func TestAnswersOfAPeerThatOnceKeptHangingUpAreProgress(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Bloom, Rate: manyFilters}, slow(time.Second))
	s.watchRanged()
	s.paidAmong(40, 0)
	p := s.peers[0]
	for range 3 {
		s.await("its headers", time.Minute, func() bool { return p.conn != nil && p.conn.heard })
		s.disconnect(p)
	}
	s.await("the sync to end", 20*time.Minute, func() bool { return s.finished() || s.node.outcome().Failed() })
	if !s.finished() {
		t.Errorf("it gave up: %s", s.node.stallReason())
	}
}
