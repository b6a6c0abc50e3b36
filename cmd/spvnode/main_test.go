package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/world"
)

// binDir holds the built command while the tests run.
var binDir string

func TestMain(m *testing.M) {
	var err error
	binDir, err = os.MkdirTemp("", "spvnode-bin-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

var buildOnce = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-o", binDir, ".").CombinedOutput()
})

// build returns the folder that holds the command.
func build(t *testing.T) string {
	t.Helper()
	out, err := buildOnce()
	require.NoError(t, err, "go build: %s", out)
	return binDir
}

// TestScripts runs testdata/*.txtar against the built command. Each script has a
// data directory and a regtest chain of its own; see scene for the chain's commands.
func TestScripts(t *testing.T) {
	t.Parallel()
	bin := build(t)
	commands := sceneCommands()
	commands["exits"] = exits
	commands["eventually"] = eventually
	commands["json"] = checkJSON
	commands["keep"] = keep
	commands["signal"] = signalLast
	commands["together"] = together
	testscript.Run(t, testscript.Params{
		Dir:  "testdata",
		Cmds: commands,
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", bin+string(os.PathListSeparator)+env.Getenv("PATH"))
			env.Setenv("SPVNODE_NETWORK", "regtest")
			env.Setenv("SPVNODE_DATADIR", filepath.Join(env.WorkDir, "data"))
			env.Setenv("SPVNODE", filepath.Join(bin, "spvnode"))
			env.Setenv("ESC", "\x1b")
			// The demo finds btcd through the go command, which needs its caches.
			for _, name := range []string{"HOME", "GOPATH", "GOCACHE", "GOMODCACHE", "GOFLAGS"} {
				env.Setenv(name, os.Getenv(name))
			}
			newScene(env)
			return nil
		},
	})
}

// exits CODE ARG... runs spvnode, and checks its exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	checkCode(ts, exitCode(ts, args[1:]), args[0])
}

func exitCode(ts *testscript.TestScript, args []string) int {
	err := ts.Exec("spvnode", args...)
	if exit, failed := errors.AsType[*exec.ExitError](err); failed {
		return exit.ExitCode()
	}
	ts.Check(err)
	return 0
}

func checkCode(ts *testscript.TestScript, code int, want string) {
	if strconv.Itoa(code) != want {
		ts.Fatalf("exit code %d, want %s", code, want)
	}
}

// eventually PATTERN COMMAND ARG... repeats a command until its output matches.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[0])
	for start := time.Now(); time.Since(start) < world.Patience; time.Sleep(50 * time.Millisecond) {
		if ts.Exec(args[1], args[2:]...) == nil && pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("the output never matched %s", args[0])
}

// together N ARG... runs that many spvnodes at once. All must succeed.
func together(ts *testscript.TestScript, _ bool, args []string) {
	failures := make([]error, number(ts, args[0]))
	var running sync.WaitGroup
	for i := range failures {
		cmd := exec.Command(ts.Getenv("SPVNODE"), args[1:]...)
		cmd.Env = []string{"SPVNODE_NETWORK=regtest", "SPVNODE_DATADIR=" + ts.Getenv("SPVNODE_DATADIR")}
		running.Go(func() {
			if out, err := cmd.CombinedOutput(); err != nil {
				failures[i] = fmt.Errorf("%w: %s", err, out)
			}
		})
	}
	running.Wait()
	ts.Check(errors.Join(failures...))
}

// signal INT|TERM|KILL signals the command that was last put in the background.
func signalLast(ts *testscript.TestScript, _ bool, args []string) {
	background := ts.BackgroundCmds()
	signals := map[string]os.Signal{"INT": os.Interrupt, "TERM": syscall.SIGTERM, "KILL": os.Kill}
	ts.Check(background[len(background)-1].Process.Signal(signals[args[0]]))
}

// json PATH=PATTERN... checks that standard output is one JSON value, and that what
// is at each path matches in full. Strings are unquoted, and len is a list's length.
func checkJSON(ts *testscript.TestScript, _ bool, args []string) {
	for _, arg := range args {
		path, pattern, _ := strings.Cut(arg, "=")
		if got := lookUp(ts, path); !regexp.MustCompile(`^(?:` + pattern + `)$`).MatchString(got) {
			ts.Fatalf("%s is %s, want %s", path, got, pattern)
		}
	}
}

// keep NAME PATH sets a variable to what is at a path of the JSON output.
func keep(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], lookUp(ts, args[1]))
}

func lookUp(ts *testscript.TestScript, path string) string {
	value := decode[json.RawMessage](ts, ts.ReadFile("stdout"))
	for step := range strings.SplitSeq(path, ".") {
		if value[0] != '[' {
			value = decode[map[string]json.RawMessage](ts, string(value))[step]
			if value == nil {
				ts.Fatalf("%s: there is no field %s", path, step)
			}
			continue
		}
		list := decode[[]json.RawMessage](ts, string(value))
		if step == "len" {
			return strconv.Itoa(len(list))
		}
		if number(ts, step) >= len(list) {
			ts.Fatalf("%s: the list has only %d entries", path, len(list))
		}
		value = list[number(ts, step)]
	}
	if value[0] == '"' {
		return decode[string](ts, string(value))
	}
	return string(value)
}

func decode[T any](ts *testscript.TestScript, text string) (value T) {
	ts.Check(json.Unmarshal([]byte(text), &value))
	return value
}

func number(ts *testscript.TestScript, text string) int {
	n, err := strconv.Atoi(text)
	ts.Check(err)
	return n
}
