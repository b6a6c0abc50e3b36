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

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

func TestCookieLivesAsLongAsTheServer(t *testing.T) {
	fixture := world.Real().NewNode(t, spvnode.Auto)
	node := fixture.Node
	dir := world.Must(fixture.Config.Dir())
	cookie := filepath.Join(dir, cookieFile)
	require.NoError(t, os.WriteFile(cookie, []byte("left by a crash"), 0o644))
	server, err := Start(node, Config{Addr: AnyPort})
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

	next, err := Start(node, Config{Addr: AnyPort})
	require.NoError(t, err)
	defer next.Close()
	assert.NotEqual(t, server.cookie, next.cookie)
	require.NoError(t, server.Close())
	assert.FileExists(t, cookie, "closing again must not remove a successor's token")
}

func TestDialTellsNothingToWhoeverTookADeadDaemonsPort(t *testing.T) {
	dir := t.TempDir()
	successor := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.NotContains(t, fmt.Sprint(r.URL, r.Header), "SECRET")
		assert.NoError(t, writeJSON(w, http.StatusOK, hello{Proof: prove([]byte("OTHER"), r.URL.Query().Get("challenge"))}))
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
	memnet.Run(t, func(t *testing.T, network *memnet.Network) {
		dir := t.TempDir()
		host := network.NewHost()
		silent, err := host.Listen("tcp", AnyPort)
		require.NoError(t, err)
		defer silent.Close()
		require.NoError(t, advertise(dir, "SECRET", "http://"+silent.Addr().String()))
		_, err = dialWith(host.DialContext, dir)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
	})
}

func TestClientOfADaemonThatWasRestartedKnowsItIsGone(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		old := d.client
		d.start(d.stop())
		_, err := old.Status()
		assert.ErrorIs(t, err, ErrGone)
	})
}

func TestOnlyAHolderThatCanMakeWayReleasesTheStore(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		assert.ErrorIs(t, d.client.RequestStore(), spvnode.ErrLocked)
		released := make(chan struct{})
		d.serve(Config{Addr: AnyPort, Transient: true, Release: func() { close(released) }})
		require.NoError(t, d.client.RequestStore())
		<-released
	})
}

// Go never proxies loopback, so only the transport can show this.
func TestClientHasNoProxy(t *testing.T) {
	assert.Nil(t, newDaemon(t).client.http.Transport.(*http.Transport).Proxy)
}

func TestOnlyTheDefaultPortFallsBack(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	usual := taken.Addr().String()
	log := slog.New(slog.DiscardHandler)

	other, err := listen(net.Listen, "", usual, log)
	require.NoError(t, err)
	defer other.Close()
	assert.True(t, other.Addr().(*net.TCPAddr).IP.IsLoopback())
	_, err = listen(net.Listen, usual, usual, log)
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
	world.Run(t, func(t *testing.T, w *world.World) {
		node := w.NewNode(t, spvnode.Auto)
		for ip, warns := range map[string]bool{"127.0.0.1": false, "192.0.2.1": true} {
			hooks.Set(&node.Config, hooks.Hooks{Network: w.Network.Host(netip.MustParseAddr(ip))})
			node.Restart()
			var log strings.Builder
			server, err := Start(node.Node, Config{Addr: ip + ":0", Log: slog.New(slog.NewTextHandler(&log, nil))})
			require.NoError(t, err)
			require.NoError(t, server.Close())
			assert.Equal(t, warns, strings.Contains(log.String(), "WARN"), ip)
			assert.NotContains(t, log.String(), server.cookie)
		}
	})
}
