//go:build unix

package cli

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// A testDaemon is `spvnode run` in this process, under a stand-in for systemd.
type testDaemon struct {
	t       *testing.T
	dataDir string
	systemd net.PacketConn
	log     strings.Builder // may be read once it has exited
	exited  chan int
}

func newTestDaemon(t *testing.T) *testDaemon {
	if signal.Ignored(syscall.SIGHUP) {
		t.Skip("this process ignores SIGHUP")
	}
	socketDir, err := os.MkdirTemp("", "notify") // a socket's path must be short
	require.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(socketDir) })
	systemd, err := net.ListenPacket("unixgram", filepath.Join(socketDir, "socket"))
	require.NoError(t, err)
	t.Cleanup(func() { systemd.Close() })
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	return &testDaemon{t: t, dataDir: t.TempDir(), systemd: systemd, exited: make(chan int, 1)}
}

func (d *testDaemon) args(args []string) []string {
	return append(args, "--network", "regtest", "--datadir", d.dataDir)
}

// command returns a command's standard output, and checks its exit code.
func (d *testDaemon) command(wantCode int, args ...string) string {
	d.t.Helper()
	var stdout, stderr strings.Builder
	require.Equal(d.t, wantCode, Main(d.args(args), nil, &stdout, &stderr), stderr.String())
	return stdout.String()
}

func (d *testDaemon) start(flags ...string) {
	args := d.args(append([]string{"run", "--http", "0"}, flags...))
	go func() { d.exited <- Main(args, nil, new(strings.Builder), &d.log) }()
	d.expectNotice("READY=1")
}

func (d *testDaemon) expectNotice(want string) {
	require.NoError(d.t, d.systemd.SetReadDeadline(time.Now().Add(world.Patience)))
	buffer := make([]byte, 100)
	n, _, err := d.systemd.ReadFrom(buffer)
	require.NoError(d.t, err)
	require.Equal(d.t, want, string(buffer[:n]))
}

func (d *testDaemon) hangUp() {
	require.NoError(d.t, syscall.Kill(os.Getpid(), syscall.SIGHUP))
	d.expectNotice("STOPPING=1")
	require.Equal(d.t, exitOK, <-d.exited, d.log.String())
}

func TestDaemonTellsSystemdDatesItsLogAndStopsCleanlyOnHangup(t *testing.T) {
	w := world.Real()
	receiver := httptest.NewServer(http.NotFoundHandler())
	defer receiver.Close()
	d := newTestDaemon(t)
	d.start("--connect", w.HonestPeer(t).Addr(), "--webhook", receiver.URL,
		"--webhook-secret", "c2hvcnQ=", "--verbose")
	assert.FileExists(t, filepath.Join(d.dataDir, "regtest", ".cookie"))
	d.command(exitOK, "sync")
	d.hangUp()

	assert.NoFileExists(t, filepath.Join(d.dataDir, "regtest", ".cookie"))
	assert.NoFileExists(t, filepath.Join(d.dataDir, "regtest", ".url"))
	assert.Contains(t, d.log.String(), "warning: a webhook's secret has under 24 bytes")
	for line := range strings.Lines(d.log.String()) {
		assert.Regexp(t, `^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ \D`, line)
	}
}

func TestWebhookCommands(t *testing.T) {
	var refusing atomic.Bool
	receive := func(refusing *atomic.Bool) (string, chan spvnode.Event) {
		events := make(chan spvnode.Event, 100)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var event spvnode.Event
			assert.NoError(t, json.NewDecoder(r.Body).Decode(&event))
			if refusing.Load() && event.Type != spvnode.EventTip {
				w.WriteHeader(http.StatusBadRequest)
				return
			}
			events <- event
		}))
		t.Cleanup(server.Close)
		return server.URL, events
	}
	shopURL, shop := receive(&refusing)
	booksURL, books := receive(new(atomic.Bool))
	refusing.Store(true)

	w := world.Real()
	w.Mined(w.Payment(0))
	d := newTestDaemon(t)
	d.command(exitOK, "watch", "add", w.Wallet.Address(0, 0))
	d.start("--connect", w.HonestPeer(t).Addr(),
		"--webhook", shopURL+"/a,b", "--webhook", "books="+booksURL, "--webhook-events", "books=tip")
	assert.Equal(t, spvnode.EventTip, (<-books).Type)
	assert.Regexp(t, `(?m)^1 +`+shopURL+` +all +1 +2`, d.command(exitOK, "webhook", "list"))
	assert.Contains(t, d.command(exitFailure, "webhook", "test"), "status 400")
	assert.EqualValues(t, "test", (<-books).Type)

	d.command(exitFailure, "webhook", "skip", "1") // of which webhook?
	d.command(exitOK, "webhook", "skip", "--name", "1", "1")
	assert.EqualValues(t, 2, (<-shop).ID)
	d.hangUp()

	refusing.Store(false)
	assert.Contains(t, d.command(exitOK, "webhook", "replay", "--name", "1", "1"), "event 1, when it is next run")
	d.command(exitOK, "webhook", "forget", "books")
	d.command(exitOK, "webhook", "test", "--webhook", booksURL)
	assert.EqualValues(t, "test", (<-books).Type)

	// The config file takes a list, and a webhook keeps its place when its URL changes.
	config := "webhook = [\"" + shopURL + "/new\"]\n"
	require.NoError(t, os.WriteFile(filepath.Join(d.dataDir, configName), []byte(config), 0o600))
	d.start("--connect", w.HonestPeer(t).Addr())
	assert.EqualValues(t, 1, (<-shop).ID)
	d.hangUp()
}
