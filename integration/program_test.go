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
func (c *client) program(args ...string) *process {
	c.t.Helper()
	c.close()
	binary, err := buildProgram()
	check(c.t, err)
	ctx, cancel := context.WithTimeout(c.t.Context(), sized(patience, 10*patience))
	c.t.Cleanup(cancel)
	p := &process{Cmd: exec.CommandContext(ctx, binary, slices.Concat([]string{"--network", "regtest", "--datadir", c.dir}, args)...)}
	p.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SPVNODE_") })
	p.Stdout, p.Stderr = &p.stdout, &p.stderr
	return p
}

func (c *client) syncProgram(servers ...server) *process {
	c.t.Helper()
	args := []string{"sync", "--json", "--mode", string(c.options.Mode)}
	if c.options.Audit {
		args = append(args, "--audit")
	}
	if n := c.options.CrossCheck; n > 0 {
		args = append(args, "--cross-check", fmt.Sprint(n))
	}
	if d := c.options.Timeout; d > 0 {
		args = append(args, "--timeout", d.String())
	}
	for _, addr := range addrs(servers) {
		args = append(args, "--connect", addr)
	}
	return c.program(args...)
}

// peakMemory runs the process to its end, and returns the most megabytes that it
// had resident. The figure that wait gives would include this process's own.
func (p *process) peakMemory(t *testing.T) (megabytes int) {
	t.Helper()
	check(t, p.Start())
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
