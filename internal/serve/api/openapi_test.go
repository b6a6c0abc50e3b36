package api

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/webhook"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// A contract makes requests to a daemon, and holds both sides to the file that it serves.
type contract struct {
	*daemon
	document  *openapi3.T
	succeeded map[string]bool // by operationId
}

func newContract(d *daemon) *contract {
	text := d.sendAs("", "GET /openapi.json").text(d.t)
	document, err := openapi3.NewLoader().LoadFromData([]byte(text))
	require.NoError(d.t, err)
	require.NoError(d.t, document.Validate(d.t.Context()))
	// The file leaves room for later fields, but must have all of today's.
	for _, s := range document.Components.Schemas {
		s.Value.AdditionalProperties.Has = new(false)
	}
	return &contract{daemon: d, document: document, succeeded: make(map[string]bool)}
}

// expect returns the answer's body, unless it is a stream.
func (c *contract) expect(status int, pattern, body string) []byte {
	t := c.t
	t.Helper()
	method, target, _ := strings.Cut(pattern, " ")
	request := httptest.NewRequest(method, target, strings.NewReader(body))
	path := c.document.Paths.Value(request.URL.Path)
	require.NotNil(t, path, pattern)
	op := path.GetOperation(method)
	require.NotNil(t, op, pattern)
	if op.RequestBody != nil {
		request.Header.Set("Content-Type", slices.Collect(maps.Keys(op.RequestBody.Value.Content))[0])
	}
	input := &openapi3filter.RequestValidationInput{
		Request: request,
		Route:   &routers.Route{Spec: c.document, PathItem: path, Method: method, Operation: op},
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc},
	}
	assert.NoError(t, openapi3filter.ValidateRequest(t.Context(), input), pattern)

	a := c.send(pattern, body)
	c.succeeded[op.OperationID] = c.succeeded[op.OperationID] || a.status == http.StatusOK
	mediaType, _, _ := strings.Cut(a.header.Get("Content-Type"), ";")
	if mediaType != jsonType {
		assert.Equal(t, status, a.status, pattern)
		assert.Contains(t, op.Responses.Status(http.StatusOK).Value.Content, mediaType, pattern)
		return nil
	}
	text := []byte(a.text(t))
	assert.Equal(t, status, a.status, "%s: %s", pattern, text)
	assert.NoError(t, openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input,
		Status:                 a.status,
		Header:                 a.header,
		Body:                   io.NopCloser(bytes.NewReader(text)),
	}), pattern)
	return text
}

func (c *contract) ok(pattern, body string) []byte {
	c.t.Helper()
	return c.expect(http.StatusOK, pattern, body)
}

func decoded[T any](t *testing.T, text []byte) T {
	var value T
	require.NoError(t, json.Unmarshal(text, &value))
	return value
}

// readAll asks every GET route that needs no parameter.
func (c *contract) readAll(except ...string) {
	for _, rt := range c.server.routes {
		needsParameter := slices.ContainsFunc(parametersOf(rt.queryType), func(p parameter) bool { return p.required })
		if rt.method == get && !needsParameter && !slices.Contains(except, rt.path) {
			c.ok("GET "+rt.path, "")
		}
	}
}

func TestOpenAPIFileHasTheRealRoutes(t *testing.T) {
	d := newDaemon(t)
	documented := make(map[string]scope)
	for path, item := range newContract(d).document.Paths.Map() {
		for method, op := range item.Operations() {
			assert.NotEmpty(t, op.Summary, path)
			for _, p := range op.Parameters {
				assert.NotEmpty(t, p.Value.Description, "%s?%s", path, p.Value.Name)
			}
			documented[method+" "+path] = scope(op.Extensions["x-scope"].(string))
			refused := d.sendAs("", method+" "+path).status == http.StatusUnauthorized
			assert.Equal(t, refused, len(*op.Security) > 0, path)
		}
	}
	served := make(map[string]scope)
	for _, rt := range d.server.routes {
		served[rt.method+" "+rt.path] = rt.scope
	}
	assert.Equal(t, served, documented)
	assert.Len(t, d.server.routes, len(served), "two operations share a route")
}

func TestOpenAPIFileDescribesTheRealAnswers(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		// Nothing is at this address of the in-memory network.
		hooks := []webhook.Config{{Name: "shop", URL: "http://" + d.fixture.Host.IP().String() + ":1/"}}
		world.Must(webhook.Open(d.node, []webhook.Config{{Name: "old", URL: hooks[0].URL + "old"}}))
		d.serve(Config{Addr: AnyPort, Webhooks: world.Must(webhook.Open(d.node, hooks)), Release: func() {}})
		c := newContract(d)
		c.expect(http.StatusServiceUnavailable, "GET /healthz", "")
		c.expect(http.StatusNotFound, "GET /v1/balance?wallet=typo", "")
		c.readAll("/healthz", "/v1/fees", "/v1/header", "/v1/block")

		payment := d.world.Mined(d.world.Payment(0))
		swept := d.world.Mined(d.world.Payment(1))
		peer := d.world.HonestPeer(t)
		d.run(peer.Addr())
		c.useLedger(payment.TxID(), peer.Addr())
		var signed bytes.Buffer
		require.NoError(t, d.world.SpendHalf(swept, 0).Serialize(&signed))
		c.useSpending(signed.Bytes())
		c.useDaemon()
		c.readAll()
		c.ok("POST /v1/restore?skip=0", d.send("GET /v1/backup", "").text(t))
		c.ok("POST /v1/rescan", `{"from":{"height":100}}`)
		c.ok("POST /v1/watches/remove?wallet=default", `[]`)

		for event, err := range d.node.Events(t.Context(), 0) {
			require.NoError(t, err)
			value := decoded[map[string]any](t, world.Must(json.Marshal(event)))
			assert.NoError(t, c.document.Components.Schemas["Event"].Value.VisitJSON(value))
			if event.ID == d.status().LastEvent {
				break
			}
		}
		for _, rt := range d.server.routes {
			assert.True(t, c.succeeded[rt.name], "add a request for %s %s to this test", rt.method, rt.path)
		}
	})
}

func (c *contract) useLedger(txid, peer string) {
	c.ok("POST /v1/watches", `[{"item":"`+c.world.Addresses(50)[49]+`","wallet":"other","birthday":{"height":5}}]`)
	c.awaitTip()
	c.ok("POST /v1/labels", `[{"type":"tx","ref":"`+txid+`","label":"rent"}]`)
	c.ok("POST /v1/addresses", `{"label":"Order 1","amount_sat":1000}`)
	c.ok("POST /v1/orders", `{"id":"42","amount_sat":1000,"expires_in_seconds":60}`)
	c.ok("GET /v1/order?id=42", "")
	c.ok("GET /v1/tx?txid="+txid, "")
	c.ok("GET /v1/wait?timeout=0&target="+txid, "")
	c.ok("POST /v1/proof/verify", string(c.ok("GET /v1/proof?txid="+txid, "")))
	c.ok("GET /v1/privacy?addresses=1000000", "")
	c.ok("POST /v1/measure", `{"connect":["`+peer+`"],"mode":"compact"}`)
	c.ok("POST /v1/refresh", "")
	c.ok("POST /v1/sync", "")
}

func (c *contract) useSpending(signed []byte) {
	transaction := `{"hex":"` + hex.EncodeToString(signed) + `"}`
	c.ok("POST /v1/psbt/finalize", transaction)
	txid := decoded[txidBody](c.t, c.ok("POST /v1/broadcast", transaction)).TxID
	c.ok("GET /v1/delivery?txid="+txid, "")
	c.ok("POST /v1/bump", `{"txid":"`+txid+`","fee_rate":50}`)
	c.ok("POST /v1/broadcast/abandon", `{"txid":"`+txid+`"}`)
	payee := c.world.Addresses(50)[48]
	spend := `{"wallet":"default","fee_rate":2,"payments":[{"address":"` + payee + `","value_sat":2000}]}`
	draft := decoded[spvnode.PSBT](c.t, c.ok("POST /v1/spend", spend))
	psbts := `{"psbts":["` + base64.StdEncoding.EncodeToString(draft.PSBT) + `"]}`
	c.ok("POST /v1/psbt/show", psbts)
	c.ok("POST /v1/psbt/combine", psbts)
	drafts := decoded[[]spvnode.Draft](c.t, c.ok("GET /v1/drafts", ""))
	c.ok("POST /v1/drafts/drop", `{"ids":["`+drafts[0].ID+`"]}`)
	coin := `{"items":["` + drafts[0].Coins[0] + `"]}`
	c.ok("POST /v1/freeze", coin)
	c.ok("POST /v1/unfreeze", coin)
}

func (c *contract) useDaemon() {
	c.ok("POST /v1/tokens", `{"name":"shop","scope":"read"}`)
	c.ok("POST /v1/tokens/page", "")
	c.ok("POST /v1/tokens/revoke", `{"name":"shop"}`)
	c.ok("POST /v1/webhooks/test", "")
	c.ok("POST /v1/webhooks/forget", `{"name":"old"}`)
	c.ok("POST /v1/webhooks/skip", `{"event":1}`)
	c.ok("POST /v1/webhooks/replay", `{"event":1}`)
	c.ok("POST /v1/webhooks/retry", "")
	c.ok("POST /v1/release", "")
}
