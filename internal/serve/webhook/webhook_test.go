package webhook

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
)

var event = spvnode.Event{ID: 7, Type: spvnode.EventSeen, Time: time.UnixMilli(1234).UTC(), TxID: "ab", Net: 5}

func sender(t *testing.T, secret string, handler http.HandlerFunc) *Sender {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	s, err := New(server.URL+"/hook?token=private", secret)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

func TestPostIsSignedOnlyWithASecret(t *testing.T) {
	key := []byte("a key of twenty-four bytes")
	encoded := base64.StdEncoding.EncodeToString(key)
	for _, secret := range []string{"", encoded, "whsec_" + encoded} {
		require.NoError(t, sender(t, secret, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			assert.JSONEq(t, `{"id":7,"type":"seen","time":"1970-01-01T00:00:01.234Z","height":null,"txid":"ab","net_sat":5}`, string(body))
			assert.Equal(t, "evt_7_1234", r.Header.Get("Webhook-Id"))
			want := ""
			if mac := hmac.New(sha256.New, key); secret != "" {
				fmt.Fprintf(mac, "evt_7_1234.%s.%s", r.Header.Get("Webhook-Timestamp"), body)
				want = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
			}
			assert.Equal(t, want, r.Header.Get("Webhook-Signature"))
			w.WriteHeader(http.StatusNoContent)
		}).Post(t.Context(), event))
	}
}

func TestOnlyA2xxIsSuccess(t *testing.T) {
	for _, status := range []int{301, 307, 404, 500} {
		err := sender(t, "", func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/hook" {
				http.Redirect(w, r, "/elsewhere", status)
			}
		}).Post(t.Context(), event)
		require.ErrorContains(t, err, fmt.Sprint("status ", status))
	}
}

func TestFailuresKeepTheURLToThemselves(t *testing.T) {
	over := make(chan struct{})
	defer close(over)
	silent := sender(t, "", func(http.ResponseWriter, *http.Request) { <-over })
	silent.client.Timeout = 20 * time.Millisecond
	require.EqualError(t, silent.Post(t.Context(), event), "no answer within 20ms")

	err := sender(t, "", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }).Post(t.Context(), event)
	require.Error(t, err)
	require.NotContains(t, err.Error(), "private")
}

func TestBadSettingsAreRefused(t *testing.T) {
	for _, target := range []string{"", "127.0.0.1:80", "file:///x", "http://", "http://a b/", "http://shop.invalid:/paid"} {
		require.Error(t, CheckURL(target), target)
	}
	for _, secret := range []string{"whsec_", "not base64"} {
		require.Error(t, CheckSecret(secret), secret)
	}
}
