package main

import (
	"encoding/json"
	"errors"
	"fmt"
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
)

// patience is how long `eventually` waits, on a loaded machine.
const patience = time.Minute

// TestScripts runs testdata/*.txtar against the built command. Each script has a
// data directory and a regtest chain of its own; see world for the chain's commands.
func TestScripts(t *testing.T) {
	bin := t.TempDir()
	if out, err := exec.Command("go", "build", "-o", bin, ".").CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	commands := worldCommands()
	commands["exits"], commands["eventually"], commands["json"] = exits, eventually, checkJSON
	commands["retries"] = retries
	commands["keep"], commands["signal"], commands["together"] = keep, signalLast, together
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
			newWorld(env)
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

// retries CODE PATTERN ARG... is exits for a command with a short --timeout, which a
// loaded machine may use up too early. It repeats it until standard error matches.
func retries(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[1])
	for start := time.Now(); time.Since(start) < patience; {
		if code := exitCode(ts, args[2:]); pattern.MatchString(ts.ReadFile("stderr")) {
			checkCode(ts, code, args[0])
			return
		}
	}
	ts.Fatalf("standard error never matched %s", args[1])
}

// eventually PATTERN COMMAND ARG... repeats a command until its output matches.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile(args[0])
	for start := time.Now(); time.Since(start) < patience; time.Sleep(50 * time.Millisecond) {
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
			if value = decode[map[string]json.RawMessage](ts, string(value))[step]; value == nil {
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
