package api

import (
	"context"
	"math"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
)

var syncOperations = []anyOperation{syncNow}

type syncQuery struct {
	Timeout int64 `query:"timeout_ms" doc:"fail after so long without progress; without it, the daemon's --timeout"`
}

var syncNow = operation[syncQuery, none, spvnode.Status]{
	name:    "sync",
	method:  post,
	path:    "/v1/sync",
	summary: "Ask the peers for their tips and mempools again, and answer with the status once they have told all",
	scope:   scopeAll,
	serve: func(r *request, q syncQuery, _ none) (spvnode.Status, error) {
		if q.Timeout < 0 || q.Timeout > math.MaxInt64/int64(time.Millisecond) {
			return spvnode.Status{}, failf(kindInvalid, "timeout_ms is out of range")
		}
		if err := node.Of(r.node).RefreshAndWait(r.Context(), time.Duration(q.Timeout)*time.Millisecond); err != nil {
			return spvnode.Status{}, err
		}
		return r.node.Status()
	},
}

// Sync has the daemon ask its peers again, and returns its status once they have told
// all. It fails after timeout without progress; zero means the daemon's own.
func (c *Client) Sync(ctx context.Context, timeout time.Duration) (spvnode.Status, error) {
	if timeout > 0 {
		timeout = max(timeout, time.Millisecond)
	}
	return syncNow.call(ctx, c, syncQuery{Timeout: timeout.Milliseconds()}, none{})
}
