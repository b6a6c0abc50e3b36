package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"
)

// A program is one that the lab builds: a package, and its module's folder in
// the checkout.
type program struct{ name, module, pkg string }

var (
	spvnodeProgram   = program{name: "spvnode", module: ".", pkg: "./cmd/spvnode"}
	bareProgram      = program{name: "bare", module: "bench", pkg: "./sync/bare"}
	headersProgram   = program{name: "headers", module: "bench", pkg: "./sync/headers"}
	stopwatchProgram = program{name: "stopwatch", module: "bench", pkg: "./sync/stopwatch"}
	neutrinoProgram  = program{name: "neutrino", module: "bench/sync/neutrino", pkg: "."}
)

// runLimit ends a client that hangs. No sound run comes near it.
const runLimit = 30 * time.Minute

// A lab holds what rows share: programs, chains, their peers and a scratch folder.
type lab struct {
	options
	log     io.Writer
	dir     string
	built   map[program]string
	worlds  map[plan]*world
	closers []io.Closer
}

func newLab(o options, log io.Writer) (*lab, error) {
	dir, err := os.MkdirTemp("", "spvnode-bench-")
	return &lab{options: o, log: log, dir: dir, built: map[program]string{}, worlds: map[plan]*world{}}, err
}

func (l *lab) close() {
	for _, closer := range slices.Backward(l.closers) {
		_ = closer.Close()
	}
	_ = os.RemoveAll(l.dir)
}

func (l *lab) logf(format string, args ...any) { fmt.Fprintf(l.log, format+"\n", args...) }

// scaled applies -scale to a size.
func (l *lab) scaled(size, least int) int {
	return max(int(math.Round(float64(size)*l.scale)), least)
}

// program returns the path of a binary, and builds it the first time.
func (l *lab) program(ctx context.Context, p program) (string, error) {
	if p == spvnodeProgram && l.spvnode != "" {
		return exec.LookPath(l.spvnode)
	}
	if info, err := os.Stat(l.rival); p == earlierProgram && err == nil && !info.IsDir() {
		return filepath.Abs(l.rival)
	}
	if path, ok := l.built[p]; ok {
		return path, nil
	}
	root, err := sourceRoot(ctx)
	if err == nil && p == earlierProgram {
		root, err = l.checkOut(ctx, root, l.rival)
	}
	if err != nil {
		return "", err
	}
	path := filepath.Join(l.dir, p.name)
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	l.logf("building %s", p.name)
	build := exec.CommandContext(ctx, "go", "build", "-o", path, p.pkg)
	build.Dir = filepath.Join(root, p.module)
	if _, err := output(build); err != nil {
		return "", fmt.Errorf("build %s: %w", p.name, err)
	}
	l.built[p] = path
	return path, nil
}

// sourceRoot returns the folder of spvnode's checkout.
func sourceRoot(ctx context.Context) (string, error) {
	root, err := output(exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/spvnode/spvnode"))
	if err != nil {
		return "", fmt.Errorf("find spvnode's source (run this in bench/): %w", err)
	}
	return string(bytes.TrimSpace(root)), nil
}

// defaultEnvironment keeps the user's own settings from changing what "default
// flags" means.
func defaultEnvironment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SPVNODE_") })
}

// timed runs a program under the stopwatch, and decodes the JSON that it prints.
func timed[T any](ctx context.Context, l *lab, p program, args ...string) (printed T, s sample, err error) {
	stopwatch, err := l.program(ctx, stopwatchProgram)
	if err != nil {
		return printed, s, err
	}
	path, err := l.program(ctx, p)
	if err != nil {
		return printed, s, err
	}
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()
	reading := filepath.Join(l.dir, "reading")
	cmd := exec.CommandContext(ctx, stopwatch, append([]string{reading, path}, args...)...)
	cmd.Env = defaultEnvironment()
	lifeline, err := cmd.StdinPipe()
	if err != nil {
		return printed, s, err
	}
	cmd.Cancel = lifeline.Close
	out, err := output(cmd)
	if err == nil {
		err = json.Unmarshal(out, &printed)
	}
	if err == nil {
		s, err = readStopwatch(reading)
	}
	if err != nil {
		err = fmt.Errorf("%s %s: %w", p.name, strings.Join(args, " "), err)
	}
	return printed, s, err
}

func readStopwatch(path string) (s sample, err error) {
	text, err := os.ReadFile(path)
	if err == nil {
		_, err = fmt.Sscan(string(text), &s[elapsed], &s[processor], &s[memory])
	}
	return s, err
}

// output runs a command, and puts its standard error in any error.
func output(cmd *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	return out, nil
}
