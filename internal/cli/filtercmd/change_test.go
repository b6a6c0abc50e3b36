package filtercmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// warned returns the warning of a command that must succeed.
func warned(t *testing.T, stdin, line string) string {
	t.Helper()
	_, stderr, err := run(t, stdin, line)
	require.NoError(t, err, line)
	return stderr
}

func TestAddingLaterEqualsBuildingAtOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, k := range kinds() {
		if k.sizing == whole {
			continue
		}
		first := lines("a%d", 300)
		second := lines("b%d", 300)
		build := "build --items 600 --kind " + k.name
		if k.valued {
			first = lines("a%d\t1", 300)
			second = lines("b%d\t2", 300)
		}
		succeed(t, first, build+" --out f -")
		before := get(t, "f")
		want := succeed(t, first+second, build+" --out - -")
		require.Equal(t, want, succeed(t, second, "add --out - f -"), k.name)
		require.Equal(t, before, get(t, "f"))
		require.Equal(t, k.name, described(t, succeed(t, second, "add --json f -")).Kind)
		require.Equal(t, want, get(t, "f"), k.name)
	}
}

func TestAddKeepsAFileCompressed(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "a\n", "build --items 100000 --compress --out f -")
	succeed(t, "62\n", "add --hex f -")
	require.Contains(t, warned(t, "", "add f -"), "has no keys")
	require.Less(t, len(get(t, "f")), 1000)
	require.Equal(t, "a\nb\n", succeed(t, "a\nb\nc\n", "query f -"))
}

func TestRemove(t *testing.T) {
	t.Chdir(t.TempDir())
	kept, gone := lines("kept %d", 500), lines("gone %d", 500)
	for _, kind := range []string{"counting", "cuckoo"} {
		succeed(t, kept+gone, "build --fp 0.001 --out f --kind "+kind+" -")
		before := get(t, "f")
		fail(t, gone+lines("stranger %d", 5000), "remove f -", 1, "or give --force")
		fail(t, gone+"\x00", "remove f -", 1, "a zero byte")
		require.Equal(t, before, get(t, "f"))
		require.Contains(t, warned(t, gone+lines("stranger %d", 5000), "remove --force --out forced f -"), "not in the filter")

		require.Contains(t, warned(t, gone+"stranger\n", "remove f -"), "not in the filter: 1 of 501")
		require.Equal(t, kept, succeed(t, kept, "query f -"))
		require.Less(t, strings.Count(succeed(t, gone, "query f -"), "\n"), 4)
		require.Zero(t, described(t, succeed(t, kept, "remove --json f -")).Density)
	}
}

func TestAFailedAddChangesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "a\n", "build --kind cuckoo --items 100 --out f -")
	const payload = "01ff010000000000000000"
	put(t, "payload", payload)
	before := get(t, "f")
	fail(t, lines("k%d", 1000), "add f -", 1, "f is full")
	fail(t, "a\n", "add payload -", 2, "give --out")
	require.Equal(t, before+payload, get(t, "f")+get(t, "payload"))
}

func TestAddsAtTheSameTimeLoseNothing(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("files are not locked on Windows")
	}
	t.Chdir(t.TempDir())
	succeed(t, "first\n", "build --items 1000 --out f -")
	var adders sync.WaitGroup
	errs := make([]error, 8)
	for i := range errs {
		adders.Go(func() { _, _, errs[i] = run(t, fmt.Sprintln(i), "add f -") })
	}
	adders.Wait()
	require.NoError(t, errors.Join(errs...))
	require.Equal(t, lines("%d", 8), succeed(t, lines("%d", 8), "query f -"))
}

func TestARuinedRateGetsAWarning(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, kind := range []string{"classic", "partitioned", "blocked", "counting", "bip37", "multiset"} {
		build := "build --items 2000 --kind " + kind
		for name, keys := range map[string]int{"half1": 1000, "half2": 1000, "full": 2000} {
			succeed(t, lines(name+" %d\t1", keys), build+" --out "+name+" -")
		}
		succeed(t, "", "merge --out f half1 half2")
		succeed(t, "", "merge --intersect --out g f full")
		require.Contains(t, warned(t, "", "merge --out g f full"), "rate rose from", kind)
		require.Contains(t, warned(t, "", "merge --fp 0.001 --out g half1 half2"), "more than --fp 0.001", kind)
		succeed(t, "", "merge --fp 0.99 --out g half1 full")
		require.Contains(t, warned(t, lines("more %d\t1", 1000), "add f -"), "rate rose from", kind)
		if kind != "multiset" {
			succeed(t, "", "fold --out g half1")
			require.Contains(t, warned(t, "", "fold --out g full"), "rate rose from", kind)
		}
	}
}

func TestWritingOverAnInputWaitsForOtherChanges(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("files are not locked on Windows")
	}
	t.Chdir(t.TempDir())
	succeed(t, "a\n", "build --kind counting --items 1000 --out f -")
	put(t, "g", get(t, "f"))
	unlock, err := lockFilter(t.Context(), "f")
	require.NoError(t, err)
	defer unlock()
	succeed(t, "b\n", "add --out g f -")
	for _, line := range []string{"add --out ./f f -", "remove --out f f -", "merge --out f g f", "fold --out f f"} {
		// However slow the machine, a command that waits can end only by its deadline.
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		err := runOn(ctx, strings.NewReader("a\n"), io.Discard, io.Discard, line)
		cancel()
		require.ErrorIs(t, err, context.DeadlineExceeded, line)
	}
}

func TestAChangedFileKeepsItsPermissions(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "a\n", "build --items 100 --out f -")
	require.NoError(t, os.Chmod("f", 0o666)) // more than the usual umask allows
	succeed(t, "b\n", "add f -")
	info, err := os.Stat("f")
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o666), info.Mode().Perm())
}
