package api

import (
	"context"
	"strings"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

type watchBackend interface {
	Watch(requests ...spvnode.WatchRequest) (spvnode.WatchResult, error)
	WatchContext(ctx context.Context, requests ...spvnode.WatchRequest) (spvnode.WatchResult, error)
	Watches(name string) ([]spvnode.Watch, error)
	WatchPage(name string, skip, limit int) (page []spvnode.Watch, total int, err error)
	Unwatch(name string, items ...string) ([]spvnode.Watch, error)
}

var watchOperations = []anyOperation{listWatches, addWatches, removeWatches}

var listWatches = operation[walletPageQuery, none, page[spvnode.Watch]]{
	name:    "listWatches",
	method:  get,
	path:    "/v1/watches",
	summary: "List what is watched",
	scope:   scopeRead,
	queue:   queueLists,
	serve: func(r *request, q walletPageQuery, _ none) (page[spvnode.Watch], error) {
		return pageFrom(r.node.WatchPage(q.Wallet, q.Skip, q.limit()))
	},
}

// Watches is [spvnode.Node.Watches].
func (c *Client) Watches(name string) ([]spvnode.Watch, error) {
	watches, _, err := c.WatchPage(name, 0, -1)
	return watches, err
}

// WatchPage is [spvnode.Node.WatchPage].
func (c *Client) WatchPage(name string, skip, limit int) (page []spvnode.Watch, total int, err error) {
	watches, err := listWatches.get(c, walletPageQueryOf(name, skip, limit))
	return watches.entries, watches.total, err
}

type watchRequest spvnode.WatchRequest

func (w watchRequest) check(r *request) error { return watchItem(w.Item).check(r) }

// A watchItem is an address, a bitcoin: URI, an extended public key or a descriptor.
type watchItem string

func (item watchItem) check(r *request) error {
	_, _, err := wallet.ParseItem(string(item), r.server.params)
	return err
}

var addWatches = operation[none, list[watchRequest], spvnode.WatchResult]{
	name:    "addWatches",
	method:  post,
	path:    "/v1/watches",
	summary: "Watch addresses, keys or descriptors: all of them, or on an error none",
	scope:   scopeAll,
	maxBody: bulkBody,
	queue:   queueBulk,
	serve: func(r *request, _ none, body list[watchRequest]) (spvnode.WatchResult, error) {
		requests := mapItems(body, func(w watchRequest) spvnode.WatchRequest { return spvnode.WatchRequest(w) })
		return r.node.WatchContext(r.Context(), requests...)
	},
}

// Watch is [spvnode.Node.Watch].
func (c *Client) Watch(requests ...spvnode.WatchRequest) (spvnode.WatchResult, error) {
	return c.WatchContext(context.Background(), requests...)
}

// WatchContext is [spvnode.Node.WatchContext].
func (c *Client) WatchContext(ctx context.Context, requests ...spvnode.WatchRequest) (spvnode.WatchResult, error) {
	body := mapItems(requests, func(w spvnode.WatchRequest) watchRequest {
		// JSON would mend broken UTF-8 into a name that the node accepts. Keep it refused.
		w.Wallet = strings.ToValidUTF8(w.Wallet, "\x00")
		return watchRequest(w)
	})
	return addWatches.call(ctx, c, none{}, body)
}

var removeWatches = operation[walletQuery, list[watchItem], []spvnode.Watch]{
	name:    "removeWatches",
	method:  post,
	path:    "/v1/watches/remove",
	summary: "Stop watching the items listed; an empty list removes the whole named wallet",
	scope:   scopeAll,
	maxBody: bulkBody,
	queue:   queueBulk,
	serve: func(r *request, q walletQuery, body list[watchItem]) ([]spvnode.Watch, error) {
		items := mapItems(body, func(item watchItem) string { return string(item) })
		return r.node.Unwatch(q.Wallet, items...)
	},
}

// Unwatch is [spvnode.Node.Unwatch].
func (c *Client) Unwatch(name string, items ...string) ([]spvnode.Watch, error) {
	body := mapItems(items, func(item string) watchItem { return watchItem(item) })
	return removeWatches.call(context.Background(), c, walletQuery{Wallet: name}, body)
}
