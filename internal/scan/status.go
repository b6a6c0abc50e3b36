package scan

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
)

// Synced reports whether every block up to the best tip that peers last showed
// is covered. Like all of a step's results, it holds once the output is stored.
func (s *Scanner) Synced() bool {
	_, resolved := s.wallet.Birthday()
	return s.state.CaughtUp && resolved && s.scanned == s.chain.Height() && s.rewindTo >= s.scanned
}

// Current is [Scanner.Synced] by the word of peers that are here now.
func (s *Scanner) Current() bool { return s.Synced() && s.heard && s.anyPeer(isReady) }

// Done reports whether the peers that are here now have nothing more to tell.
func (s *Scanner) Done() bool { return s.ChainDone() && s.mempoolsTaken() && s.broadcastsOut() }

// ChainDone is [Scanner.Done] but for unconfirmed transactions.
func (s *Scanner) ChainDone() bool {
	if c, ok := s.source(Compact).(*compactSource); ok && s.watching() && c.comparing() {
		return false
	}
	return s.Synced() && s.heardEnough() && !s.unsettled() &&
		!s.anyPeer(func(p *peer) bool { return p.headers.catchingUp() }) && (!s.watching() || s.anyPeer(s.suits))
}

func (s *Scanner) watching() bool {
	birthday, resolved := s.wallet.Birthday()
	return birthday != never || !resolved
}

// Scanned returns the scan position.
func (s *Scanner) Scanned() int32 { return s.scanned }

// Idle returns how long headers and scan have stood still.
func (s *Scanner) Idle() time.Duration { return s.now.Sub(s.progressAt) }

// Status describes a scanner.
type Status struct {
	Mode    Mode  // the last one used; empty before the first sync
	Claimed int32 // the highest that a peer still sending headers claims
	Peers   []PeerInfo
	Faults  []Fault
	Stats   Stats

	// SingleSource is the lowest block covered on one peer's word; 0 if none is.
	SingleSource int32

	// Plan is nil if no BIP37 filter was ever built. Density and Rate are those
	// of the fullest copy that a peer holds now.
	Plan          *filterload.Plan
	Density, Rate float64
}

// Status describes the scanner as of its last step.
func (s *Scanner) Status() Status {
	st := Status{Mode: s.state.Mode, Faults: slices.Clone(s.faults), Stats: s.stats, Plan: s.state.Plan}
	if from := s.state.Witnesses.lowestWithFewer(2); from != never {
		st.SingleSource = from
	}
	b, _ := s.source(Bloom).(*bloomSource)
	for _, p := range s.peers {
		st.Peers = append(st.Peers, p.PeerInfo)
		if s.longHaul(p) {
			st.Claimed = max(st.Claimed, p.Height)
		}
		if b != nil && b.links[p] != nil && b.links[p].loaded() != nil {
			mirror := b.links[p].loaded().mirror
			st.Density, st.Rate = max(st.Density, mirror.Density()), max(st.Rate, mirror.Rate())
		}
	}
	return st
}

// suits reports whether p offers what the scan cannot do without.
func (s *Scanner) suits(p *peer) bool {
	return s.fit(p) && s.servesNext(p) && (!s.cfg.Audit || p.offers(wire.SFNodeCF))
}

// Hopeless reports whether waiting cannot help: every named peer has been
// dropped for good or lacks a service.
func (s *Scanner) Hopeless() bool {
	if s.cfg.Mode == Bloom && !s.cfg.Audit && len(s.peers) > 0 && s.unmatchableScript() != nil {
		return true
	}
	return len(s.cfg.Named) > 0 && !slices.ContainsFunc(s.cfg.Named, func(addr string) bool {
		if i := slices.IndexFunc(s.peers, func(p *peer) bool { return p.Addr == addr }); i >= 0 {
			return !s.watching() || !s.peers[i].headers.ready || s.suits(s.peers[i])
		}
		return s.address(addr).benchedUntil.Sub(s.now) < benchPause
	})
}

// Unserved reports whether there are peers, and none offers what the mode needs.
func (s *Scanner) Unserved() bool { return len(s.peers) > 0 && !s.anyPeer(s.suits) }

// Obstacle explains why the scan is not moving, and what to do about it.
func (s *Scanner) Obstacle() error {
	var causes []string
	for _, p := range s.peers {
		if cause := s.explainPeer(p); cause != "" {
			causes = append(causes, fmt.Sprintf("peer %s %s", p.Addr, cause))
		}
	}
	for _, addr := range slices.Sorted(maps.Keys(s.addresses)) {
		gone := !s.anyPeer(func(p *peer) bool { return p.Addr == addr && p.headers.ready })
		if problem := s.addresses[addr].problem; problem != "" && gone && len(causes) < 5 {
			causes = append(causes, fmt.Sprintf("peer %s: %s", addr, problem))
		}
	}
	if n := len(s.peers); n > 0 && n < s.leastQuorum() {
		causes = append(causes, fmt.Sprintf("%d peers must answer for each block and %d can: add peers or lower --cross-check", s.leastQuorum(), n))
	}
	if len(causes) == 0 && s.anyPeer(isReady) {
		return errors.New("still waiting for a peer's headers, or for a second peer: allow more time with --timeout")
	}
	if len(causes) == 0 {
		return errors.New("no peer has answered: check the address and that the node is running")
	}
	return errors.New(strings.Join(causes, "; "))
}

const (
	turnOnBloom   = "BIP37 (start btcd without --nopeerbloomfilters, or Bitcoin Core with -peerbloomfilters=1)"
	turnOnCompact = "compact filters (start btcd without --nocfilters, or Bitcoin Core with -blockfilterindex=1 -peerblockfilters=1)"
)

func (s *Scanner) explainPeer(p *peer) string {
	compact := p.offers(wire.SFNodeCF)
	switch {
	case s.unmatchableScript() != nil && (s.cfg.Mode == Bloom || s.cfg.Mode == Auto && !compact):
		return fmt.Sprintf("cannot find script %x by BIP37, as it pushes no data: use --mode full, or --mode compact with a peer that offers %s", s.unmatchable, turnOnCompact)
	case !p.headers.ready && s.address(p.Addr).problem != "":
		return "" // how its last connection ended says more
	case !p.headers.ready:
		return "has not sent its headers; btcd does not while it is syncing or its tip is over 24 hours old (on regtest, mine a block)"
	case p.headers.future:
		return "has blocks dated over two hours ahead: check this machine's clock"
	case !s.watching():
		return ""
	case !s.servesNext(p):
		return fmt.Sprintf("is pruned or serves no blocks, and the scan is at block %d: use a node that keeps them all", s.scanned+1)
	case s.suits(p) && !s.has(p, s.scanned+1) && s.scanned < s.chain.Height():
		return fmt.Sprintf("does not have block %d of the best chain: it is behind or on another branch (after resetting a regtest node, use a new data directory)", s.scanned+1)
	case s.suits(p) && p.owed > 0:
		return "has stopped answering"
	case s.suits(p):
		return ""
	case !compact && (s.cfg.Mode == Compact || s.cfg.Audit):
		return "does not offer " + turnOnCompact
	case s.address(p.Addr).distrusted:
		return "was caught giving false answers: use another"
	case compact:
		return "does not offer " + turnOnBloom + "; it does offer compact filters, so --mode compact would work"
	case s.cfg.Mode == Bloom:
		return "does not offer " + turnOnBloom
	}
	return "offers neither " + turnOnBloom + " nor " + turnOnCompact + ": turn one on, or use --mode full"
}
