package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
)

// scanCounters change whenever a run gets anywhere.
type scanCounters struct {
	height, scanned int32
	stats           scan.Stats
}

func (s *State) counters() scanCounters {
	return scanCounters{height: s.Chain.Height(), scanned: s.Scanner.SyncStatus("").Scanned, stats: s.Scanner.Report().Stats}
}

// RefreshAndWait is what Sync is to a node that is running already, or is about to: it
// has the peers asked again, and returns once they have nothing more to tell. It fails
// after timeout without progress. Zero means the run's own timeout.
func (n *Node) RefreshAndWait(ctx context.Context, timeout time.Duration) error {
	err := n.Wait(ctx, func(s *State) (bool, error) {
		if s.Running() {
			timeout = cmp.Or(timeout, s.run.options.Timeout)
		}
		return s.Running(), nil
	})
	if err != nil {
		return err
	}
	if err := n.Refresh(); err != nil {
		return err
	}
	var last scanCounters
	for fresh := false; !fresh; {
		untilTimeout, cancel := context.WithTimeout(ctx, timeout)
		err := n.Wait(untilTimeout, func(s *State) (bool, error) {
			fresh = s.Fresh()
			before := last
			last = s.counters()
			if s.standsStill() {
				before.stats = last.stats // the scanner did not count that work as progress
			}
			return fresh || last != before, nil
		})
		cancel()
		if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
			return n.Read(func(s *State) error { return s.explainStandstill(timeout) })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// explainStandstill returns nil if the wallet is synced: as for any sync, a mempool is
// not waited for without end.
func (s *State) explainStandstill(timeout time.Duration) error {
	if s.Running() && s.Synced("") {
		return nil
	}
	return fmt.Errorf("the daemon made no progress for %v: %s", timeout, cmp.Or(s.Problem(), "see its log"))
}

// DefaultTimeout is how long a sync goes on without progress, unless the user says.
func DefaultTimeout(namedPeers, proxied bool) time.Duration {
	switch {
	case proxied:
		return 3 * time.Minute
	case namedPeers:
		return 30 * time.Second
	}
	return 2 * time.Minute
}
