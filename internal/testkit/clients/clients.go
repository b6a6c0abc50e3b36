// Package clients finds other people's wallet software for tests, and skips the
// test where it is not installed. .ci/run installs all of it.
package clients

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Electrum returns the path of the electrum program. Run it with --regtest, and
// with --offline or --oneserver, so that it contacts nobody else.
func Electrum(t testing.TB) string {
	t.Helper()
	path, err := exec.LookPath("electrum")
	if err != nil {
		t.Skip("needs Electrum: apt-get install electrum")
	}
	return path
}

// Node returns a command that runs a script which can require the packages of
// .ci/clients/package.json. It is killed when the test ends.
func Node(t testing.TB, script string, args ...string) *exec.Cmd {
	t.Helper()
	node, err := exec.LookPath("node")
	if err != nil {
		t.Skip("needs Node.js")
	}
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		t.Fatalf("finding the checkout: %v", err)
	}
	checkout := filepath.Dir(strings.TrimSpace(string(goMod)))
	modules := filepath.Join(checkout, ".ci", "clients", "node_modules")
	if _, err := os.Stat(modules); err != nil {
		t.Skip("needs the npm packages: run `npm ci` in .ci/clients")
	}
	cmd := exec.CommandContext(t.Context(), node, append([]string{script}, args...)...)
	cmd.Env = append(os.Environ(), "NODE_PATH="+modules)
	return cmd
}
