package api

import (
	"context"
	"errors"
	"time"

	"github.com/spvnode/spvnode"
)

type waitBackend interface {
	Wait(ctx context.Context, request spvnode.WaitRequest) (spvnode.WaitResult, error)
}

var waitOperations = []anyOperation{waitForPayment}

const longestWait = time.Hour

type waitQuery struct {
	Target        string `query:"target,required" doc:"a watched address, its bitcoin: URI, or a transaction's id"`
	Amount        int64  `query:"amount_sat" doc:"the least that must be paid; without it, the URI's amount or else any"`
	Confirmations int32  `query:"confirmations" default:"1" doc:"how deep the payment must be"`
	Timeout       int    `query:"timeout" default:"30" doc:"the most seconds to wait, up to 3600"`
}

var waitForPayment = operation[waitQuery, none, spvnode.WaitResult]{
	name:    "waitForPayment",
	method:  get,
	path:    "/v1/wait",
	summary: "Answer once a payment is there or the time is up; ask again while done is false",
	scope:   scopeRead,
	serve:   serveWait,
}

func serveWait(r *request, q waitQuery, _ none) (spvnode.WaitResult, error) {
	timeout := min(time.Duration(q.Timeout)*time.Second, longestWait)
	if r.server.waits.tryTake() {
		defer r.server.waits.release()
	} else {
		timeout = 0 // or those who wait could take every connection
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	running := awaitRunning(ctx, r.node)
	result, err := r.node.Wait(ctx, spvnode.WaitRequest{Target: q.Target, Amount: q.Amount, Confirmations: q.Confirmations})
	result.Done = result.Done && running
	if errors.Is(err, context.DeadlineExceeded) {
		return result, nil
	}
	return result, err
}

// awaitRunning reports whether the node began to run in time. The API is up a
// moment earlier, when the node would still answer from the last sync.
func awaitRunning(ctx context.Context, node *spvnode.Node) bool {
	for {
		if status, err := node.Status(); status.Running || err != nil {
			return status.Running
		}
		if !sleep(ctx, 20*time.Millisecond) {
			return false
		}
	}
}

// Wait is [spvnode.Node.Wait].
func (c *Client) Wait(ctx context.Context, request spvnode.WaitRequest) (spvnode.WaitResult, error) {
	// A daemon with too many waiting answers at once.
	const pause = 200 * time.Millisecond
	query := waitQuery{Target: request.Target, Amount: request.Amount, Confirmations: request.Confirmations, Timeout: 30}
	for ctx.Err() == nil {
		result, err := waitForPayment.call(ctx, c, query, none{})
		failed := err != nil && ctx.Err() == nil
		if result.Done || failed {
			return result, err
		}
		sleep(ctx, pause)
		if err := c.checkSameDaemon(ctx); errors.Is(err, ErrGone) {
			return result, err
		}
	}

	// The caller is owed how things stand.
	lastLook, cancel := context.WithTimeout(context.WithoutCancel(ctx), dialTimeout)
	defer cancel()
	query.Timeout = 0
	result, err := waitForPayment.call(lastLook, c, query, none{})
	if err == nil && !result.Done {
		return result, ctx.Err()
	}
	return result, err
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
		return false
	}
}
