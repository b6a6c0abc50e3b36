// Package cohort groups the watched scripts by when they entered the wallet, and
// holds each group's coverage.
//
// A watch that is added, or a look-ahead that grows, starts a cohort without
// coverage, so the past is searched for the new scripts only while the others go
// on following the tip. Once a wallet lacks nothing, its cohorts become one.
package cohort

import (
	"cmp"
	"iter"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/wallet"
)

// Ledger is what is read of the ledger.
type Ledger interface {
	Len() int
	Branch(i int) ledger.Branch
	ScriptsOf(branch int, from, to uint32) iter.Seq[[]byte]
	Places(script []byte) iter.Seq[ledger.Place]
	Scans(script []byte, height int32) bool

	Outpoints() iter.Seq[wire.OutPoint]
	CoinScript(op wire.OutPoint) []byte
	MinedAt(id chainhash.Hash) (height int32, ok bool)
}

// A Cohort is scripts of one wallet that entered it together. The coins found for
// them belong to it. Its scripts never change: a new cohort takes its place.
type Cohort struct {
	Wallet string `json:"wallet"`

	// A wallet's first cohort has the scripts that no later one claims. A later
	// one claims the wallet's branches within Added, but for what has grown since,
	// and the indexes in Grown.
	Added Branches `json:"added,omitzero"`
	Grown []Growth `json:"grown,omitempty"`

	// Since is the height of the payment that made a look-ahead grow. More growth
	// is likely above it, so those blocks are searched first, and the past once.
	Since int32 `json:"since,omitempty"`

	coverage.Coverage

	// These follow from the ledger.
	From    int32 `json:"-"` // the first height at which a payment counts
	Size    int   `json:"-"` // about the number of scripts
	Undated bool  `json:"-"` // a birthday has no height yet
}

// Branches are those numbered from First and below End.
type Branches struct {
	First int `json:"first"`
	End   int `json:"end"`
}

func (b Branches) holds(branch int) bool { return b.First <= branch && branch < b.End }

// A Growth is a branch's indexes from From and below To.
type Growth struct {
	Branch int    `json:"branch"`
	From   uint32 `json:"from"`
	To     uint32 `json:"to"`
}

// Heights returns those at which the cohort matters, on a chain with that tip.
func (c *Cohort) Heights(tip int32) coverage.Range { return coverage.Range{From: c.From, To: tip} }

// Missing returns the heights that are left to search.
func (c *Cohort) Missing(policy coverage.Policy, tip int32) []coverage.Range {
	return coverage.Missing(c.Runs, policy, c.Heights(tip))
}

// A Registry is the cohorts of all wallets.
type Registry struct {
	ledger   Ledger
	cohorts  []*Cohort // oldest first
	byWallet map[string][]*Cohort
	targets  []*Target
}

// New takes over stored cohorts. A wallet that has none gets one without coverage.
func New(l Ledger, stored []*Cohort) *Registry {
	r := &Registry{ledger: l, cohorts: stored}
	r.survey()
	return r
}

// All returns the cohorts, oldest first. Do not change the list.
func (r *Registry) All() []*Cohort { return r.cohorts }

// Of returns the cohorts of the named wallet, or of all if name is empty.
func (r *Registry) Of(name string) []*Cohort {
	if name == "" {
		return r.cohorts
	}
	return r.byWallet[name]
}

func (r *Registry) index() {
	r.byWallet = make(map[string][]*Cohort)
	for _, c := range r.cohorts {
		r.byWallet[c.Wallet] = append(r.byWallet[c.Wallet], c)
	}
	r.targets = slices.DeleteFunc(r.targets, func(t *Target) bool { return !t.current() })
}

// survey works out what follows from the ledger, and drops the wallets that are gone.
func (r *Registry) survey() {
	r.index()
	for _, c := range r.cohorts {
		c.From, c.Size, c.Undated = coverage.Never, 0, false
	}
	for i := range r.ledger.Len() {
		b := r.ledger.Branch(i)
		if r.byWallet[b.Wallet] == nil {
			c := &Cohort{Wallet: b.Wallet, From: coverage.Never}
			r.cohorts, r.byWallet[b.Wallet] = append(r.cohorts, c), []*Cohort{c}
		}
		for c, indexes := range r.shares(i, b) {
			if c.Size += int(indexes.To - indexes.From); b.Birthday == wallet.Unresolved {
				c.Undated = true
			} else {
				c.From = min(c.From, max(b.Birthday, 1))
			}
		}
	}
	r.cohorts = slices.DeleteFunc(slices.Clone(r.cohorts), func(c *Cohort) bool {
		return !slices.ContainsFunc(r.byWallet[c.Wallet], func(c *Cohort) bool { return c.Size > 0 })
	})
	r.index()
}

// shares yields the cohorts that have a branch's scripts, with their indexes.
func (r *Registry) shares(branch int, b ledger.Branch) iter.Seq2[*Cohort, Growth] {
	return func(yield func(*Cohort, Growth) bool) {
		cohorts := r.byWallet[b.Wallet]
		home, below := cohorts[0], b.Derived
		for _, c := range cohorts[1:] {
			if c.Added.holds(branch) {
				home = c
			}
			for _, g := range c.Grown {
				if g.Branch == branch {
					if below = min(below, g.From); !yield(c, g) {
						return
					}
				}
			}
		}
		yield(home, Growth{branch, 0, below})
	}
}

// Holders returns the cohorts that have script, whatever its birthday.
func (r *Registry) Holders(script []byte) []*Cohort {
	return r.having(script, func(int32) bool { return true })
}

// Owners returns the cohorts for which a payment to script counts at height.
func (r *Registry) Owners(script []byte, height int32) []*Cohort {
	if !r.ledger.Scans(script, height) { // most are strangers', and this allocates nothing
		return nil
	}
	return r.having(script, func(birthday int32) bool { return birthday != wallet.Unresolved && birthday <= height })
}

func (r *Registry) having(script []byte, born func(birthday int32) bool) (cohorts []*Cohort) {
	for p := range r.ledger.Places(script) {
		if born(r.ledger.Branch(p.Branch).Birthday) {
			cohorts = append(cohorts, r.holder(p))
		}
	}
	return cohorts
}

// holder returns the cohort that has the script at a place.
func (r *Registry) holder(p ledger.Place) (c *Cohort) {
	var indexes Growth
	for c, indexes = range r.shares(p.Branch, r.ledger.Branch(p.Branch)) {
		if indexes.From <= p.Index && p.Index < indexes.To {
			break
		}
	}
	return c
}

// Clear forgets for every cohort that the blocks of heights were searched.
func (r *Registry) Clear(heights coverage.Range) {
	for _, c := range r.cohorts {
		c.Clear(heights)
	}
}

// Merge makes one cohort of each wallet's, where that leaves nothing missing.
// Work that is under way for them would be lost.
func (r *Registry) Merge(policy coverage.Policy, tip int32, inUse func(*Cohort) bool) {
	if len(r.cohorts) == len(r.byWallet) {
		return
	}
	unfinished := func(c *Cohort) bool { return c.Undated || len(c.Missing(policy, tip)) > 0 || inUse(c) }
	for _, first := range r.cohorts {
		cohorts := r.byWallet[first.Wallet]
		if len(cohorts) == 1 || cohorts[0] != first || slices.ContainsFunc(cohorts, unfinished) {
			continue
		}
		byAge := slices.SortedStableFunc(slices.Values(cohorts), func(a, b *Cohort) int { return cmp.Compare(a.From, b.From) })
		merged := &Cohort{Wallet: first.Wallet, Coverage: byAge[0].Coverage, From: byAge[0].From, Size: byAge[0].Size}
		for _, c := range byAge[1:] {
			merged.Coverage, merged.Size = coverage.Join(merged.Coverage, c.Coverage, c.From, policy.Want), merged.Size+c.Size
		}
		if !unfinished(merged) {
			r.cohorts = append(slices.DeleteFunc(slices.Clone(r.cohorts), func(c *Cohort) bool { return c.Wallet == merged.Wallet }), merged)
			r.index()
		}
	}
}
