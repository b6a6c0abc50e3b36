package plan

import "github.com/spvnode/spvnode/internal/scan/coverage"

// Policy returns the evidence that is asked for now. A peer that is on its way, or about
// to hear of a new block, is waited for by counting it as available.
func Policy(s *Snapshot) coverage.Policy {
	policy := coverage.Policy{
		Whole: s.Methods == coverage.Whole,
		Audit: s.Audit,
		Least: s.CrossCheck,
		Want:  s.Want(),

		// A peer that has outlasted the one meant to check it must then lie in both
		// protocols to go unnoticed.
		BothMethods: s.auto() && s.NamedStalled,

		Available: make([]coverage.Available, 0, len(s.Peers)+len(s.Expected)),
	}
	for i := range s.Peers {
		p := &s.Peers[i]
		if p.State.WaitedFor() {
			available := coverage.Available{Peer: p.Identity, Methods: s.MethodsOf(p), Range: p.HeightsExpected}
			policy.Available = append(policy.Available, available)
		}
	}
	for _, identity := range s.Expected {
		// It may prove to offer less, so it is waited for only as a second opinion.
		available := coverage.Available{Peer: identity, Methods: s.Methods &^ coverage.Whole, Range: coverage.Above(0)}
		policy.Available = append(policy.Available, available)
	}
	return policy
}

// TooFewBelieved reports whether so many named peers were banned that the rest cannot
// meet the cross-check. Whole blocks then stand in, from which nothing can be left out.
func (s *Snapshot) TooFewBelieved() bool {
	return s.NamedBanned > 0 && s.Named-s.NamedBanned < s.CrossCheck
}

// MethodsOf returns the methods that p may be asked by.
func (s *Snapshot) MethodsOf(p *Peer) coverage.Method {
	if s.TooFewBelieved() {
		return p.Methods & coverage.Whole
	}
	methods := s.Methods
	if s.Audit {
		methods |= coverage.Filter
	}
	methods &= p.Methods
	if s.Unmatchable || !s.mayShowFilter(p) || (p.RefusesBIP37 && methods.Has(coverage.Filter)) {
		methods &^= coverage.Merkle
	}
	return methods
}

func (s *Snapshot) mayShowFilter(p *Peer) bool {
	return p.MaySeeFilter || (!s.Private && s.FilterAllowance > 0)
}
