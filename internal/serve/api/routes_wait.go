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

// waitOf reads the timeout parameter of a route that waits.
func waitOf(seconds int) time.Duration { return min(time.Duration(seconds)*time.Second, longestWait) }

type waitQuery struct {
	Target string `query:"target,required" doc:"a watched address, its bitcoin: URI, or a transaction's id"`
	Amount int64  `query:"amount_sat" doc:"the least that must be paid; without it, the order's price, the URI's amount or else any"`

	Confirmations *int32 `query:"confirmations" doc:"how deep the payment must be; without it, as the address's order asks"`
	Default       *int32 `query:"default_confirmations" doc:"the depth if neither that nor an order gives one; 1 without it"`

	Timeout int `query:"timeout" default:"30" doc:"the most seconds to wait, up to 3600"`
}

// usualDepth is the default of default_confirmations.
const usualDepth = 1

func waitQueryOf(request spvnode.WaitRequest) waitQuery {
	q := waitQuery{Target: request.Target, Amount: request.Amount}
	if request.Confirmations != 0 || request.AcceptPending {
		q.Confirmations = &request.Confirmations
	}
	if request.DefaultConfirmations != usualDepth {
		q.Default = &request.DefaultConfirmations
	}
	return q
}

func (q waitQuery) request() spvnode.WaitRequest {
	request := spvnode.WaitRequest{Target: q.Target, Amount: q.Amount, DefaultConfirmations: usualDepth}
	if q.Confirmations != nil {
		request.Confirmations = *q.Confirmations
		request.AcceptPending = *q.Confirmations == 0
	}
	if q.Default != nil {
		request.DefaultConfirmations = *q.Default
	}
	return request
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
	ctx, _, done := r.waitContext(waitOf(q.Timeout), 0)
	defer done()
	result, err := r.node.Wait(ctx, q.request())
	if errors.Is(err, context.DeadlineExceeded) {
		return result, nil
	}
	return result, err
}

// Wait is [spvnode.Node.Wait].
func (c *Client) Wait(ctx context.Context, request spvnode.WaitRequest) (spvnode.WaitResult, error) {
	// A daemon with too many waiting answers at once.
	const pause = 200 * time.Millisecond
	query := waitQueryOf(request)
	query.Timeout = 30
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
