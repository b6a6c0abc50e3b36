package integration

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/world"
)

var buildProgram = sync.OnceValues(func() (string, error) {
	dir, err := os.MkdirTemp("", "spvnode-integration-")
	if err != nil {
		return "", err
	}
	closeAtExit(func() error { return os.RemoveAll(dir) })
	binary := filepath.Join(dir, "spvnode.exe") // the suffix does no harm outside Windows
	if out, err := exec.Command("go", "build", "-o", binary, "../cmd/spvnode").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the program: %w\n%s", err, out)
	}
	return binary, nil
})

// A process is the built program at work on a client's data directory.
type process struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
}

// program closes the client and prepares to run the program in its place.
func program(node *world.Node, args ...string) *process {
	node.T.Helper()
	node.Shut()
	binary, err := buildProgram()
	require.NoError(node.T, err)
	ctx, cancel := context.WithTimeout(node.T.Context(), sized(world.Patience, 4*world.Patience))
	node.T.Cleanup(cancel)
	p := &process{Cmd: exec.CommandContext(ctx, binary,
		slices.Concat([]string{"--network", "regtest", "--datadir", node.Config.DataDir}, args)...)}
	p.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SPVNODE_") })
	p.Stdout = &p.stdout
	p.Stderr = &p.stderr
	return p
}

func syncProgram(node *world.Node, servers ...world.Server) *process {
	node.T.Helper()
	args := []string{"sync", "--json", "--mode", string(node.Options.Mode)}
	if node.Options.Audit {
		args = append(args, "--audit")
	}
	if n := node.Options.CrossCheck; n > 0 {
		args = append(args, "--cross-check", fmt.Sprint(n))
	}
	if d := node.Options.Timeout; d > 0 {
		args = append(args, "--timeout", d.String())
	}
	for _, addr := range world.Addrs(servers...) {
		args = append(args, "--connect", addr)
	}
	return program(node, args...)
}

// peakMemory runs the process to its end, and returns the most megabytes that it
// had resident. The figure that wait gives would include this process's own.
func (p *process) peakMemory(t *testing.T) (megabytes int) {
	t.Helper()
	require.NoError(t, p.Start())
	ended := make(chan error, 1)
	go func() { ended <- p.Wait() }()
	for {
		select {
		case err := <-ended:
			if err != nil || megabytes == 0 {
				t.Fatalf("after a peak of %d MB: %v\n%s", megabytes, err, &p.stderr)
			}
			return megabytes
		case <-time.After(5 * time.Millisecond):
			megabytes = max(megabytes, p.highWater())
		}
	}
}

// highWater returns the peak of a running process in megabytes, or else 0.
func (p *process) highWater() int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int
	_, _ = fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024 / 1_000_000
}

func needsLinux(t *testing.T) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux's /proc and resource limits")
	}
}
