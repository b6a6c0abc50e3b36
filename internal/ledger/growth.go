package ledger

import (
	"maps"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
)

const (
	// maxAhead is how far past the addresses in use a branch grows on request.
	// Derived scripts are kept and scanned for ever after, so without it a dozen
	// requests could burden the node with millions.
	maxAhead = 10_000

	// slowKeys is how many keys take long enough to be worth deriving beforehand.
	slowKeys = 1000
)

// LookAheadLeft returns how many more addresses can be paid or reserved before one
// of the wallet's branches must derive scripts whose past is then to be searched.
// It returns false if that cannot happen, as all are exclusive or not ranged.
func (v View) LookAheadLeft() (left uint32, limited bool) {
	list := v.ledger.list
	for _, branch := range list.RangedBranches() {
		if !v.includes(branch) || list.Terms(branch).Exclusive {
			continue
		}
		if ofBranch := v.ledger.lookAheadLeft(branch); !limited || ofBranch < left {
			left = ofBranch
			limited = true
		}
	}
	return left, limited
}

func (l *Ledger) lookAheadLeft(branch int) uint32 {
	w := l.list.Terms(branch)
	var needed uint32
	if l.summary != nil {
		needed = max(l.summary.Needed[branch], w.Reserved+w.Gap)
	} else {
		needed = l.index().usages[branch].needed
	}
	return w.Derived - min(needed, w.Derived)
}

// Supply keeps derived scripts until a branch grows into them. The ledger derives
// what it lacks itself, so this changes no answer: it lets the caller do the slow
// part without holding the ledger.
func (l *Ledger) Supply(scripts ...watchlist.Derived) {
	for _, s := range scripts {
		l.list.Supply(s)
	}
}

// DerivationsToAdd returns what [Ledger.AddBatch] would derive. Only payments that
// the ledger has already, to scripts that it does not know yet, can make it more.
func (l *Ledger) DerivationsToAdd(batch *watchlist.Batch) []watchlist.Derivation {
	x := l.index()
	jobs := make(map[string]watchlist.Derivation) // wallets may share a descriptor
	for preview := range l.list.Preview(batch) {
		var u usage
		if preview.Branch >= 0 {
			u = *x.usages[preview.Branch]
		}
		u.measure(preview.Watch)
		job := watchlist.Derivation{
			Descriptor: preview.Descriptor,
			From:       preview.Watch.Derived,
			To:         u.wanted(preview.Watch),
		}
		if job.From == job.To {
			continue
		}
		text := job.Descriptor.String()
		if other, shared := jobs[text]; shared {
			job.From = min(job.From, other.From)
			job.To = max(job.To, other.To)
		}
		jobs[text] = job
	}
	return slices.Collect(maps.Values(jobs))
}

// DerivationsDue returns what the branches that will soon grow by much are going to
// derive, unless it was supplied.
func (l *Ledger) DerivationsDue() []watchlist.Derivation {
	if l.loaded == nil {
		return nil
	}
	var jobs []watchlist.Derivation
	for _, branch := range l.list.RangedBranches() {
		w := l.list.Terms(branch)
		if l.lookAheadLeft(branch) > w.Derived/2 {
			continue
		}
		outgrown := usage{unconfirmedEnd: w.Derived + 1, needed: w.Derived + 1}
		job := watchlist.Derivation{Descriptor: l.list.Descriptor(branch), From: w.Derived, To: outgrown.wanted(w)}
		if job.Keys() >= slowKeys && !l.list.Supplied(job) {
			jobs = append(jobs, job)
		}
	}
	return jobs
}

// MayDeriveAhead reports whether p is on a ranged branch, and near enough to its
// gap limit or its last confirmed payment to call [Ledger.DeriveAhead] for.
func (l *Ledger) MayDeriveAhead(p Place) bool {
	u := l.index().usages[p.Branch]
	return u != nil && p.Index < u.afterLastUsed(u.confirmedEnd, maxIndexes, usedInBlock)+maxAhead
}

// DerivationAhead returns what [Ledger.DeriveAhead] would derive, and false if nothing.
func (l *Ledger) DerivationAhead(p Place) (watchlist.Derivation, bool) {
	if !l.list.Ranged(p.Branch) {
		return watchlist.Derivation{}, false
	}
	job := watchlist.Derivation{
		Descriptor: l.list.Descriptor(p.Branch),
		From:       l.list.Terms(p.Branch).Derived,
		To:         uint32(min(growthFactor*uint64(p.Index)+lookAhead, watchlist.MaxGap)),
	}
	return job, job.To > job.From
}

// DeriveAhead has a ranged branch scanned for well past p, and leaves alone which
// payments count.
func (l *Ledger) DeriveAhead(p Place) error {
	if err := l.Load(); err != nil {
		return err
	}
	job, needed := l.DerivationAhead(p)
	if !needed {
		return nil
	}
	l.fail(l.list.Grow(p.Branch, job.To, 0))
	return l.recountIf(true)
}
