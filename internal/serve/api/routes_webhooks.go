package api

import (
	"context"

	"github.com/spvnode/spvnode/internal/serve/webhook"
)

// A WebhookBackend is a node's webhooks, in this process or behind a daemon. The
// methods are documented on [webhook.Set].
type WebhookBackend interface {
	Webhooks() ([]webhook.Webhook, error)
	TestWebhooks(ctx context.Context, name string) ([]webhook.TestResult, error)
	SkipWebhook(name string, id uint64) (webhook.Webhook, error)
	ReplayWebhook(name string, id uint64) (webhook.Webhook, error)
	RetryWebhook(name string) (webhook.Webhook, error)
	ForgetWebhook(name string) error
}

var (
	_ WebhookBackend = (*webhook.Set)(nil)
	_ WebhookBackend = (*Client)(nil)
)

var webhookOperations = []anyOperation{listWebhooks, testWebhooks, skipWebhook, replayWebhook, retryWebhook, forgetWebhook}

var listWebhooks = operation[none, none, []webhook.Webhook]{
	name:    "listWebhooks",
	method:  get,
	path:    "/v1/webhooks",
	summary: "List the webhooks, with what each has still to take",
	scope:   scopeRead,
	serve:   func(r *request, _, _ none) ([]webhook.Webhook, error) { return r.server.Webhooks.Webhooks() },
}

// Webhooks is [webhook.Set.Webhooks].
func (c *Client) Webhooks() ([]webhook.Webhook, error) { return listWebhooks.get(c, none{}) }

var testWebhooks = operation[none, nameBody, []webhook.TestResult]{
	name:         "testWebhooks",
	method:       post,
	path:         "/v1/webhooks/test",
	summary:      "Post an event of type test to the named webhook, or to all",
	scope:        scopeAll,
	optionalBody: true,
	serve: func(r *request, _ none, body nameBody) ([]webhook.TestResult, error) {
		return r.server.Webhooks.TestWebhooks(r.Context(), body.Name)
	},
}

// TestWebhooks is [webhook.Set.TestWebhooks].
func (c *Client) TestWebhooks(ctx context.Context, name string) ([]webhook.TestResult, error) {
	return testWebhooks.call(ctx, c, none{}, nameBody{Name: name})
}

// A webhookEvent names a webhook, unless there is only one, and an event.
type webhookEvent struct {
	Name  string `json:"name"`
	Event uint64 `json:"event"`
}

var skipWebhook = operation[none, webhookEvent, webhook.Webhook]{
	name:    "skipWebhook",
	method:  post,
	path:    "/v1/webhooks/skip",
	summary: "Pass over a webhook's waiting events, up to the one given",
	scope:   scopeAll,
	serve: func(r *request, _ none, body webhookEvent) (webhook.Webhook, error) {
		return r.server.Webhooks.SkipWebhook(body.Name, body.Event)
	},
}

// SkipWebhook is [webhook.Set.SkipWebhook].
func (c *Client) SkipWebhook(name string, id uint64) (webhook.Webhook, error) {
	return skipWebhook.post(c, webhookEvent{Name: name, Event: id})
}

var replayWebhook = operation[none, webhookEvent, webhook.Webhook]{
	name:    "replayWebhook",
	method:  post,
	path:    "/v1/webhooks/replay",
	summary: "Post the event given to a webhook again, and all after it",
	scope:   scopeAll,
	serve: func(r *request, _ none, body webhookEvent) (webhook.Webhook, error) {
		return r.server.Webhooks.ReplayWebhook(body.Name, body.Event)
	},
}

// ReplayWebhook is [webhook.Set.ReplayWebhook].
func (c *Client) ReplayWebhook(name string, id uint64) (webhook.Webhook, error) {
	return replayWebhook.post(c, webhookEvent{Name: name, Event: id})
}

var retryWebhook = operation[none, nameBody, webhook.Webhook]{
	name:         "retryWebhook",
	method:       post,
	path:         "/v1/webhooks/retry",
	summary:      "Try a failing webhook again now",
	scope:        scopeAll,
	optionalBody: true,
	serve: func(r *request, _ none, body nameBody) (webhook.Webhook, error) {
		return r.server.Webhooks.RetryWebhook(body.Name)
	},
}

// RetryWebhook is [webhook.Set.RetryWebhook].
func (c *Client) RetryWebhook(name string) (webhook.Webhook, error) {
	return retryWebhook.post(c, nameBody{Name: name})
}

var forgetWebhook = operation[none, nameBody, none]{
	name:    "forgetWebhook",
	method:  post,
	path:    "/v1/webhooks/forget",
	summary: "Remove the place of a webhook that is no longer run",
	scope:   scopeAll,
	serve: func(r *request, _ none, body nameBody) (none, error) {
		return none{}, r.server.Webhooks.ForgetWebhook(body.Name)
	},
}

// ForgetWebhook is [webhook.Set.ForgetWebhook].
func (c *Client) ForgetWebhook(name string) error {
	_, err := forgetWebhook.post(c, nameBody{Name: name})
	return err
}
