package api

import (
	"context"
	"math"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
)

type orderBackend interface {
	NewOrder(ctx context.Context, request spvnode.OrderRequest) (spvnode.Order, error)
	Order(id string) (spvnode.Order, error)
	Orders(query spvnode.OrderQuery) (page []spvnode.Order, total int, err error)
}

var orderOperations = []anyOperation{createOrder, getOrder, listOrders}

var createOrder = operation[none, spvnode.OrderRequest, spvnode.Order]{
	name:    "createOrder",
	method:  post,
	path:    "/v1/orders",
	summary: "Reserve an address for a price; the same id again gives the same order",
	scope:   scopeOrders,
	serve: func(r *request, _ none, body spvnode.OrderRequest) (spvnode.Order, error) {
		ctx, _, done := r.waitContext(node.ScanTimeout, 0)
		defer done()
		return r.node.NewOrder(ctx, body)
	},
}

// NewOrder is [spvnode.Node.NewOrder], but waits for the scan for ten seconds at most.
func (c *Client) NewOrder(ctx context.Context, request spvnode.OrderRequest) (spvnode.Order, error) {
	return createOrder.call(ctx, c, none{}, request)
}

type orderIDQuery struct {
	ID string `query:"id,required" doc:"the order's ID"`
}

var getOrder = operation[orderIDQuery, none, spvnode.Order]{
	name:    "getOrder",
	method:  get,
	path:    "/v1/order",
	summary: "Get an order, with its state",
	scope:   scopeRead,
	serve: func(r *request, q orderIDQuery, _ none) (spvnode.Order, error) {
		return r.node.Order(q.ID)
	},
}

// Order is [spvnode.Node.Order].
func (c *Client) Order(id string) (spvnode.Order, error) {
	return getOrder.get(c, orderIDQuery{ID: id})
}

type ordersQuery struct {
	walletPageQuery
	State string `query:"state" doc:"only those that are unpaid, partial, expired, confirming or paid"`
}

var listOrders = operation[ordersQuery, none, page[spvnode.Order]]{
	name:    "listOrders",
	method:  get,
	path:    "/v1/orders",
	summary: "List orders, oldest first",
	scope:   scopeRead,
	queue:   queueLists,
	serve: func(r *request, q ordersQuery, _ none) (page[spvnode.Order], error) {
		query := spvnode.OrderQuery{Wallet: q.Wallet, State: spvnode.OrderState(q.State), Skip: q.Skip}
		if q.Limit != nil {
			query.Limit = *q.Limit
		}
		if q.limit() == 0 { // asks for the total alone
			query.Skip = math.MaxInt
		}
		return pageFrom(r.node.Orders(query))
	},
}

// Orders is [spvnode.Node.Orders].
func (c *Client) Orders(query spvnode.OrderQuery) ([]spvnode.Order, int, error) {
	q := ordersQuery{State: string(query.State)}
	q.Wallet = query.Wallet
	q.Skip = query.Skip
	if query.Limit != 0 {
		q.Limit = &query.Limit
	}
	orders, err := listOrders.get(c, q)
	return orders.entries, orders.total, err
}
