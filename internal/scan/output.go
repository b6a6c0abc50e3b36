package scan

import (
	"fmt"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
)

// Output is the result of a step. Handle it in this order, and stop for good if
// storing fails: store it with [Scanner.State] in one write, give the notices,
// drop and send, announce.
type Output struct {
	Height, Scanned int32
	Pages           map[int32][]byte // of headers
	Wallet          ledger.Changes
	Filters         map[int32][]byte // compact filters to keep

	Notices []string // for the user, once each
	Drops   []Drop
	Sends   []Send
	Given   []Given // the BIP37 filters among Sends

	Reorg  *Reorg
	NewTip bool // the scan reached a tip that was not announced before
}

// A Send is messages for one peer, in order.
type Send struct {
	Peer PeerID
	Msgs []wire.Message
}

// A Drop ends a connection, and leaves the address alone for Pause.
type Drop struct {
	Peer  PeerID
	Pause time.Duration
	Ban   bool
}

// Given is one of a wallet's filters on its way to a peer.
type Given struct {
	Filter, Of int
	Load       *wire.MsgFilterLoad
}

// A Reorg says that announced blocks above Fork are no longer on the best chain.
type Reorg struct{ Fork int32 }

// A Fault is a peer's proven misconduct.
type Fault struct {
	Peer, Evidence string
}

// Stats counts the work done since the scanner started.
type Stats struct {
	MerkleBlocks, CompactFilters, WholeBlocks int64
	FilterLoads, FilterAdds                   int64

	// FalsePositives are transactions (bloom) or blocks (compact) that matched
	// by chance. FollowOns are the further matches caused by spends of their
	// outputs, and Unjustified those that no honest peer would have made.
	FalsePositives, FollowOns, Unjustified int64

	// Exposure is the sum, over transactions (bloom) or blocks (compact) that
	// were tested, of the chance that one trial matches.
	Exposure float64

	// Transactions counts those of whole blocks, and Trials estimates how many
	// BIP37 trials they make.
	Transactions, Trials int64
}

// maxNotices bounds the memory spent on not repeating ourselves.
const maxNotices = 1024

// notice tells the user something, unless it was told already.
func (s *Scanner) notice(text string) {
	if s.told[text] {
		return
	}
	if len(s.told) >= maxNotices {
		clear(s.told)
	}
	s.told[text] = true
	s.out.Notices = append(s.out.Notices, text)
}

func (s *Scanner) output() (Output, error) {
	if err := s.chain.Err(); err != nil {
		s.fail(fmt.Errorf("reading headers: %w", err))
	}
	if s.fail(s.wallet.Err()); s.err != nil {
		return Output{}, s.err
	}
	out := s.out
	s.out = Output{}
	out.Height, out.Scanned = s.chain.Height(), s.scanned
	out.Wallet = s.wallet.Changes()
	if s.Synced() && s.state.Announced != s.scanned {
		s.state.Announced, out.NewTip = s.scanned, true
	}
	for _, p := range s.peers {
		if len(p.outbox) > 0 {
			out.Sends = append(out.Sends, Send{p.ID, p.outbox})
			p.outbox = nil
		}
	}
	out.Pages = s.chain.Flush()
	return out, nil
}
