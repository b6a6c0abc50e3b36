package api

import (
	"crypto/sha256"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/token"
)

func (d *daemon) newToken(name string, scope token.Scope) string {
	issued, err := d.client.NewToken(name, scope)
	require.NoError(d.t, err)
	return issued.Secret
}

func (d *daemon) sendAs(secret, pattern string) answer {
	d.t.Helper()
	return d.send(pattern, "", "Authorization", "Bearer "+secret)
}

func TestEachScopeOpensWhatItShould(t *testing.T) {
	d := newDaemon(t)
	scopes := []token.Scope{token.Metrics, token.Read, token.Orders, token.All}
	// How many of those scopes, from the first, are refused.
	refusedBy := map[string]int{
		"GET /metrics":       0,
		"GET /v1/status":     1,
		"GET /v1/balance":    1,
		"GET /v1/events":     1,
		"POST /v1/addresses": 2,
		"POST /v1/watches":   3,
		"POST /v1/labels":    3,
		"POST /v1/broadcast": 3,
		"POST /v1/spend":     3,
		"POST /v1/measure":   3,
		"POST /v1/tokens":    3,
		"GET /v1/tokens":     3,
	}
	for rank, scope := range scopes {
		secret := d.newToken(string(scope), scope)
		for pattern, refused := range refusedBy {
			// The unknown parameter stops a request that gets past the guard.
			a := d.sendAs(secret, pattern+"?unknown=1")
			want := http.StatusBadRequest
			if rank < refused {
				want = http.StatusForbidden
			}
			assert.Equal(t, want, a.status, "%s with %s", pattern, scope)
		}
	}
}

func TestOnlyKnownRoutesArePublicOrPostWithAReadToken(t *testing.T) {
	var public, readingPosts []string
	for _, op := range allOperations() {
		rt := op.route()
		if rt.scope == scopePublic {
			public = append(public, rt.method+" "+rt.path)
		} else if rt.method != get && scopeRead.Includes(rt.scope) {
			readingPosts = append(readingPosts, rt.path)
		}
	}
	assert.ElementsMatch(t, []string{"GET /v1/hello", "GET /healthz", "GET /openapi.json"}, public)
	changeNothing := []string{"/v1/proof/verify", "/v1/psbt/show", "/v1/psbt/combine", "/v1/psbt/finalize"}
	assert.ElementsMatch(t, changeNothing, readingPosts)
}

func TestTokenOutlastsARestartAndIsNowhereOnTheDisk(t *testing.T) {
	d := newDaemon(t)
	secret := d.newToken("shop", token.Read)
	addr := d.stop()
	require.NoError(t, filepath.WalkDir(d.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		assert.NotContains(t, string(content), secret[4:], path)
		return err
	}))
	d.start(addr)
	assert.Equal(t, http.StatusOK, d.sendAs(secret, "GET /v1/balance").status)
	assert.Equal(t, http.StatusUnauthorized, d.sendAs(secret+"A", "GET /v1/balance").status)

	_, err := d.client.NewToken("shop", token.All)
	assert.ErrorIs(t, err, spvnode.ErrInvalid)
	require.NoError(t, d.client.RevokeToken("shop"))
	d.newToken("shop", token.Read)
	d.start(d.stop())
	assert.Equal(t, http.StatusUnauthorized, d.sendAs(secret, "GET /v1/balance").status)
}

func TestRevokingATokenEndsItsStreamAndNoOther(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		revoked := d.sendAs(d.newToken("old", token.Read), "GET /v1/events")
		kept := d.sendAs(d.newToken("new", token.Read), "GET /v1/events")
		start := time.Now()
		require.NoError(t, d.client.RevokeToken("old"))
		_, err := io.ReadAll(revoked.body)
		require.NoError(t, err)
		assert.Zero(t, time.Since(start))

		d.sync()
		assert.NoError(t, readEvents(kept.body, func(spvnode.Event) bool { return false }))
	})
}

func TestOnlyTheLatestPageTokensStayValid(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		var secrets []string
		for range 101 {
			issued, err := newPageToken.post(d.client, none{})
			require.NoError(t, err)
			secrets = append(secrets, issued.Secret)
			time.Sleep(time.Second)
		}
		assert.Equal(t, http.StatusUnauthorized, d.sendAs(secrets[0], "GET /v1/status").status)
		assert.Equal(t, http.StatusOK, d.sendAs(secrets[1], "GET /v1/status").status)
		assert.Equal(t, http.StatusForbidden, d.sendAs(secrets[1], "POST /v1/tokens/page").status)
		tokens, err := d.client.Tokens()
		require.NoError(t, err)
		assert.Len(t, tokens, 1)

		require.NoError(t, d.client.RevokeToken(token.PageName))
		assert.Equal(t, http.StatusUnauthorized, d.sendAs(secrets[100], "GET /v1/status").status)
	})
}

func TestDaemonProvesThatItKnowsAToken(t *testing.T) {
	d := newDaemon(t)
	secret := d.newToken("page", token.Read)
	greet := func(id string) (greeting hello) {
		a := d.sendAs("", "GET /v1/hello?challenge=abc&token_id="+id)
		require.NoError(t, json.NewDecoder(a.body).Decode(&greeting))
		return greeting
	}
	key := sha256.Sum256([]byte(secret))
	assert.Equal(t, prove(key[:], d.server.URL()+" abc"), greet(token.ID(secret)).TokenProof)
	assert.Empty(t, greet(token.ID("another")).TokenProof)
}

func TestHealthFollowsTheNodeAndNeedsNoToken(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		check := func() answer { return d.sendAs("", "GET /healthz") }
		d.sync()
		assert.Equal(t, http.StatusServiceUnavailable, check().status, "synced, but not running")

		peer := d.world.HonestPeer(t)
		d.run(peer.Addr())
		assert.JSONEq(t, `{"status":"ok"}`, check().text(t))
		assert.Equal(t, http.StatusOK, d.sendAs("", "HEAD /healthz").status)

		peer.SetDown(true)
		time.Sleep(time.Second)
		a := check()
		assert.Equal(t, http.StatusServiceUnavailable, a.status)
		assert.JSONEq(t, `{"error":"the node has no peer","kind":"unavailable"}`, a.text(t))

		require.NoError(t, d.node.Close())
		assert.Equal(t, http.StatusServiceUnavailable, check().status)
	})
}
