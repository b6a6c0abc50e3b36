package node

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
)

const outpointSize = chainhash.HashSize + 4

// walletDataSent is what a step is about to show peers of the wallet.
type walletDataSent struct {
	filters   []scan.SentFilter
	outpoints int
}

func sentByStep(out *scan.Output) walletDataSent {
	d := walletDataSent{filters: out.SentFilters}
	for _, send := range out.Sends {
		for _, msg := range send.Msgs {
			if add, ok := msg.(*wire.MsgFilterAdd); ok && len(add.Data) == outpointSize {
				d.outpoints++
			}
		}
	}
	return d
}

func (d walletDataSent) empty() bool { return len(d.filters) == 0 && d.outpoints == 0 }

// addToPrivacyLog enters d in the privacy log, and adds to b what is to be stored.
func (s *State) addToPrivacyLog(b *store.Batch, d walletDataSent) error {
	if d.empty() {
		return nil
	}
	if s.logPrivacyElsewhere != nil {
		return s.logPrivacyElsewhere(d)
	}
	for _, sent := range d.filters {
		s.Privacy.Gave(sent.Part, sent.Parts, sent.Load)
		if !sent.To.Named {
			s.Privacy.GaveToStranger(sent.To.Identity)
		}
	}
	for range d.outpoints {
		s.Privacy.GaveOutpoint()
	}
	return s.Privacy.Flush(b.Notes)
}

// OpenScratch opens another node in dir, for a trial sync of this one's wallets. It
// uses this node's BIP37 tweak, and what it shows peers counts in this node's privacy log.
func (n *Node) OpenScratch(dir string) (*Node, error) {
	tweak, err := Read(n, func(s *State) (uint32, error) { return s.Scanner.Tweak(s.tweak), nil })
	if err != nil {
		return nil, err
	}
	cfg := n.Config
	cfg.Dir = dir
	scratch, err := Open(cfg)
	if err != nil {
		return nil, err
	}
	scratch.shared.tweak = tweak
	scratch.shared.logPrivacyElsewhere = func(d walletDataSent) error {
		return n.UpdateLazily(func(s *State, b *store.Batch) error { return s.addToPrivacyLog(b, d) })
	}
	return scratch, nil
}
