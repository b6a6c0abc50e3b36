package api

import (
	"context"

	"github.com/spvnode/spvnode"
)

type privacyBackend interface {
	Privacy(addresses int64) (spvnode.Privacy, error)
	Measure(ctx context.Context, opts spvnode.SyncOptions) (spvnode.Measurement, error)
}

var privacyOperations = []anyOperation{getPrivacy, measure}

type privacyQuery struct {
	Addresses int64 `query:"addresses,required" doc:"the number of addresses assumed to be on the chain"`
}

var getPrivacy = operation[privacyQuery, none, spvnode.Privacy]{
	name:    "getPrivacy",
	method:  get,
	path:    "/v1/privacy",
	summary: "Say what the filters given to peers reveal",
	scope:   scopeRead,
	serve:   func(r *request, q privacyQuery, _ none) (spvnode.Privacy, error) { return r.node.Privacy(q.Addresses) },
}

// Privacy is [spvnode.Node.Privacy].
func (c *Client) Privacy(addresses int64) (spvnode.Privacy, error) {
	return getPrivacy.get(c, privacyQuery{Addresses: addresses})
}

var measure = operation[none, spvnode.SyncOptions, spvnode.Measurement]{
	name:    "measure",
	method:  post,
	path:    "/v1/measure",
	summary: "Measure one sync into a scratch store, against the peers named in connect",
	scope:   scopeAll,
	queue:   queueMeasure,
	serve: func(r *request, _ none, opts spvnode.SyncOptions) (spvnode.Measurement, error) {
		// DNS seeds would lead round the daemon's own --connect and --proxy, and hand
		// the wallet's filter to strangers.
		if len(opts.Connect) == 0 {
			return spvnode.Measurement{}, failf(kindInvalid,
				`the daemon measures only against peers that you name: give --connect, or "connect" in the body`)
		}
		measurement, err := r.node.Measure(r.Context(), opts)
		if err != nil && r.Context().Err() != nil {
			return measurement, errStopping()
		}
		return measurement, err
	},
}

// Measure is [spvnode.Node.Measure], except that opts must name the peers.
func (c *Client) Measure(ctx context.Context, opts spvnode.SyncOptions) (spvnode.Measurement, error) {
	return measure.call(ctx, c, none{}, opts)
}
