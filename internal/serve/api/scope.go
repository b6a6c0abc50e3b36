package api

// A scope is what a token may do. Each includes those before it.
type scope string

const (
	scopePublic  scope = "public"  // needs no token
	scopeMetrics scope = "metrics" // scrape /metrics
	scopeRead    scope = "read"    // see everything, and change nothing
	scopeOrders  scope = "orders"  // also make orders and reserve addresses
	scopeAll     scope = "all"
)
