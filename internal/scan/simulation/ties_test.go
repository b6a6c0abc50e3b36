package simulation

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
)

func TestTieWithAPeerThatKeepsItsBlockBackGoesToAnUnreliableOne(t *testing.T) {
	for _, cfg := range []scan.Config{bloom, compact, full} {
		t.Run(string(cfg.Mode), func(t *testing.T) {
			s := newScenario(t, cfg, honest, honest)
			liar := s.peers[0]
			flaky := s.peers[1]
			s.blocks(10)
			s.makeUnreliable(flaky)
			s.sync()
			flaky.latency = time.Second
			parent := s.tree.Tip()
			s.block(s.payment())
			rival := s.mineBlock(parent, nil)
			liar.liar = true
			s.tamper = func(from *peer, msg wire.Message) wire.Message {
				if from != liar || msg.Command() == wire.CmdPong {
					return msg
				}
				if msg.Command() == wire.CmdHeaders {
					return &wire.MsgHeaders{Headers: []*wire.BlockHeader{&rival.Msg.Header}}
				}
				return nil
			}
			s.announce(liar, rival)
			s.sync()
		})
	}
}
