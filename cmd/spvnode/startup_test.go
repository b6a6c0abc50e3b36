package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

// Every command pays for what any package does before main.
func TestPackagesDoLittleAtStartUp(t *testing.T) {
	const mostBytes = 48 << 10 // of all the project's packages together
	cmd := exec.Command(filepath.Join(build(t), "spvnode"), "--network", "regtest", "--help")
	cmd.Env = append(os.Environ(), "GODEBUG=inittrace=1")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)

	total := 0
	trace := ""
	for _, line := range regexp.MustCompile(`(?m)^init \S+/spvnode\b.* (\d+) bytes.*\n`).FindAllStringSubmatch(string(out), -1) {
		allocated, err := strconv.Atoi(line[1])
		require.NoError(t, err)
		total = total + allocated
		trace = trace + line[0]
	}
	require.Positive(t, total, "%s", out)
	require.Less(t, total, mostBytes, trace)
}
