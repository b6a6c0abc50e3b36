package scan

import (
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/wallet"
)

// need says how far back the headers must go. With nothing watched, they are all
// that a sync is for.
func (p *parts) need() chain.Need {
	if p.chain.Base() == 0 || p.ledger.Len() == 0 {
		return chain.Need{}
	}
	birthday, _ := p.ledger.Birthday()
	need := chain.Need{Height: birthday}
	if date := p.ledger.List().EarliestUnplaced(); !date.IsZero() {
		need.Time = earliestMoment(date)
	}
	if since := p.state.HeadersSince; since != 0 {
		need = need.And(chain.Need{Height: birthday, Time: time.Unix(since, 0)})
	}
	return need
}

// WantHeaders has the headers since t fetched, now or by a later scanner, whatever
// is watched. It reports whether that is news, which the next step stores.
func (s *Scanner) WantHeaders(t time.Time) bool {
	since := max(t.Unix(), 1)
	if s.state.HeadersSince != 0 && s.state.HeadersSince <= since {
		return false
	}
	s.state.HeadersSince, s.progressAt = since, s.peers.Now()
	return true
}

// earliestMoment allows for midnight UTC standing for a calendar day, which begins
// up to 14 hours sooner elsewhere.
func earliestMoment(t time.Time) time.Time {
	if t.Equal(t.Truncate(24 * time.Hour)) {
		return t.Add(-14 * time.Hour)
	}
	return t
}

// HeightAt returns the first block to scan for a wallet born at t, or
// [wallet.Unresolved] if older headers are needed to tell.
func (s *Scanner) HeightAt(t time.Time) int32 {
	if height := s.chain.HeightAt(earliestMoment(t)); height >= s.chain.Base() {
		return height
	}
	return wallet.Unresolved
}

// PlaceDate is [Scanner.HeightAt] for a time when no peer need have shown the tip.
// It also answers [wallet.Unresolved] if newer headers are needed to tell.
func (s *Scanner) PlaceDate(t time.Time) int32 {
	if s.chain.Header(s.chain.Height()).Timestamp.Before(t) && s.chain.Stale(s.peers.Now()) {
		return wallet.Unresolved
	}
	return s.HeightAt(t)
}

// Rescan covers the blocks from height on again, moving later birthdays back to
// it. A negative height means from the birthdays as they are.
func (s *Scanner) Rescan(height int32) error {
	s.clerk.forget(coverage.Above(max(height, 0) - 1))
	if height < 0 {
		return nil
	}
	if err := s.ledger.Resolve(s.PlaceDate); err != nil {
		return err
	}
	if _, resolved := s.ledger.Birthday(); !resolved {
		return s.ledger.Widen(height, 0, s.PlaceDate)
	}
	return s.ledger.Backdate(height)
}

// RescanSince is [Scanner.Rescan] from a date, which may lie before the headers.
// The watches keep a date that cannot be placed yet, or that a false chain may
// have misplaced.
func (s *Scanner) RescanSince(date time.Time) error {
	height := s.HeightAt(date)
	if height != wallet.Unresolved && !s.chain.BelowMinimumWork() {
		return s.Rescan(height)
	}
	s.clerk.forget(coverage.Above(max(height-1, 0)))
	return s.ledger.Widen(0, max(date.Unix(), 1), s.HeightAt)
}

// Shortfall explains why a tip that peers have confirmed cannot be the network's,
// or returns "".
func (r *Report) Shortfall() string {
	if !r.chain.BelowMinimumWork() || !r.following() {
		return ""
	}
	return fmt.Sprintf("the best chain that peers showed ends at height %d, below the minimum chain work that the network's real chain is known to have. "+
		"They are still syncing, or are showing a false chain: its payments may be false, and others missing", r.chain.Height())
}
