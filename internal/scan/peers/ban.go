package peers

import (
	"slices"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// maxFaults bounds the list that is kept for the user.
const maxFaults = 64

// A Fault is something that a peer did wrong.
type Fault struct {
	Peer     string
	Evidence string
}

// A Ban voids what a peer has answered by some methods.
type Ban struct {
	Identity string
	Methods  coverage.Method
}

// Ban drops the peer for proven misconduct, and voids all that it has answered.
func (p *Peer) Ban(evidence string) { p.set.ban(p.Addr, p.Identity, coverage.AnyMethod, evidence) }

// BanForOmission bans a peer, connected or not, whose answer left out a transaction.
//
// If its own compact filters exposed its merkle block, and no other peer can take over
// with filters, it stays for those. auditing tells whether filters are in use for that.
func (s *Set) BanForOmission(a coverage.Answer, evidence string, auditing bool) {
	addr := s.addrOf(a.Peer)
	servesFilters := func(p *Peer) bool { return p.Methods().Has(coverage.Filter) && p.drop == nil }
	hasFilters := s.Any(func(p *Peer) bool { return p.Addr == addr && servesFilters(p) })
	replaceable := s.Any(func(p *Peer) bool { return p.Addr != addr && servesFilters(p) && !p.hasStalled() })
	if a.Method != coverage.Merkle || !auditing || !hasFilters || replaceable {
		s.ban(addr, a.Peer, coverage.AnyMethod, evidence)
		return
	}
	if !s.record(addr).bannedFor.Has(coverage.Merkle) {
		s.Notices.Addf("peer %s is trusted for compact filters only: %s", addr, evidence)
	}
	s.ban(addr, a.Peer, coverage.Merkle, evidence)
}

func (s *Set) ban(addr, identity string, methods coverage.Method, evidence string) {
	rec := s.record(addr)
	if rec.bannedFor&methods == methods {
		return
	}
	rec.bannedFor |= methods
	rec.problem = evidence
	rec.dialError = ""
	if len(s.faults) == maxFaults {
		s.faults = s.faults[1:]
	}
	s.faults = append(s.faults, Fault{Peer: addr, Evidence: evidence})
	s.bans = append(s.bans, Ban{Identity: identity, Methods: methods})
	if !rec.banned() {
		return
	}
	if s.connected(addr) {
		s.Notices.Addf("dropped peer %s: %s", addr, evidence)
	} else {
		s.Notices.Addf("what peer %s said earlier is no longer believed: %s", addr, evidence)
	}
	for _, p := range s.peers {
		if p.Addr == addr {
			p.drop = &drop{pause: banPause}
		}
	}
}

// Banned reports whether an address has been dropped for good.
func (s *Set) Banned(addr string) bool { return s.record(addr).banned() }

// Faults lists the latest proven misconduct.
func (s *Set) Faults() []Fault { return slices.Clone(s.faults) }

// TakeBans returns those since the last call.
func (s *Set) TakeBans() []Ban {
	bans := s.bans
	s.bans = nil
	return bans
}
