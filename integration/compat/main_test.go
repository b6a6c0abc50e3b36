package compat

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var record = flag.String("record", "", "write this version's lists to testdata/`RELEASE`")

// binary is the built command.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "spvnode-compat-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	if out, err := exec.Command("go", "build", "-o", dir, "../../cmd/spvnode").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("go build: %v\n%s", err, out))
	}
	binary = filepath.Join(dir, "spvnode")
	m.Run()
}

// forEachRelease calls check with the path and the lines of each release's file of that name.
func forEachRelease(t *testing.T, name string, check func(path string, lines []string)) {
	paths, err := filepath.Glob(filepath.Join("testdata", cmp.Or(*record, "*"), name))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		check(path, splitLines(string(text)))
	}
}

func splitLines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
}

func writeLines(t *testing.T, path string, lines []string) {
	require.NoError(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600))
}

// requireList checks that all of each release's list is still among current.
func requireList(t *testing.T, name string, current []string) {
	forEachRelease(t, name, func(path string, released []string) {
		if *record != "" {
			writeLines(t, path, current)
			return
		}
		require.NotEmpty(t, released, path)
		assert.Empty(t, missing(released, current), "these lines of %s no longer hold", path)
	})
}

func missing(released, current []string) []string {
	return slices.DeleteFunc(slices.Clone(released), func(line string) bool { return slices.Contains(current, line) })
}
