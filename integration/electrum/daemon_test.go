// Package electrum tests the built program's Electrum server with other people's
// wallet software, against btcd on loopback.
package electrum

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// patience bounds every wait. It is generous, for loaded machines.
const patience = 2 * time.Minute

// scratch holds the built program.
var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "spvnode-electrum-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

var buildProgram = sync.OnceValues(func() (string, error) {
	binary := filepath.Join(scratch, "spvnode.exe") // the suffix does no harm outside Windows
	if out, err := exec.Command("go", "build", "-o", binary, "../../cmd/spvnode").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the program: %w\n%s", err, out)
	}
	return binary, nil
})

// await waits until get returns want.
func await[T any](t *testing.T, what string, want T, get func() T) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		got := fmt.Sprintf("%+v", get())
		if got == fmt.Sprintf("%+v", want) {
			return
		}
		require.True(t, time.Now().Before(deadline), "%s:\n got %s\nwant %+v", what, got, want)
	}
}

// output runs a command to its end.
func output(t *testing.T, cmd *exec.Cmd) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	require.NoError(t, err, "%s%s", out, &stderr)
	return out
}

// background runs a command until the test ends, and shows its log if the test fails.
func background(t *testing.T, cmd *exec.Cmd) (log func() string) {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	defer file.Close()
	cmd.Stderr = file
	require.NoError(t, cmd.Start())
	log = func() string {
		text, err := os.ReadFile(file.Name())
		require.NoError(t, err)
		return string(text)
	}
	t.Cleanup(func() {
		_ = cmd.Wait() // the test's context has killed it
		if text := log(); t.Failed() {
			t.Logf("%s logged:\n%s", filepath.Base(cmd.Path), text[max(len(text)-6000, 0):])
		}
	})
	return log
}

func startBtcd(t *testing.T, chain *testnet.Chain, options testnet.BtcdOptions) *testnet.Btcd {
	t.Helper()
	btcd, err := testnet.StartBtcd(t.Context(), options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, btcd.Close()) })
	require.NoError(t, btcd.Sync(t.Context(), chain))
	return btcd
}

// A daemon is `spvnode run`, with what it printed.
type daemon struct {
	Addr        string `json:"electrum"`
	TLSAddr     string `json:"electrum_tls"`
	Fingerprint string `json:"electrum_fingerprint"`

	t   *testing.T
	dir string
	log func() string
}

// startDaemon returns once the daemon is synced.
func startDaemon(t *testing.T, peer, watched string, flags ...string) *daemon {
	t.Helper()
	d := &daemon{t: t, dir: t.TempDir()}
	d.run("watch", "add", watched)
	cmd := d.command(append([]string{
		"run", "--json", "--connect", peer, "--http", "0", "--electrum", "0", "--electrum-tls", "0",
	}, flags...)...)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	d.log = background(t, cmd)
	require.NoError(t, json.NewDecoder(stdout).Decode(d))
	d.run("sync", "--timeout", patience.String())
	return d
}

func (d *daemon) command(args ...string) *exec.Cmd {
	d.t.Helper()
	binary, err := buildProgram()
	require.NoError(d.t, err)
	cmd := exec.CommandContext(d.t.Context(), binary, append([]string{"--network", "regtest", "--datadir", d.dir}, args...)...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SPVNODE_") })
	return cmd
}

func (d *daemon) run(args ...string) []byte {
	d.t.Helper()
	return output(d.t, d.command(args...))
}

func (d *daemon) status() (status spvnode.Status) {
	d.t.Helper()
	require.NoError(d.t, json.Unmarshal(d.run("status", "--json"), &status))
	return status
}
