package scan

import (
	"cmp"
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
)

// Output is the result of a step. Handle it in this order, and stop for good if
// storing fails: store it with [Scanner.State] in one write, give the notices,
// drop and send, announce.
type Output struct {
	Height, Scanned int32
	Pages           map[int32][]byte // of headers
	Wallet          ledger.Changes
	Filters         map[int32][]byte // compact filters to keep
	Sampled         []SampledBlock

	Notices []string // for the user, once each
	Drops   []Drop
	Sends   []Send
	Given   []Given // the BIP37 filters among Sends

	Reorg  *Reorg
	NewTip bool // the scan reached a tip that was not announced before
}

// Pressing reports whether the output must be stored at once. If not, it holds only
// progress that can be made again.
func (o *Output) Pressing() bool {
	return o.NewTip || o.Reorg != nil || len(o.Pages)+len(o.Notices) > 0 || !o.Wallet.Empty()
}

// A Send is messages for one peer, in order.
type Send struct {
	Peer PeerID
	Msgs []wire.Message
}

// A Reorg says that announced blocks above Fork are no longer on the best chain.
type Reorg struct{ Fork int32 }

// These come from the parts.
type (
	// A Drop ends a connection.
	Drop = roster.Drop
	// Given is a BIP37 filter on its way to a peer.
	Given = bip37.Given
	// Stats counts the work done since the scanner started.
	Stats = source.Stats
)

const privacyNotice = "a BIP37 filter is about to go to a peer that you did not name. It lets that peer tell which addresses are yours, " +
	"and so your balance and payments, and link them to your IP address. --mode compact shows peers no address " +
	"(add --mempool all to hear of pending payments), and `spvnode privacy` tells what has gone out"

func (s *Scanner) output() (Output, error) {
	s.clerk.follow()
	shape, err := s.merkle.Plan()
	if s.chain.Err() != nil {
		err = fmt.Errorf("reading headers: %w", s.chain.Err())
	}
	if s.clerk.fail(cmp.Or(err, s.ledger.Err())); s.clerk.err != nil {
		return Output{}, s.clerk.err
	}
	out := Output{
		Height: s.chain.Height(), Scanned: s.Scanned(""), Wallet: s.ledger.Changes(), Filters: s.filters.TakeNew(),
		Sampled: s.samples.got, Drops: s.drops, Given: s.merkle.TakeGiven(), Reorg: s.reorg,
	}
	s.samples.got, s.drops, s.reorg = nil, nil, nil
	for _, given := range out.Given {
		if s.state.Plan = &shape; !given.Named && !s.state.Warned {
			s.state.Warned = true
			s.peers.Notices.Add(privacyNotice)
		}
	}
	if s.planner.Used != 0 && s.cfg.Mode != "" {
		s.state.Mode = s.cfg.Mode
		if s.cfg.Mode == Auto {
			s.state.Mode = map[coverage.Method]Mode{coverage.Merkle: Bloom, coverage.Filter: Compact, coverage.Whole: Full}[s.planner.Used]
		}
	}
	if s.Synced("") && s.state.Announced != out.Height {
		s.state.Announced, out.NewTip = out.Height, true
	}
	s.remark()
	for _, p := range s.peers.Peers() {
		if msgs := p.TakeOutbox(); len(msgs) > 0 {
			out.Sends = append(out.Sends, Send{p.ID, msgs})
		}
	}
	out.Notices, out.Pages = s.peers.Notices.Take(), s.chain.Flush()
	return out, nil
}
