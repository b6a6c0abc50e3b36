package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/gcs/builder"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// discover begins the run anew with peers that the node finds for itself.
func (s *scenario) discover(cfg scan.Config) {
	cfg.Rate = s.node.cfg.Rate
	s.start(cfg, s.peers...)
}

// forgeFilters has the liars serve another filter for every block.
func (s *scenario) forgeFilters(forge func(*simnet.Block) []byte, liars ...*peer) {
	for _, p := range liars {
		p.liar = true
		p.latency = time.Millisecond
	}
	s.tamper = func(from *peer, msg wire.Message) wire.Message {
		if !slices.Contains(liars, from) {
			return msg
		}
		switch msg := msg.(type) {
		case *wire.MsgCFilter:
			return wire.NewMsgCFilter(msg.FilterType, &msg.BlockHash, forge(s.tree.Block(msg.BlockHash)))
		case *wire.MsgCFHeaders:
			forged := *msg
			b := s.tree.Block(msg.StopHash)
			forged.FilterHashes = slices.Clone(msg.FilterHashes)
			for i := range slices.Backward(forged.FilterHashes) {
				forged.FilterHashes[i] = new(chainhash.DoubleHashH(forge(b)))
				b = b.Parent
			}
			return &forged
		}
		return msg
	}
}

// padded is a filter with an entry too many, which its block cannot disprove.
func padded(b *simnet.Block) []byte {
	return must(must(builder.BuildBasicFilter(b.Msg, [][]byte{{1, 2, 3}})).NBytes())
}

func emptied(*simnet.Block) []byte { return []byte{0} }

func (s *scenario) connectAll() {
	for _, p := range s.peers {
		s.connect(p)
	}
}

func TestFewerLiarsThanTheCrossCheckCannotOustAnHonestStranger(t *testing.T) {
	s := newScenario(t, compact, honest, honest, honest)
	s.discover(scan.Config{Mode: scan.Compact, CrossCheck: 3})
	s.forgeFilters(padded, s.peers[:2]...)
	s.paidAmong(10, 5)
	s.sync()
	s.wantNobodyDropped()
}

func TestPeerThatIsDroppedForItsFiltersCostsFewWholeBlocks(t *testing.T) {
	for name, forge := range map[string]func(*simnet.Block) []byte{"disproved": emptied, "outnumbered": padded} {
		t.Run(name, func(t *testing.T) {
			s := newScenario(t, compact, honest, honest, honest)
			s.discover(compact)
			s.forgeFilters(forge, s.peers[0])
			s.peers[0].latency = 300 * time.Millisecond // so that both of the others are heard with it
			s.run(5 * time.Second)
			s.paidAmong(1500, 5)
			s.sync()
			s.wantNotice("dropped peer peer0")
			if s.stats().WholeBlocks > 200 {
				t.Errorf("fetched %d whole blocks", s.stats().WholeBlocks)
			}
		})
	}
}

func TestNamedPeerWhoseFiltersDifferUnprovablyCostsBytesButNoPayment(t *testing.T) {
	s := newScenario(t, compact, honest, honest, honest)
	s.forgeFilters(padded, s.peers[0])
	s.paidAmong(300, 5)
	s.connectAll()
	s.sync()
	s.wantNotice("differ on compact filters")
	s.wantNobodyDropped()
}

func TestDissenterCannotSendASlowScanBackForEver(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Compact, CrossCheck: 1}, faulty(simnet.Faults{Trickle: 5 * time.Second}), honest)
	dissenter := s.peers[1]
	s.peers[0].liar = false
	dissenter.liar = true
	s.tick = time.Second
	s.paidAmong(500, 5)
	s.tamper = func(p *peer, msg wire.Message) wire.Message {
		headers, ok := msg.(*wire.MsgCFHeaders)
		if !ok || p != dissenter {
			return msg
		}
		forged := &wire.MsgCFHeaders{StopHash: headers.StopHash, FilterHashes: headers.FilterHashes[:1]}
		forged.PrevFilterHeader[0] = 1
		return forged
	}
	s.leave(dissenter, time.Minute)
	s.await("the sync to end", 4*time.Hour, s.finished)
}
