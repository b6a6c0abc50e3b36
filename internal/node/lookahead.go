package node

import (
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	// lookAheadInterval is how often a run looks at how many addresses wallets have left.
	lookAheadInterval = 10 * time.Second

	// A wallet is warned of once it has this many addresses left, or a quarter of those
	// that it has reserved.
	fewAddressesLeft = 100

	// lookAheadWarnings begins the source of each wallet's warning.
	lookAheadWarnings = "look-ahead/"
)

// warnOfLookAhead tells the user, in good time, of a wallet that is about to derive
// addresses whose past no peer can serve. It would then never be synced again.
func (s *State) warnOfLookAhead(now time.Time) {
	if !s.Running() || s.trust.doubted || now.Sub(s.lookAheadCheckedAt).Abs() < lookAheadInterval {
		return
	}
	s.lookAheadCheckedAt = now
	var current map[string]string
	if s.allPeersArePruned() {
		current = s.walletsShortOfAddresses()
	}
	for source, text := range current {
		if s.warnings[source] == "" {
			s.log.Warn(text)
		}
	}
	maps.DeleteFunc(s.warnings, func(source, _ string) bool { return strings.HasPrefix(source, lookAheadWarnings) })
	maps.Copy(s.warnings, current)
}

// allPeersArePruned is false for discovered peers, since others can be found.
func (s *State) allPeersArePruned() bool {
	peers := s.Scanner.Report().Peers
	for _, p := range peers {
		if !p.Named || p.Services.HasFlag(wire.SFNodeNetwork) {
			return false
		}
	}
	return len(peers) > 0
}

// walletsShortOfAddresses returns a warning for each, by source.
func (s *State) walletsShortOfAddresses() map[string]string {
	type totals struct {
		reserved       uint32
		latestBirthday int32
	}
	byWallet := make(map[string]totals)
	list := s.Ledger.List()
	for _, branch := range list.RangedBranches() {
		watch := list.Terms(branch)
		t := byWallet[watch.Wallet]
		t.reserved += watch.Reserved
		t.latestBirthday = max(t.latestBirthday, watch.Birthday)
		byWallet[watch.Wallet] = t
	}

	warnings := make(map[string]string)
	for name, t := range byWallet {
		left, limited := s.View(name).LookAheadLeft()
		if !limited || left > max(fewAddressesLeft, t.reserved/4) {
			continue
		}
		// Watching again keeps the earlier birthday, so the latest one changes none.
		warnings[lookAheadWarnings+name] = fmt.Sprintf("wallet %q can use %s before it must search old blocks "+
			"for new ones, which a pruned peer cannot serve: if only this node gives out its addresses, watch it again "+
			"with --exclusive --birthday %d; else connect a peer that is not pruned, and watch it with a larger --range",
			name, units.Plural(int(left), "more address"), t.latestBirthday)
	}
	return warnings
}
