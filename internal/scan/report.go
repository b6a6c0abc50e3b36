package scan

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/pending"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// A Report tells how the scan stands, as of the last step. All of it is worked out
// from the coverage and the policy, and holds once that step's output is stored.
type Report struct {
	*parts
	policy     coverage.Policy
	heard      bool // enough peers have shown their tips
	progressAt time.Time
}

func (r *Report) live() bool { return r.cfg.Mode != "" }

// review works out the policy for today's peers, and stores it if they have
// confirmed the tip.
func (r *Report) review() {
	if !r.live() {
		r.policy = r.state.Policy
		return
	}
	r.policy, r.heard = r.planner.Policy(), r.headers.Review(r.planner.Want())
	r.peers.Audited, r.peers.Wanted = r.policy.Audit || r.policy.TwoWays, r.policy.Want
	if r.state.Inherited && r.peers.Any(func(p *roster.Peer) bool { return p.Stage != roster.Meeting }) {
		r.state.Inherited = false
		for _, c := range r.cohorts.All() {
			c.Raise(r.policy)
		}
	}
	switch {
	case r.headers.Behind():
		r.state.Confirmed = unconfirmed
	case r.headers.Confirmed():
		r.state.Policy, r.state.Confirmed = r.policy, r.chain.Height()
	}
}

// following reports whether the tip is the best that peers have: those here now
// if there are to be any, and else those of the last sync.
func (r *Report) following() bool {
	if r.live() {
		return r.headers.Confirmed() && !r.headers.Behind()
	}
	return r.state.Confirmed == r.chain.Height()
}

func (r *Report) complete(c *cohort.Cohort) bool {
	return !c.Undated && len(c.Missing(r.policy, r.chain.Height())) == 0 && !r.awaitsDate(c.Wallet)
}

// awaitsDate reports whether a wallet has a date that may yet prove to be earlier
// than the height given with it.
func (r *Report) awaitsDate(name string) bool {
	if _, resolved := r.ledger.Birthday(); resolved {
		return false
	}
	for i := range r.ledger.Len() {
		if terms := r.ledger.List().Terms(i); terms.Unplaced && terms.Wallet == name {
			return true
		}
	}
	return false
}

// covered reports whether nothing is missing for cohorts, up to a confirmed tip.
func (r *Report) covered(cohorts []*cohort.Cohort) bool {
	return r.following() && !slices.ContainsFunc(cohorts, func(c *cohort.Cohort) bool { return !r.complete(c) })
}

// Synced reports whether nothing is missing for the named wallet, or for any if
// name is empty, up to a confirmed tip that can be the network's.
func (r *Report) Synced(name string) bool {
	return r.covered(r.cohorts.Of(name)) && !r.chain.BelowMinimumWork()
}

// Following is [Report.Synced] for at least some of what is watched.
func (r *Report) Following() bool {
	return r.following() && !r.chain.BelowMinimumWork() && (!r.watching() || slices.ContainsFunc(r.cohorts.All(), r.complete))
}

// Covers reports whether script is watched, and nothing is missing for it.
func (r *Report) Covers(script []byte) bool {
	holders := r.cohorts.Holders(script)
	return len(holders) > 0 && !slices.ContainsFunc(holders, func(c *cohort.Cohort) bool { return !r.complete(c) })
}

// Scanned returns the height up to which nothing is missing for the named wallet,
// or for any if name is empty.
func (r *Report) Scanned(name string) int32 {
	scanned := r.chain.Height()
	for _, c := range r.cohorts.Of(name) {
		if c.Undated {
			return 0
		}
		if missing := c.Missing(r.policy, scanned); len(missing) > 0 {
			scanned = missing[0].From - 1
		}
	}
	return scanned
}

// Done reports whether the peers that are here now have nothing more to tell.
func (r *Report) Done() bool {
	return r.ChainDone() && (!r.takesMempool() || r.mempool.Done(r.situation())) && r.broadcasts.Done()
}

// ChainDone is [Report.Done] but for unconfirmed transactions.
func (r *Report) ChainDone() bool {
	return r.heard && r.covered(r.cohorts.All()) && r.chain.Reaches(r.need()) && (!r.watching() || r.peers.Any(r.diagnose().suits)) &&
		!r.peers.Any(func(p *roster.Peer) bool { return p.Reliable() && (r.headers.CatchingUp(p) || r.seals.Owes(p)) })
}

func (r *Report) watching() bool { return r.ledger.Len() > 0 }

func (r *Report) takesMempool() bool { return r.watching() && r.cfg.Mempool != NoMempool }

func (r *Report) situation() pending.Situation {
	s := pending.Situation{AllSynced: r.covered(r.cohorts.All())}
	s.SomeSynced = s.AllSynced || slices.ContainsFunc(r.cohorts.All(), func(c *cohort.Cohort) bool { return r.covered(r.cohorts.Of(c.Wallet)) })
	if r.planner.Methods.Has(coverage.Merkle) && r.planner.Matchable() {
		s.Watched = func() source.Target { return r.cohorts.Everything() }
	}
	return s
}

// Idle returns how long headers and scan have stood still.
func (r *Report) Idle() time.Duration { return r.peers.Now().Sub(r.progressAt) }

// Tweak returns that of the wallet's filters, or unused if it has had none.
func (r *Report) Tweak(unused uint32) uint32 {
	if r.state.Plan != nil {
		return r.state.Plan.Tweak
	}
	return unused
}

// Delivery reports on a transaction that is being broadcast. The result is good
// until the scanner is next called.
func (r *Report) Delivery(id chainhash.Hash) Delivery { return r.broadcasts.Delivery(id) }

// FeeFilters returns the least fee rates that peers relay for, in sat/kvB.
func (r *Report) FeeFilters() (rates []int64) {
	for _, p := range r.peers.Peers() {
		if p.FeeFilter > 0 {
			rates = append(rates, p.FeeFilter)
		}
	}
	return rates
}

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

// Status describes the scanner.
func (r *Report) Status() Status {
	st := Status{Mode: r.state.Mode, Claimed: r.headers.Claimed(), Faults: slices.Clone(r.peers.Faults()), Stats: r.stats, Plan: r.state.Plan}
	st.SingleSource, _ = r.singleSource()
	st.Density, st.Rate = r.merkle.Fullest()
	for _, p := range r.peers.Peers() {
		st.Peers = append(st.Peers, p.Info)
	}
	return st
}

// singleSource returns the lowest block that rests on one peer's word, or 0, and
// the evidence for the highest.
func (r *Report) singleSource() (lowest int32, latest coverage.Evidence) {
	for _, c := range r.cohorts.All() {
		for part, e := range c.Runs.Over(c.Heights(r.chain.Height())) {
			if e.Witnesses() == 1 {
				if latest = e; lowest == 0 || part.From < lowest {
					lowest = part.From
				}
			}
		}
	}
	return lowest, latest
}

// remark tells the user what a scan falls short of.
func (r *Report) remark() {
	if !r.live() {
		return
	}
	if shortfall := r.Shortfall(); shortfall != "" && r.heard {
		r.peers.Notices.Add(shortfall)
	}
	if r.planner.Outvoted() && r.planner.Busy() {
		r.peers.Notices.Add(fmt.Sprintf("fewer than %d of the named peers are still believed, so blocks are fetched whole, which needs nobody's word", r.cfg.CrossCheck))
	}
	if len(r.peers.Named) == 1 || r.policy.Want < 2 || !r.heard || !r.covered(r.cohorts.All()) {
		return
	}
	if lowest, e := r.singleSource(); lowest > 0 {
		peers := slices.Compact(slices.Sorted(slices.Values(slices.Concat(e.Merkle, e.Filter))))
		r.peers.Notices.Add(fmt.Sprintf("only %s can answer: blocks are checked by fewer than %d peers, so a transaction left out would go unnoticed",
			strings.Join(peers, " or "), r.policy.Want))
	}
}

// Hopeless reports whether waiting cannot help: every named peer has been dropped
// for good or lacks what is needed.
func (r *Report) Hopeless() bool { return r.diagnose().hopeless() }

// Unserved reports whether there are peers, and none offers what the mode needs.
func (r *Report) Unserved() bool { return len(r.peers.Peers()) > 0 && !r.peers.Any(r.diagnose().suits) }

// Obstacle explains why the scan is not moving, and what to do about it.
func (r *Report) Obstacle() error { return r.diagnose().obstacle() }

func (r *Report) diagnose() diagnosis { return diagnosis{r.parts, r.policy, r.Scanned("") + 1} }
