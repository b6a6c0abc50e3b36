package node

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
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

// A lookAheadMonitor tells the user, in good time, of a wallet that is about to derive
// addresses whose past no peer can serve. It would then never be synced again.
type lookAheadMonitor struct {
	warnings  warnings
	log       *slog.Logger
	checkedAt time.Time
}

func (m *lookAheadMonitor) isDue(now time.Time) bool {
	return now.Sub(m.checkedAt).Abs() >= lookAheadInterval
}

// check brings the warnings up to date, and logs the new ones.
func (m *lookAheadMonitor) check(now time.Time, scanner *scan.Scanner, l *ledger.Ledger, tip int32) {
	m.checkedAt = now
	var current warnings
	if allPeersArePruned(scanner.Report()) {
		current = walletsShortOfAddresses(l, tip)
	}
	for source, text := range current {
		if m.warnings[source] == "" {
			m.log.Warn(text)
		}
	}
	m.warnings.replace(lookAheadWarnings, current)
}

// allPeersArePruned is false for discovered peers, since others can be found.
func allPeersArePruned(report scan.Report) bool {
	for _, p := range report.Peers {
		if !p.Named || p.Services.HasFlag(wire.SFNodeNetwork) {
			return false
		}
	}
	return len(report.Peers) > 0
}

// walletsShortOfAddresses returns a warning for each.
func walletsShortOfAddresses(l *ledger.Ledger, tip int32) warnings {
	type totals struct {
		reserved       uint32
		latestBirthday int32
	}
	byWallet := make(map[string]totals)
	list := l.List()
	for _, branch := range list.RangedBranches() {
		watch := list.Terms(branch)
		t := byWallet[watch.Wallet]
		t.reserved += watch.Reserved
		t.latestBirthday = max(t.latestBirthday, watch.Birthday)
		byWallet[watch.Wallet] = t
	}

	found := make(warnings)
	for name, t := range byWallet {
		left, limited := l.View(name, tip).LookAheadLeft()
		if !limited || left > max(fewAddressesLeft, t.reserved/4) {
			continue
		}
		// Watching again keeps the earlier birthday, so the latest one changes none.
		found[lookAheadWarnings+name] = fmt.Sprintf("wallet %q can use %s before it must search old blocks "+
			"for new ones, which a pruned peer cannot serve: if only this node gives out its addresses, watch it again "+
			"with --exclusive --birthday %d; else connect a peer that is not pruned, and watch it with a larger --range",
			name, units.Plural(int(left), "more address"), t.latestBirthday)
	}
	return found
}
