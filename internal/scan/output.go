package scan

import (
	"cmp"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
)

// Output is the result of a step. Handle it in this order, and stop for good if
// storing fails: store it with [Scanner.State] in one write, give the notices,
// drop and send, announce.
type Output struct {
	Height  int32
	Scanned int32
	Pages   map[int32][]byte // of headers
	Wallet  ledger.Changes
	Filters map[int32][]byte // compact filters to keep
	Sampled []SampledBlock

	Notices     []string // for the user, once each
	Strangers   Strangers
	Drops       []Drop
	Sends       []Send
	SentFilters []SentFilter // the wallet's BIP37 filters among Sends

	Reorg  *Reorg
	NewTip bool // the scan reached a tip that was not announced before
}

// MustStore reports whether the output must be stored at once. If not, it holds only
// progress that can be made again.
func (o *Output) MustStore() bool {
	return o.NewTip || o.Reorg != nil || len(o.Pages) > 0 || len(o.Notices) > 0 || !o.Wallet.Empty()
}

// A Send is messages for one peer, in order.
type Send struct {
	Peer PeerID
	Msgs []wire.Message
}

// A Drop ends a connection, and leaves its address alone for Pause.
type Drop struct {
	Peer  PeerID
	Pause time.Duration
	Ban   bool
}

// A Reorg says that announced blocks above Fork are no longer on the best chain.
type Reorg struct{ Fork int32 }

func (s *Scanner) takeOutput(w work) (Output, error) {
	if err := s.failure(); err != nil {
		return Output{}, err
	}
	out := s.next
	s.next = Output{}
	out.Height = s.chain.Height()
	out.Scanned = w.scanned
	out.Pages = s.chain.Flush()
	out.Wallet = s.ledger.Changes()
	out.Filters = s.dispatcher.filterCache.TakeNew()
	out.Sampled = s.samples.take()
	out.Strangers = s.strangers.wanted
	out.SentFilters = s.dispatcher.merkle.TakeSent()
	for _, p := range s.peers.All() {
		if msgs := p.TakeOutbox(); len(msgs) > 0 {
			out.Sends = append(out.Sends, Send{Peer: p.ID, Msgs: msgs})
		}
	}
	if s.stored.AnnouncedTip != out.Height && s.statusOf(w).Synced() {
		s.stored.AnnouncedTip = out.Height
		out.NewTip = true
	}
	s.recordFirstSyncs()
	s.recordSentFilters(out.SentFilters)
	s.recordMode()
	out.Notices = s.peers.Notices.Take()
	return out, nil
}

// failure returns the error that ends the scan, if there is one.
func (s *Scanner) failure() error {
	if err := s.chain.Err(); err != nil {
		s.applier.fail(fmt.Errorf("reading headers: %w", err))
	}
	_, filterErr := s.dispatcher.merkle.Plan()
	s.applier.fail(cmp.Or(filterErr, s.ledger.Err()))
	return s.applier.err
}

const privacyNotice = "a BIP37 filter is about to go to a peer that you did not name. " +
	"It lets that peer tell which addresses are yours, and so your balance and payments, " +
	"and link them to your IP address. --mode compact shows peers no address " +
	"(add --mempool all to hear of pending payments), and `spvnode privacy` tells what has gone out"

// recordSentFilters stores their shape, so that later ones have the same.
func (s *Scanner) recordSentFilters(sent []SentFilter) {
	for _, filter := range sent {
		shape, _ := s.dispatcher.merkle.Plan()
		s.stored.Plan = &shape
		if !filter.To.Named && !s.stored.Warned {
			s.stored.Warned = true
			s.peers.Notices.Add(privacyNotice)
		}
	}
}

// recordFirstSyncs notes the wallets that are synced for the first time.
func (s *Scanner) recordFirstSyncs() {
	tip := s.chain.Height()
	for _, g := range s.groups.All() {
		reachesTip := g.From > tip || g.Runs.At(tip).Searched() // spares most steps the status
		if g.SyncedAbove == 0 && reachesTip && s.SyncStatus(g.Wallet).Synced() {
			g.SyncedAbove = tip + 1
		}
	}
}

func (s *Scanner) recordMode() {
	method := s.dispatcher.usedMethod
	if method == 0 || !s.cfg.online() {
		return
	}
	s.stored.Mode = s.cfg.Mode
	if s.cfg.Mode == Auto {
		s.stored.Mode = modeByMethod[method]
	}
}
