package cohort

import (
	"slices"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/wallet"
)

// Follow brings the cohorts in line with changes to the watch list. since is the
// height of the payment that caused them, or 0. inUse tells whether work is under
// way for a cohort. Follow reports whether all such work is void.
func (r *Registry) Follow(shifts []ledger.Shift, since int32, inUse func(*Cohort) bool) (void bool) {
	var left []ledger.Shift // in today's numbering
	for _, s := range shifts {
		if s.Kind != ledger.Removed {
			s.Count = max(s.Count, 1)
			left = append(left, s)
			continue
		}
		void = true
		r.remove(Branches{s.Branch, s.Branch + s.Count})
		for i, earlier := range left {
			b := Branches{earlier.Branch, earlier.Branch + earlier.Count}.without(Branches{s.Branch, s.Branch + s.Count})
			left[i].Branch, left[i].Count = b.First, b.End-b.First
		}
	}
	newest := make(map[string]*Cohort) // by wallet: the one that takes the new scripts
	for _, s := range left {
		for i := s.Branch; i < s.Branch+s.Count && s.Kind != ledger.Backdated; i++ {
			b := r.ledger.Branch(i)
			if newest[b.Wallet] == nil {
				newest[b.Wallet] = r.start(b.Wallet, since, inUse)
			}
			newest[b.Wallet].claim(i, s, b.Derived)
		}
	}
	r.survey()
	passedOver := make(map[int][]coverage.Range) // by branch
	for _, s := range left {
		for i := s.Branch; i < s.Branch+s.Count && s.Kind == ledger.Backdated; i++ {
			b := r.ledger.Branch(i)
			ignored := coverage.Above(max(b.Birthday, 0) - 1) // payments there were passed over
			if s.OldBirthday != wallet.Unresolved {
				ignored.To, void = s.OldBirthday-1, true // nothing is under way for an undated cohort
			}
			for c := range r.shares(i, b) {
				c.Clear(ignored)
			}
			passedOver[i] = append(passedOver[i], ignored)
		}
	}
	if len(passedOver) > 0 {
		r.adoptCoins(passedOver)
	}
	return void
}

// adoptCoins clears the heights above each coin that now counts for a branch. If
// another branch found it, it is no news to the ledger, but this one was searched
// without it.
func (r *Registry) adoptCoins(passedOver map[int][]coverage.Range) {
	for op := range r.ledger.Outpoints() {
		height, mined := r.ledger.MinedAt(op.Hash)
		if !mined {
			continue
		}
		for p := range r.ledger.Places(r.ledger.CoinScript(op)) {
			if slices.ContainsFunc(passedOver[p.Branch], func(heights coverage.Range) bool { return heights.Holds(height) }) {
				r.holder(p).Clear(coverage.Above(height))
			}
		}
	}
}

// start adds a cohort to a wallet. It takes over from the newest one if nothing
// has been done for that.
func (r *Registry) start(name string, since int32, inUse func(*Cohort) bool) *Cohort {
	c := &Cohort{Wallet: name, Since: since}
	r.cohorts = slices.Clone(r.cohorts)
	if cohorts := r.byWallet[name]; len(cohorts) > 0 {
		if last := cohorts[len(cohorts)-1]; len(last.Runs) == 0 && !inUse(last) {
			c.Added, c.Grown, c.Since = last.Added, slices.Clone(last.Grown), min(since, last.Since)
			r.cohorts = slices.DeleteFunc(r.cohorts, func(other *Cohort) bool { return other == last })
		}
	}
	r.cohorts = append(r.cohorts, c)
	return c
}

func (c *Cohort) claim(branch int, s ledger.Shift, derived uint32) {
	at := slices.IndexFunc(c.Grown, func(g Growth) bool { return g.Branch == branch })
	switch {
	case s.Kind == ledger.Added && c.Added.First == c.Added.End:
		c.Added = Branches{branch, branch + 1}
	case s.Kind == ledger.Added:
		c.Added.End = branch + 1
	case at >= 0:
		c.Grown[at].To = derived
	case !c.Added.holds(branch):
		c.Grown = append(c.Grown, Growth{branch, s.From, derived})
	}
}

// without returns the branches' numbers once those of gone are removed.
func (b Branches) without(gone Branches) Branches {
	renumber := func(n int) int { return n - max(min(n, gone.End)-gone.First, 0) }
	return Branches{renumber(b.First), renumber(b.End)}
}

// remove renumbers the claims. Every cohort is replaced, since its scripts may change.
func (r *Registry) remove(gone Branches) {
	cohorts := make([]*Cohort, len(r.cohorts))
	for i, old := range r.cohorts {
		c := *old
		c.Added, c.Grown = c.Added.without(gone), nil
		for _, g := range old.Grown {
			if !gone.holds(g.Branch) {
				g.Branch = Branches{g.Branch, g.Branch}.without(gone).First
				c.Grown = append(c.Grown, g)
			}
		}
		cohorts[i] = &c
	}
	r.cohorts = cohorts
	r.index()
}
