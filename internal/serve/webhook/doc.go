// Package webhook posts a node's events to URLs, as the Standard Webhooks
// specification says.
//
// [Settings] collects what the user gave, and yields a [Config] for each URL. A [Set]
// runs them. Each is a consumer of the node's events, which gives it their order,
// its retries and a place that outlasts restarts.
package webhook
