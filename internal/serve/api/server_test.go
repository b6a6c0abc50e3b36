package api

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCookieLivesAsLongAsTheServer(t *testing.T) {
	node, dir := openNode(t, t.TempDir())
	cookie := filepath.Join(dir, cookieFile)
	require.NoError(t, os.WriteFile(cookie, []byte("left by a crash"), 0o644))
	server, err := Serve(node, dir, "127.0.0.1:0", nil)
	require.NoError(t, err)

	token, err := os.ReadFile(cookie)
	require.NoError(t, err)
	assert.Equal(t, server.URL()+"/#token="+string(token), server.PageURL())
	assert.GreaterOrEqual(t, len(token), 26)
	if info, err := os.Stat(cookie); assert.NoError(t, err) && runtime.GOOS != "windows" {
		assert.Equal(t, os.FileMode(0o600), info.Mode().Perm())
	}

	require.NoError(t, server.Close())
	assert.NoFileExists(t, cookie)
	assert.NoFileExists(t, filepath.Join(dir, urlFile))
	_, err = Dial(dir)
	assert.ErrorIs(t, err, ErrNoDaemon)

	next, err := Serve(node, dir, "127.0.0.1:0", nil)
	require.NoError(t, err)
	defer next.Close()
	assert.NotEqual(t, server.token, next.token)
	require.NoError(t, server.Close())
	assert.FileExists(t, cookie, "closing again must not remove a successor's token")
}

func TestDialTellsNothingToWhoeverTookADeadDaemonsPort(t *testing.T) {
	dir := t.TempDir()
	successor := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.NotContains(t, fmt.Sprint(r.URL, r.Header), "SECRET")
		assert.NoError(t, writeJSON(w, http.StatusOK, hello{Proof: proveToken("OTHER", r.URL.Query().Get("challenge"))}))
	}))
	defer successor.Close()
	require.NoError(t, advertise(dir, "SECRET", successor.URL))

	_, err := Dial(dir)
	assert.ErrorIs(t, err, ErrNoDaemon)
	assert.ErrorContains(t, err, "another program answers")

	successor.Close()
	_, err = Dial(dir)
	assert.ErrorIs(t, err, ErrNoDaemon)
	assert.ErrorContains(t, err, "nothing answers")
}

func TestDialTellsASuspendedDaemonFromADeadOne(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer silent.Close()
	require.NoError(t, advertise(dir, "SECRET", "http://"+silent.Addr().String()))
	_, err = Dial(dir)
	assert.ErrorIs(t, err, context.DeadlineExceeded)
}

// Go never proxies loopback, so only the transport can show this.
func TestClientHasNoProxy(t *testing.T) {
	assert.Nil(t, newDaemon(t).client.http.Transport.(*http.Transport).Proxy)
}

func TestOnlyTheDefaultPortFallsBack(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	usual, log := taken.Addr().String(), slog.New(slog.DiscardHandler)

	other, err := listen("", usual, log)
	require.NoError(t, err)
	defer other.Close()
	assert.True(t, other.Addr().(*net.TCPAddr).IP.IsLoopback())
	_, err = listen(usual, usual, log)
	assert.ErrorContains(t, err, "--http")
}

func TestAddresses(t *testing.T) {
	seen := make(map[string]bool)
	for _, network := range []string{"mainnet", "testnet3", "testnet4", "signet", "regtest"} {
		seen[netip.MustParseAddrPort(defaultAddr(network)).String()] = true
	}
	assert.Len(t, seen, 5)
	assert.Equal(t, "http://127.0.0.1:80", urlOf(netip.MustParseAddrPort("[::]:80")))
	assert.Equal(t, "http://[::1]:80", urlOf(netip.MustParseAddrPort("[::1]:80")))
}

func TestListeningBeyondLoopbackWarns(t *testing.T) {
	node, dir := openNode(t, t.TempDir())
	for addr, warns := range map[string]bool{"127.0.0.1:0": false, ":0": true} {
		var log strings.Builder
		server, err := Serve(node, dir, addr, slog.New(slog.NewTextHandler(&log, nil)))
		require.NoError(t, err)
		require.NoError(t, server.Close())
		assert.Equal(t, warns, strings.Contains(log.String(), "WARN"), addr)
		assert.NotContains(t, log.String(), server.token)
	}
}
