package coverage

import (
	"cmp"
	"slices"
)

// A Policy is the evidence that the settings and today's peers ask for.
type Policy struct {
	// These must be met, whatever peers there are.
	Whole bool `json:"whole,omitempty"` // only the whole block will do
	Audit bool `json:"audit,omitempty"` // one answer must be a compact filter
	Least int  `json:"least,omitempty"` // how many peers must answer; 0 means one

	// These are met as far as the available peers allow.
	Want        int  `json:"want,omitempty"`     // how many peers should answer
	BothMethods bool `json:"two_ways,omitempty"` // where fewer do, a compact filter as well

	Available []Available `json:"offers,omitempty"`
}

// Available is what one peer can answer for, or may soon.
type Available struct {
	Peer    string `json:"peer"`
	Methods Method `json:"methods"`
	Range
}

// Adds reports whether the peer's answer by one of methods would bring e closer
// to the policy.
func (p *Policy) Adds(e Evidence, peer string, methods Method) bool {
	if methods.Has(Whole) && !p.requiredMet(e) {
		return true
	}
	if e.Whole || p.Whole {
		return false
	}
	wantsPeers := e.PeerCount() < p.Want
	wantsFilter := p.Audit || (p.BothMethods && wantsPeers)
	if wantsFilter && methods.Has(Filter) && len(e.Filter) == 0 {
		return true
	}
	if p.Audit && methods.Has(Merkle) && len(e.Merkle) == 0 {
		return true
	}
	mayBeNew := e.Merged() || !e.Names(peer, AnyMethod)
	return wantsPeers && mayBeNew && methods.Has(Merkle|Filter)
}

// requiredMet reports whether e has all that must be met whatever peers there are.
func (p *Policy) requiredMet(e Evidence) bool {
	switch {
	case e.Whole:
		return true
	case p.Whole:
		return false
	case p.Audit && len(e.Filter) == 0:
		return false
	}
	return !p.TooFewPeers(e)
}

// TooFewPeers reports whether e rests on fewer peers than must answer, whatever peers there are.
func (p *Policy) TooFewPeers(e Evidence) bool { return !e.Whole && e.PeerCount() < max(p.Least, 1) }

// Missing returns the work that is left among the given heights: the blocks whose
// evidence lacks what is required, and those to which an available peer can add.
func Missing(runs Runs, policy Policy, heights Range) []Range {
	var missing []Range
	for part, e := range runs.Over(heights) {
		missing = policy.appendMissing(missing, part, e)
	}
	return missing
}

// appendMissing appends the heights of r that are missing if they have evidence e.
func (p *Policy) appendMissing(missing []Range, r Range, e Evidence) []Range {
	if !p.requiredMet(e) {
		return extend(missing, r)
	}
	var improvable []Range
	for _, peer := range p.Available {
		part := peer.Intersect(r)
		if part.Len() == 0 || !p.Adds(e, peer.Peer, peer.Methods) {
			continue
		}
		if part == r {
			return extend(missing, r)
		}
		improvable = append(improvable, part)
	}
	slices.SortFunc(improvable, func(a, b Range) int { return cmp.Compare(a.From, b.From) })
	for _, part := range improvable {
		missing = extend(missing, part)
	}
	return missing
}
