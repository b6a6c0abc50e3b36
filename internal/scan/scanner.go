package scan

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/pending"
	"github.com/spvnode/spvnode/internal/scan/roster"
)

// These come from the parts.
type (
	// A PeerID names one connection.
	PeerID = roster.ID
	// PeerInfo is what the handshake told of a peer.
	PeerInfo = roster.Info
	// A Fault is a peer's proven misconduct.
	Fault = roster.Fault
	// Delivery is what peers were seen to do with a transaction of ours.
	Delivery = pending.Delivery
)

// A Scanner keeps a ledger in step with the best chain of its peers. It is not
// safe for concurrent use.
type Scanner struct {
	Report // how the scan stands

	reorg      *Reorg
	drops      []Drop
	expiredAt  time.Time
	wasCovered bool             // after the last step
	waiting    []chainhash.Hash // see isNewBlock
	answers    int64            // about blocks, as of the last step
}

// New resumes from a stored [Scanner.State], which is nil at first. scanned is
// needed only to read the state of release 0.1.0. The caller may go on reading the
// chain and the ledger, and change what is watched: the next step follows.
func New(cfg Config, c *chain.Chain, l *ledger.Ledger, scanned int32, stored []byte, now time.Time) (*Scanner, error) {
	st, err := decodeState(stored, scanned, l)
	if err != nil {
		return nil, err
	}
	s := &Scanner{Report: Report{parts: assemble(cfg, c, l, st, now), progressAt: now}}
	s.cohorts.Clear(coverage.Above(c.Height())) // a repair may have lost headers
	s.planner.Withheld = func(p *roster.Peer, method coverage.Method) bool {
		return s.seals.Owes(p) || method == coverage.Merkle && s.takesMempool() && s.mempool.Claims(p, s.situation())
	}
	s.policy = st.Policy
	return s, nil
}

// Clock reports the time. After a jump, no tip counts until a peer confirms it.
func (s *Scanner) Clock(now time.Time) {
	if jump := s.peers.SetClock(now); jump > 0 {
		s.progressAt = now
		s.headers.Lapse(jump)
	}
}

// Connected reports a finished handshake.
func (s *Scanner) Connected(now time.Time, info PeerInfo) {
	s.Clock(now)
	p := s.peers.Connect(info)
	s.headers.Connect(p)
	s.mempool.Connect(p)
}

// Named replaces [Config.Named], once two names prove to be one peer.
func (s *Scanner) Named(addrs []string) { s.peers.Named = addrs }

// Failed reports an attempt to reach a peer that came to nothing.
func (s *Scanner) Failed(now time.Time, addr string, cause error) {
	s.Clock(now)
	s.peers.Failed(addr, cause)
}

// Disconnected reports the end of a connection.
func (s *Scanner) Disconnected(now time.Time, id PeerID, cause error) {
	s.Clock(now)
	s.collect() // what it has answered in full still counts
	if p := s.peers.Peer(id); p != nil {
		s.peers.Disconnect(p, cause, s.merkle.Owes(p) || s.mempool.Awaits(p))
		s.lose(p)
	}
}

// lose takes back the work of a peer that has gone. The time that it wasted does
// not count against others that can do that work.
func (s *Scanner) lose(p *roster.Peer) {
	s.release(p)
	if p.LetDown() && s.peers.Any(func(other *roster.Peer) bool { return other.IsReady() && !other.Overdue() && s.diagnose().suits(other) }) {
		s.progressAt = s.peers.Now()
	}
}

// HangUp reports that every connection has been closed for good. What was missing
// while the peers were there stays missing.
func (s *Scanner) HangUp() {
	s.collect()
	s.review()
	for _, p := range s.peers.Peers() {
		s.peers.Disconnect(p, nil, false)
		s.release(p)
	}
	s.cfg = Config{}
}

// Arriving reports that size more bytes of a long message have come from a peer.
func (s *Scanner) Arriving(now time.Time, id PeerID, size int) {
	s.Clock(now)
	if p := s.peers.Peer(id); p != nil && p.Arriving(size) {
		s.progressAt = now
	}
}

// AskAhead may be given a message just before [Scanner.Received]. For full batches
// of headers it returns the request for the next, to send at once.
func (s *Scanner) AskAhead(id PeerID, msg wire.Message) (request []wire.Message) {
	if batch, ok := msg.(*wire.MsgHeaders); ok {
		if p := s.peers.Peer(id); p != nil && s.headers.AskAhead(p, batch) {
			return p.TakeOutbox()
		}
	}
	return nil
}

// Received takes a message of size bytes from a peer.
func (s *Scanner) Received(now time.Time, id PeerID, msg wire.Message, size int) {
	s.Clock(now)
	p := s.peers.Peer(id)
	if p == nil {
		return
	}
	if filter, ok := msg.(*wire.MsgFeeFilter); ok {
		p.FeeFilter = filter.MinFee
	}
	effect := s.headers.Receive(p, msg)
	if effect.Reorg {
		s.reorganise(effect.Fork)
	}
	relayed, progress := s.mempool.Receive(p, msg)
	// A transaction can be an answer to several at once.
	ours, answer := s.broadcasts.Receive(p, msg), s.answer(p, msg, size)
	if !effect.Used && !relayed && !ours && !answer {
		p.Junk(size)
	}
	if effect.Progress || progress || answer && s.isNewBlock(msg) {
		s.progressAt = now
	}
}

// isNewBlock reports whether msg is a block that has not come since anything was
// last searched. Such a one is progress, though it may have long to wait for its
// turn. One that comes again is not: a peer can have work begun anew without end.
func (s *Scanner) isNewBlock(msg wire.Message) bool {
	block, ok := msg.(*wire.MsgBlock)
	if !ok || slices.Contains(s.waiting, block.Header.MerkleRoot) {
		return false
	}
	s.waiting = append(s.waiting, block.Header.MerkleRoot)
	return true
}

func (s *Scanner) reorganise(fork int32) {
	s.clerk.rewind(fork)
	if s.chain.BelowCheckpoint(fork) { // the first headers after a base may have borne any date
		s.ledger.Unplace()
	}
	s.samples.reset()
	s.mempool.Reopen()
	s.state.Confirmed = min(s.state.Confirmed, fork)
	if s.state.Announced > fork {
		s.reorg, s.state.Announced = &Reorg{fork}, fork
	}
}

// Step acts on what was reported since the last step, and on the time. Call it
// after each batch of reports and at least once a second. An error is final.
func (s *Scanner) Step(now time.Time) (Output, error) {
	s.Clock(now)
	s.peers.CheckDeadlines()
	s.makeRoom()
	for again := true; again && s.clerk.err == nil; again = s.peers.Any((*roster.Peer).Leaving) {
		s.placeDates()
		s.collect()
		for p, drop := s.peers.TakeLeaving(); p != nil; p, drop = s.peers.TakeLeaving() {
			s.lose(p)
			s.drops = append(s.drops, drop)
		}
		s.review()
		s.cohorts.Merge(s.policy, s.chain.Height(), s.planner.InUse)
		if len(s.peers.Peers()) > 0 {
			s.request()
		}
	}
	covered := s.covered(s.cohorts.All())
	// A late peer gets the whole timeout, but not one that keeps coming and going.
	if s.wasCovered && !covered && s.peers.Any((*roster.Peer).Reliable) {
		s.progressAt = now
	}
	s.wasCovered = covered
	return s.output()
}

// collect enters all that sources have found, and what follows from it.
func (s *Scanner) collect() {
	s.clerk.follow()
	for f := range s.findings {
		if s.clerk.enter(f, s.policy); f.Searched.Len() > 0 {
			s.progressAt, s.waiting = s.peers.Now(), s.waiting[:0]
		}
		if s.cfg.Mode == Full {
			s.samples.offer(f, s.chain.Height())
		}
	}
	s.clerk.strike()
	if s.clerk.takeShifted() {
		s.mempool.Reopen()
	}
	if answers := s.stats.MerkleBlocks + s.stats.CompactFilters + s.stats.WholeBlocks; answers > s.answers {
		// A peer that keeps failing can give the same answers without end.
		if s.answers = answers; s.peers.Any((*roster.Peer).Reliable) {
			s.progressAt = s.peers.Now()
		}
	}
}

func (s *Scanner) request() {
	s.headers.Request(s.need())
	for _, p := range s.peers.Peers() {
		if p.IsReady() && s.planner.MethodsOf(p).Has(coverage.Filter) && s.seals.Hear(p, s.policy) {
			s.progressAt = s.peers.Now()
		}
	}
	if s.watching() {
		s.planner.Assign(s.policy, s.chain.Base(), s.chain.Height())
	}
	for _, src := range s.sources {
		src.Request()
	}
	s.samples.request()
	situation := s.situation()
	if situation.AllSynced && s.peers.Now().Sub(s.expiredAt) > time.Hour {
		s.expiredAt = s.peers.Now()
		s.ledger.Expire(s.expiredAt)
	}
	if s.takesMempool() {
		s.mempool.Request(situation)
	}
	s.broadcasts.Request(situation.AllSynced)
}

// placeDates gives birthdays their heights. A peer that is far behind would put a
// date much too low.
func (s *Scanner) placeDates() {
	if _, resolved := s.ledger.Birthday(); !resolved && (s.heard || s.peers.Any((*roster.Peer).IsReady) && !s.chain.Stale(s.peers.Now())) {
		s.clerk.fail(s.ledger.Resolve(s.HeightAt))
	}
}

// makeRoom drops the discovered peers that cannot help a scan that is stuck.
func (s *Scanner) makeRoom() {
	if len(s.peers.Named) > 0 || s.Idle() < 3*s.peers.Patience() {
		return
	}
	for _, p := range s.peers.Peers() {
		switch {
		case !p.IsReady() || p.Missing():
		case s.Shortfall() != "" && s.Idle() > 10*s.peers.Patience(): // a sync has ended by then
			p.Dismiss("its chain is below the minimum chain work")
		case s.Scanned("") < s.chain.Height():
			if reason := s.diagnose().lack(p).text; reason != "" {
				p.Dismiss("it " + reason)
			}
		}
	}
}

// Refresh has the peers asked for their tips and mempools again, so that
// [Report.Done] is true only once they have answered.
func (s *Scanner) Refresh() {
	s.heard, s.progressAt = false, s.peers.Now()
	s.headers.Refresh()
	s.mempool.Refresh()
}

// Behind reports that stored headers may have been lost.
func (s *Scanner) Behind() { s.state.Confirmed = unconfirmed }

// Broadcast enters a signed transaction in the ledger as pending. It is stored
// by the next step, and announced until it is mined or ruled out.
func (s *Scanner) Broadcast(now time.Time, tx *wire.MsgTx) error {
	s.Clock(now)
	if err := pending.Check(s.clerk, tx); err != nil {
		return err
	}
	s.broadcasts.Restart(s.ledger.Submit(tx, s.chain.Height(), now).ID)
	return nil
}

// Abandon stops broadcasting an unconfirmed transaction and forgets it.
func (s *Scanner) Abandon(id chainhash.Hash) {
	s.ledger.Forget(id)
	s.broadcasts.Restart(id)
}

// Sample has blocks fetched with their witnesses, for [Output.Sampled].
func (s *Scanner) Sample(heights ...int32) { s.samples.want(heights, s.chain.Height()) }
