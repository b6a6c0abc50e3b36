package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// countReceivers returns how many peers have been sent a kind of message.
func (s *scenario) countReceivers(command string) int {
	count := 0
	for _, p := range s.peers {
		if p.config.Record.Messages[command] > 0 {
			count++
		}
	}
	return count
}

// awaitMempoolRequest returns the first peer that a request for its mempool is on its way to.
func (s *scenario) awaitMempoolRequest() *peer {
	isRequest := func(out packet) bool { return out.msg.Command() == wire.CmdMemPool }
	isAsked := func(p *peer) bool { return p.conn != nil && slices.ContainsFunc(p.conn.outbound, isRequest) }
	s.await("a request for a mempool", time.Minute, func() bool { return slices.ContainsFunc(s.peers, isAsked) })
	return s.peers[slices.IndexFunc(s.peers, isAsked)]
}

func TestRefreshingShowsTheFilterToNoMoreStrangers(t *testing.T) {
	const connected = 4
	s := newScenario(t, bloom, slices.Repeat([]simnet.Config{honest}, 16)...)
	s.paidAmong(5, 5)
	s.discover(bloom)
	s.stopDialling()
	untried := s.peers
	replaceThoseGone := func() bool {
		for len(s.node.status().Peers) < connected && len(untried) > 0 {
			s.connect(untried[0])
			untried = untried[1:]
		}
		return false
	}
	for range 10 {
		s.runUntil(10*time.Second, replaceThoseGone)
		s.node.refresh()
	}
	s.sync()
	if shown := s.countReceivers(wire.CmdFilterLoad); shown != connected {
		t.Errorf("%d strangers were shown the filter, though the first %d kept serving", shown, connected)
	}
}

// wholeMempoolSettings have one peer asked for its whole mempool.
var wholeMempoolSettings = map[string]scan.Config{
	"every transaction is taken": {Mode: scan.Compact, Mempool: scan.AllMempool},
	"no filter holds the wallet": {Mode: scan.Bloom, Rate: manyFilters},
}

func TestWholeMempoolIsAskedOfAnotherPeerIfTheFirstFails(t *testing.T) {
	failures := map[string]func(*scenario, *peer){
		"it hangs up": func(s *scenario, p *peer) { s.leave(p, forever) },
		"its connection dies": func(s *scenario, p *peer) {
			p.conn.inbound = nil
			p.conn.outbound = nil
			p.conn.noticedAt = s.now.Add(forever)
			p.awayUntil = s.now.Add(forever)
		},
	}
	for setting, cfg := range wholeMempoolSettings {
		for failure, fail := range failures {
			t.Run(setting+", and "+failure, func(t *testing.T) {
				s := newScenario(t, cfg, honest, honest)
				s.watchRanged()
				s.blocks(5)
				s.relay(s.payment())
				fail(s, s.awaitMempoolRequest())
				s.sync()
				if s.unconfirmed() != 1000 {
					t.Error("the sync ended without the pending payment")
				}
			})
		}
	}
}

func TestWholeMempoolIsAskedOfAPeerThatCatchesUp(t *testing.T) {
	s := newScenario(t, scan.Config{Mode: scan.Compact, Mempool: scan.AllMempool}, honest, compactOnly)
	s.blocks(5)
	listsMempool := s.peers[0]
	s.holdBack(listsMempool, 4, s.now.Add(20*time.Second))
	s.relay(s.payment())
	s.await("the pending payment", time.Minute, func() bool { return s.unconfirmed() == 1000 })
}

func TestNewBlocksCostNoFurtherWholeMempool(t *testing.T) {
	for setting, cfg := range wholeMempoolSettings {
		t.Run(setting, func(t *testing.T) {
			s := newScenario(t, cfg, honest, honest, honest)
			s.watchRanged()
			s.blocks(5)
			s.connectAll()
			asked := s.awaitMempoolRequest()
			s.sync()
			asked.latency = 2 * time.Second // so that it is the last to show each block
			for range 3 {
				s.block()
				s.run(20 * time.Second)
			}
			if got := s.countReceivers(wire.CmdMemPool); got != 1 {
				t.Errorf("%d peers were asked", got)
			}
		})
	}
}
