package api

import (
	"encoding/json"
	"image/png"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

func TestBadRequestsNameTheirCause(t *testing.T) {
	d := newDaemon(t)
	before := d.status().Watches
	for _, c := range []struct {
		pattern, body string
		status        int
		cause         string
	}{
		{"GET /v1/nothing", "", 404, "no route"},
		{"DELETE /v1/watches", "", 405, "GET or POST"},
		{"GET /v1/balance?walet=x", "", 400, `unknown parameter "walet"`},
		{"GET /v1/balance?wallet=a&wallet=b", "", 400, "only once"},
		{"GET /v1/balance?wallet=%zz", "", 400, "malformed"},
		{"GET /v1/history?limit=-1", "", 400, "whole number"},
		{"GET /v1/events?after=x", "", 400, "id of an event"},
		{"GET /v1/privacy", "", 400, "?addresses="},
		{"GET /v1/address/qr?wallet=x", "", 404, "no wallet"},
		{"POST /v1/watches", "", 400, "empty"},
		{"POST /v1/watches", `{"item":"x"}`, 400, "must be a list"},
		{"POST /v1/watches", `[{"item":"` + d.wallet.Address(0, 0) + `"}`, 400, "cut short"},
		{"POST /v1/watches", `[{"iten":"x"}]`, 400, `item 1: unknown field "iten"`},
		{"POST /v1/watches", `[{"gap":"x"}]`, 400, "gap cannot be a JSON string"},
		{"POST /v1/watches", `[{},{},{},{}]`, 400, "item 1: "},
		{"POST /v1/watches/remove?wallet=default", "", 400, "empty"},
		{"POST /v1/watches/remove?wallet=default", "null", 400, "must be a list"},
		{"POST /v1/watches/remove?wallet=default", "[] []", 400, "more after"},
		{"POST /v1/orders", `{"amount_sat":1000,"expires":"1h"}`, 400, `"1h" is not a time such as`},
		{"POST /v1/broadcast", `{"hex":"xyz"}`, 400, "hex digits"},
		{"POST /v1/tokens", `{"name":"shop","scope":"root"}`, 400, "not a scope"},
		{"POST /v1/tokens/revoke", `{"name":"shop"}`, 404, "no token"},
		{"POST /v1/webhooks/skip", `{"event":1}`, 404, "no webhook"},
		{"POST /v1/rescan", strings.Repeat(" ", 70_000), 413, "65536 bytes"},
	} {
		a := d.send(c.pattern, c.body)
		var f failure
		require.NoError(t, json.NewDecoder(a.body).Decode(&f), c.pattern)
		assert.Equal(t, c.status, a.status, c.pattern)
		assert.Contains(t, f.Text, c.cause, c.pattern)
	}
	assert.Equal(t, before, d.status().Watches)
}

func TestListsArePagedFromTheirEnd(t *testing.T) {
	d := newDaemon(t)
	assert.Equal(t, "[]\n", d.send("GET /v1/history", "").text(t))
	d.pay(5)
	d.sync()
	all, err := d.node.History("")
	require.NoError(t, err)
	for query, want := range map[string][]spvnode.Transaction{
		"": all, "limit=2": all[3:], "limit=2&skip=2": all[1:3], "limit=2&skip=4": all[:1], "skip=9": {}, "limit=0": {},
	} {
		a := d.send("GET /v1/history?"+query, "")
		var got []spvnode.Transaction
		require.NoError(t, json.NewDecoder(a.body).Decode(&got))
		assert.Equal(t, want, got, query)
		assert.Equal(t, "5", a.header.Get("X-Total-Count"))
	}
}

func TestWalletsFollowChangesThatKeepTheCount(t *testing.T) {
	const empty = `"height":0,"synced":false,"confirmed_sat":0,"unconfirmed_sat":0,"immature_sat":0}]`
	d := newDaemon(t)
	assert.JSONEq(t, `[{"name":"default","watches":2,`+empty, d.send("GET /v1/wallets", "").text(t))
	_, err := d.client.Unwatch(spvnode.DefaultWallet)
	require.NoError(t, err)
	_, err = d.client.Watch(spvnode.WatchRequest{Item: d.wallet.Descriptor(), Wallet: "shop"})
	require.NoError(t, err)
	assert.JSONEq(t, `[{"name":"shop","watches":2,`+empty, d.send("GET /v1/wallets", "").text(t))
}

func TestQRComesWithItsAddress(t *testing.T) {
	d := newDaemon(t)
	a := d.send("GET /v1/address/qr", "")
	assert.Equal(t, d.wallet.Address(0, 0), a.header.Get("X-Address"))
	_, err := png.Decode(a.body)
	assert.NoError(t, err)
}

func TestMetrics(t *testing.T) {
	d := newDaemon(t)
	d.pay(1)
	d.run(d.startPeer(testnet.PeerOptions{}).Addr())
	text := d.send("GET /metrics", "").text(t)
	parser := expfmt.NewTextParser(model.LegacyValidation)
	_, err := parser.TextToMetricFamilies(strings.NewReader(text))
	require.NoError(t, err)
	for _, line := range []string{
		"spvnode_scanned_height 111\n", "spvnode_synced 1\n", "spvnode_peers 1\n",
		`spvnode_balance_satoshis{state="confirmed"} 10000` + "\n",
		`spvnode_messages_total{command="version",direction="sent"} 1`, "spvnode_filter_fill_ratio 0.", "go_goroutines ",
	} {
		assert.Contains(t, text, "\n"+line)
	}

	require.NoError(t, d.node.Close())
	assert.Equal(t, http.StatusInternalServerError, d.send("GET /metrics", "").status, "a failed node must fail the scrape")
}
