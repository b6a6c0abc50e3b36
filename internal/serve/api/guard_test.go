package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestEveryRouteNeedsTheToken(t *testing.T) {
	d := newDaemon(t)
	token := d.server.cookie
	for _, rt := range d.server.routes {
		if rt.scope == scopePublic {
			continue
		}
		pattern := rt.method + " " + rt.path
		for _, authorization := range []string{
			"", "Bearer", "Bearer spv_wrong", "Bearer " + token[1:], "Bearer " + token + "A", "Basic " + token, token,
		} {
			a := d.send(pattern+"?token="+token, "", "Authorization", authorization)
			assert.Equal(t, http.StatusUnauthorized, a.status, "%s with %q", pattern, authorization)
			assert.Contains(t, a.text(t), cookieFile)
		}
	}
	assert.Equal(t, http.StatusOK, d.send("GET /v1/status", "", "Authorization", "bearer "+token).status)
}

func TestPublicFilesHoldNoSecretAndLoadNothingFromOutside(t *testing.T) {
	d := newDaemon(t)
	files := pageFiles()
	files["/v1/hello"] = pageFile{}
	for path := range files {
		a := d.send("GET "+path, "", "Authorization", "")
		text := strings.ReplaceAll(a.text(t), `xmlns="http://www.w3.org/2000/svg"`, "")
		assert.Equal(t, http.StatusOK, a.status, path)
		assert.NotEmpty(t, a.header.Get("Content-Type"), path)
		assert.Contains(t, a.header.Get("Content-Security-Policy"), "default-src 'none'")
		assert.NotContains(t, text, d.server.cookie)
		assert.NotContains(t, text, "://", path)
	}
}

func TestHostAndOriginAreChecked(t *testing.T) {
	d := newDaemon(t)
	for _, c := range []struct {
		header, value string
		want          int
	}{
		{"Host", "localhost:9000", http.StatusOK},
		{"Host", "[::1]:9000", http.StatusOK},
		{"Host", "rebound.example", http.StatusForbidden},
		{"Host", "localhost.rebound.example", http.StatusForbidden},
		{"Host", "127.0.0.1.rebound.example:8380", http.StatusForbidden},
		{"Host", "192.0.2.1", http.StatusForbidden},
		{"Origin", d.server.URL(), http.StatusOK},
		{"Origin", "http://127.0.0.1:1", http.StatusForbidden},
		{"Origin", "http://other.example", http.StatusForbidden},
		{"Origin", "null", http.StatusForbidden},
	} {
		for _, pattern := range []string{"GET /", "GET /v1/balance", "POST /v1/rescan"} {
			a := d.send(pattern, "", c.header, c.value)
			assert.Equal(t, c.want, a.status, "%s with %s: %s", pattern, c.header, c.value)
			assert.Empty(t, a.header.Get("Access-Control-Allow-Origin"))
		}
	}

	exposed := &Server{name: "shop.example"}
	assert.True(t, exposed.isOwnHost("192.0.2.1:8380"))
	assert.True(t, exposed.isOwnHost("Shop.example:8380"))
	assert.False(t, exposed.isOwnHost("rebound.example:8380"))
	assert.False(t, new(Server).isOwnHost(""))
}
