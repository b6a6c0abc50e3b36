package scan

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// A second peer is waited for this long before blocks pass without it.
	connectGrace   = 10 * time.Second
	discoveryGrace = 30 * time.Second
	returnGrace    = 3 * time.Second // after it refused or hung up

	// A peer that is dropped is left alone this long.
	banPause   = 24 * time.Hour
	benchPause = 10 * time.Minute
	retryPause = 5 * time.Second

	// missPause is how long after a miss a peer is asked again.
	missPause = 500 * time.Millisecond

	// prunedDepth is how far below its tip a pruned peer can safely be asked.
	prunedDepth = 280

	maxAddresses = 1024
	maxFaults    = 64
	maxSent      = 50_000
)

type peer struct {
	PeerInfo
	outbox  []wire.Message
	verdict *verdict // set once it is to be dropped

	headers headerSync
	branch  chain.Branch

	// After it fails to serve a block, it is not asked above the ceiling for a moment.
	ceiling                int32
	missedAt, missingSince time.Time

	pace      pace
	owed      int // answers about blocks
	leftovers int // answers still to come for requests that were voided
	bodiesDue int // transactions that may follow its merkle blocks
	junk      allowance
	served    allowance
	relay     relay
	sent      map[uint32]struct{} // the shortID of each transaction that it has sent
}

type verdict struct {
	reason string
	pause  time.Duration
	ban    bool
}

// An address is what is remembered of a peer across its connections.
type address struct {
	awaitedUntil time.Time
	benchedUntil time.Time
	distrusted   bool      // its merkle blocks are not believed
	rollbacks    allowance // blocks scanned again for its dissent on filter headers
	barren       int       // connections in a row that ended with little done
	problem      string
}

func (p *peer) send(msgs ...wire.Message) { p.outbox = append(p.outbox, msgs...) }

func (p *peer) isCore() bool { return strings.Contains(p.UserAgent, "Satoshi") }

func (p *peer) offers(service wire.ServiceFlag) bool { return p.Services&service != 0 }

// noteSent remembers that p has sent tx, and returns it without the witness: we
// ask for none, and one can be stuffed to fill our memory.
func (p *peer) noteSent(tx *wire.MsgTx) *wire.MsgTx {
	if p.sent == nil || len(p.sent) >= maxSent {
		p.sent = make(map[uint32]struct{})
	}
	p.sent[shortID(tx.TxHash())] = struct{}{}
	if tx.HasWitness() {
		return wallet.WithoutWitness(tx)
	}
	return tx
}

func isReady(p *peer) bool     { return p.headers.ready && p.verdict == nil }
func isDismissed(p *peer) bool { return p.verdict != nil }

func (s *Scanner) anyPeer(is func(*peer) bool) bool { return slices.ContainsFunc(s.peers, is) }

func (s *Scanner) peer(id PeerID) *peer {
	for _, p := range s.peers {
		if p.ID == id {
			return p
		}
	}
	return nil
}

func (s *Scanner) address(addr string) *address {
	a := s.addresses[addr]
	if a == nil {
		if len(s.addresses) >= maxAddresses && len(s.cfg.Named) == 0 {
			clear(s.addresses)
		}
		a = new(address)
		s.addresses[addr] = a
	}
	return a
}

// span returns the heights of the blocks that p can be asked for.
func (s *Scanner) span(p *peer) (lowest, highest int32) {
	shared := s.chain.Shared(&p.branch)
	switch {
	case p.verdict != nil, !p.headers.ready && (!p.headers.more || len(s.cfg.Named) != 1):
		// Only where no other peer could show a better chain does the scan follow the headers.
		return never, 0
	case p.offers(wire.SFNodeNetwork):
		return 0, min(shared, p.ceiling)
	case p.offers(wire.SFNodeNetworkLimited):
		return max(shared, p.Height) - prunedDepth, min(shared, p.ceiling)
	}
	return never, 0
}

func (s *Scanner) has(p *peer, height int32) bool {
	lowest, highest := s.span(p)
	return lowest <= height && height <= highest
}

// Connected reports a finished handshake.
func (s *Scanner) Connected(now time.Time, info PeerInfo) {
	s.setClock(now)
	p := &peer{PeerInfo: info, ceiling: never}
	p.headers.wantedAt = now
	p.send(wire.NewMsgSendHeaders())
	s.peers = append(s.peers, p)
	s.regrouped = true
}

// Named replaces [Config.Named], once two names prove to be one peer.
func (s *Scanner) Named(addrs []string) { s.cfg.Named = addrs }

// Failed reports an attempt to reach a peer that came to nothing.
func (s *Scanner) Failed(now time.Time, addr string, cause error) {
	s.setClock(now)
	a := s.address(addr)
	if a.awaitedUntil.IsZero() {
		a.awaitedUntil = now.Add(returnGrace)
	}
	if !now.Before(a.benchedUntil) {
		a.problem = cause.Error()
	}
}

// Disconnected reports the end of a connection.
func (s *Scanner) Disconnected(now time.Time, id PeerID, cause error) {
	s.setClock(now)
	p := s.peer(id)
	if p == nil || p.verdict != nil {
		return
	}
	a := s.address(p.Addr)
	if a.barren++; p.pace.answers >= trickleAnswers || p.headers.ready && p.owed == 0 {
		a.barren = 0
	}
	// Waiting for a peer that keeps hanging up would hold the others back.
	if a.barren >= 3 && s.replaceable(p) {
		s.dismiss(p, "it keeps hanging up")
		return
	}
	a.problem, a.awaitedUntil = fmt.Sprint(cause), now.Add(returnGrace)
	if p.owed > 0 && p.isCore() {
		a.problem += " (Bitcoin Core hangs up on requests for blocks once it reaches its -maxuploadtarget)"
	}
	s.remove(p)
}

// replaceable reports whether the scan can go on without p.
func (s *Scanner) replaceable(p *peer) bool { return s.standIns(p) >= s.leastQuorum() }

// standIns counts the other peers that could do p's work.
func (s *Scanner) standIns(p *peer) (n int) {
	anyWillDo := !p.headers.ready || s.scanned == s.chain.Height()
	for _, other := range s.peers {
		if other != p && other.verdict == nil &&
			(anyWillDo || s.has(other, s.scanned+1) && (s.fit(other) || s.cfg.Mode == Auto && other.offers(wire.SFNodeCF))) {
			n++
		}
	}
	return n
}

// dismiss drops a peer that is of no use, though nothing is proven against it.
func (s *Scanner) dismiss(p *peer, reason string) {
	if p.verdict != nil {
		return
	}
	p.verdict = &verdict{reason: reason, pause: retryPause}
	if s.replaceable(p) {
		p.verdict.pause, s.outpaced = benchPause, s.outpaced || p.headers.ready
	}
}

// convict drops a peer for proven misconduct.
func (s *Scanner) convict(p *peer, evidence string) {
	if p.verdict != nil && p.verdict.ban {
		return
	}
	p.verdict = &verdict{reason: evidence, pause: banPause, ban: true}
	s.discredit(p, evidence)
	if s.peer(p.ID) == nil { // it hung up first
		s.drop(p)
	}
}

// discredit names a peer with the evidence, and voids what only it vouched for.
func (s *Scanner) discredit(p *peer, evidence string) {
	s.address(p.Addr).distrusted = true
	if len(s.faults) == maxFaults {
		s.faults = s.faults[1:]
	}
	s.faults = append(s.faults, Fault{p.Addr, evidence})
	s.rewind(s.state.Witnesses.strike(p.Addr) - 1)
	s.recheck, s.voided, s.regrouped = nil, true, true
}

func (s *Scanner) sweepPeers() {
	for s.anyPeer(isDismissed) {
		s.drop(s.peers[slices.IndexFunc(s.peers, isDismissed)])
	}
}

func (s *Scanner) drop(p *peer) {
	v, a := p.verdict, s.address(p.Addr)
	a.problem, a.awaitedUntil = v.reason, s.now
	if v.pause > retryPause {
		a.benchedUntil = s.now.Add(v.pause)
	}
	s.notice(fmt.Sprintf("dropped peer %s: %s", p.Addr, v.reason))
	s.out.Drops = append(s.out.Drops, Drop{p.ID, v.pause, v.ban})
	s.remove(p)
	for _, again := range s.peers {
		if again.Addr == p.Addr && again.verdict == nil {
			again.verdict = v
		}
	}
}

func (s *Scanner) remove(p *peer) {
	s.peers = slices.DeleteFunc(s.peers, func(other *peer) bool { return other == p })
	for _, src := range s.sources {
		src.release(p)
	}
	s.blocks.release(p)
	s.regrouped = true
}

// missed notes that p did not serve a block that it had shown. Most likely it has
// left that branch or has yet to join it, so it is asked again shortly.
func (s *Scanner) missed(p *peer, height int32) {
	if p.missingSince.IsZero() || s.now.Sub(p.missedAt) > lonePatience {
		p.missingSince = s.now
	}
	p.ceiling, p.missedAt = min(p.ceiling, height-1), s.now
	p.headers.want(s.now)
	if s.now.Sub(p.missingSince) > patience-missPause {
		s.dismiss(p, fmt.Sprintf("it stalled: it keeps not serving block %d", height))
	}
}

// awaitingPeers reports whether one more peer may soon be ready to answer.
func (s *Scanner) awaitingPeers() bool {
	if s.anyPeer(func(p *peer) bool { return p.headers.catchingUp() || p.ceiling != never }) {
		return true
	}
	if len(s.cfg.Named) == 0 {
		if s.quorum() == 1 { // a second is wanted only to confirm the tip
			return s.now.Sub(s.started) < connectGrace
		}
		return s.now.Sub(s.started) < discoveryGrace
	}
	return slices.ContainsFunc(s.cfg.Named, func(addr string) bool {
		if s.anyPeer(func(p *peer) bool { return p.Addr == addr }) {
			return false
		}
		until := s.address(addr).awaitedUntil
		if until.IsZero() {
			until = s.started.Add(connectGrace)
		}
		return s.now.Before(until)
	})
}
