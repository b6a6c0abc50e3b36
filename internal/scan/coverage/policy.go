package coverage

import (
	"cmp"
	"slices"
)

// A Policy is the evidence that the settings and today's peers ask for.
type Policy struct {
	// These must be met, whatever peers there are.
	Whole bool `json:"whole,omitempty"` // no peer's word will do
	Audit bool `json:"audit,omitempty"` // one word must be a compact filter
	Least int  `json:"least,omitempty"` // witnesses; one at the least

	// These are met as far as the offers allow.
	Want    int  `json:"want,omitempty"`     // witnesses
	TwoWays bool `json:"two_ways,omitempty"` // where they are too few, a compact filter as well

	Offers []Offer `json:"offers,omitempty"`
}

// An Offer is what one peer can answer for, or may soon.
type Offer struct {
	Peer    string `json:"peer"`
	Methods Method `json:"methods"`
	Range
}

// Adds reports whether the peer's answer by one of methods would bring e closer
// to the policy.
func (p Policy) Adds(e Evidence, peer string, methods Method) bool {
	short := e.Witnesses() < p.Want
	switch {
	case methods.Has(Whole) && !p.suffices(e):
		return true
	case e.Whole || p.Whole:
		return false
	case methods.Has(Filter) && len(e.Filter) == 0 && (p.Audit || p.TwoWays && short):
		return true
	case methods.Has(Merkle) && len(e.Merkle) == 0 && p.Audit:
		return true
	}
	return methods.Has(Merkle|Filter) && short && (e.Pooled() || !e.Names(peer, AnyMethod))
}

func (p Policy) suffices(e Evidence) bool {
	return e.Whole || !p.Whole && e.Witnesses() >= max(p.Least, 1) && (!p.Audit || len(e.Filter) > 0)
}

// Missing returns the work that is left among the given heights: the blocks
// whose evidence does not suffice, and those to which a peer on offer can add.
func Missing(runs Runs, policy Policy, heights Range) (missing []Range) {
	for part, e := range runs.Over(heights) {
		missing = policy.missing(missing, part, e)
	}
	return missing
}

// missing appends the heights of r that are missing if they have evidence e.
func (p Policy) missing(missing []Range, r Range, e Evidence) []Range {
	if !p.suffices(e) {
		return extend(missing, r)
	}
	var offered []Range
	for _, o := range p.Offers {
		if part := o.Within(r); part.Len() > 0 && p.Adds(e, o.Peer, o.Methods) {
			offered = append(offered, part)
		}
	}
	slices.SortFunc(offered, func(a, b Range) int { return cmp.Compare(a.From, b.From) })
	for _, part := range offered {
		missing = extend(missing, part)
	}
	return missing
}
