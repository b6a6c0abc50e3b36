// Package plan turns the settings and today's peers into a policy, and what is
// missing under it into assignments for the sources.
package plan

import (
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
)

// Settings are the user's wishes.
type Settings struct {
	Methods    coverage.Method // those that the mode allows, the audit's aside
	CrossCheck int             // witnesses demanded; 0 means two where there are two
	Audit      bool
	Private    bool // a compact filter is to be preferred to a BIP37 filter
}

// free reports whether the mode leaves the choice of method to us.
func (s Settings) free() bool { return s.Methods == coverage.Merkle|coverage.Filter }

// Tips tells how peers stand with their headers.
type Tips interface {
	// Expected reports whether p, if it lacks our tip, may have it in a moment.
	Expected(p *roster.Peer) bool
}

// Terms say what is asked of peers.
type Terms struct {
	Settings
	Peers *roster.Roster
	Tips  Tips

	// Matchable reports whether BIP37 can match every watched script.
	Matchable func() bool
}

// Want returns how many witnesses each block should have.
func (t *Terms) Want() int {
	if t.CrossCheck > 0 {
		return t.CrossCheck
	}
	return 2
}

// Outvoted reports whether too few named peers are still believed to meet the
// cross-check. Whole blocks then stand in, which need nobody's word.
func (t *Terms) Outvoted() bool {
	believed := len(t.Peers.Named)
	for _, addr := range t.Peers.Named {
		if t.Peers.Banned(addr) {
			believed--
		}
	}
	return believed < len(t.Peers.Named) && believed < t.CrossCheck
}

// allowed returns the methods that any peer may be asked by.
func (t *Terms) allowed() coverage.Method {
	methods := t.Methods
	if t.Audit {
		methods |= coverage.Filter
	}
	if methods.Has(coverage.Merkle) && !t.Matchable() {
		methods &^= coverage.Merkle
	}
	if t.Outvoted() {
		return coverage.Whole
	}
	return methods
}

// MethodsOf returns the methods that p may be asked by.
func (t *Terms) MethodsOf(p *roster.Peer) coverage.Method {
	methods := p.Methods() & t.allowed()
	if methods.Has(coverage.Filter) && p.RefusesBIP37() {
		methods &^= coverage.Merkle
	}
	return methods
}

// Policy returns the evidence that is asked for now. A peer that is on its way,
// or about to hear of a new block, is waited for by counting it as an offer.
func (t *Terms) Policy() coverage.Policy {
	policy := coverage.Policy{
		Whole: t.Methods == coverage.Whole, Audit: t.Audit, Least: t.CrossCheck, Want: t.Want(),
		// A peer that has outlasted the one meant to check it must then lie in both
		// protocols to go unnoticed.
		TwoWays: t.free() && t.Peers.LostOne(),
	}
	for _, p := range t.Peers.Peers() {
		if !p.Reliable() || p.Leaving() {
			continue
		}
		offer := coverage.Offer{Peer: p.Addr, Methods: t.MethodsOf(p), Range: p.Keeps()}
		if p.Lags() && !t.Tips.Expected(p) {
			offer.To = p.Shared()
		}
		policy.Offers = append(policy.Offers, offer)
	}
	for _, addr := range t.Peers.Awaited(policy.Want > 1) {
		// It may prove to offer less, so only its word as a witness is waited for.
		offer := coverage.Offer{Peer: addr, Methods: t.Methods &^ coverage.Whole, Range: coverage.Above(0)}
		policy.Offers = append(policy.Offers, offer)
	}
	return policy
}
