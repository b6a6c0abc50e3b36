package cli

import (
	"cmp"
	"context"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
)

// pollInterval is how often a command looks again at another process, which cannot wake it.
const pollInterval = 50 * time.Millisecond

// pause waits until it is time to poll again.
func pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(pollInterval):
		return nil
	}
}

// A watchdog tells when a node has stood still for longer than --timeout.
type watchdog struct {
	limit    time.Duration
	position syncPosition
	movedAt  time.Time
}

// A syncPosition changes whenever a sync gets anywhere.
type syncPosition struct {
	height, scanned int32
	work            spvnode.Work
}

func (in *invocation) newWatchdog() *watchdog {
	usual := node.DefaultTimeout(len(in.sync.Connect) > 0, in.sync.Proxy != "")
	return &watchdog{limit: cmp.Or(in.sync.Timeout, usual), movedAt: time.Now()}
}

func (w *watchdog) expired(status spvnode.Status) bool {
	position := syncPosition{height: status.Height, scanned: status.Scanned, work: status.Work}
	switch {
	case status.Problem != "":
		position.work = w.position.work // the node stands still, so a peer is repeating its answers
	case status.Synced:
		// Blocks that callers asked for count. Other work comes again with each connection.
		position.work = spvnode.Work{WholeBlocks: status.Work.WholeBlocks}
	}
	if position != w.position {
		w.position = position
		w.movedAt = time.Now()
	}
	return time.Since(w.movedAt) > w.limit
}
