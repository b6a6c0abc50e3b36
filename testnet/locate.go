package testnet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

const (
	btcdModule = "github.com/btcsuite/btcd"
	// btcdVersion is the version in go.mod; a test keeps the two equal.
	btcdVersion = "v0.26.2"
	btcdRelease = btcdModule + "@" + btcdVersion
)

// findBtcd returns the path of a btcd binary, building one if it must. Go's
// build cache or the user's cache keeps it for the next time.
func findBtcd(ctx context.Context) (string, error) {
	if path := btcdFromModule(ctx, moduleRoot()); path != "" {
		return path, nil
	}
	return btcdOutsideModule(ctx)
}

// moduleRoot returns where this package's module was compiled, which is the
// checkout even for a caller in another module. With -trimpath that is unknown
// and the working directory stands in.
func moduleRoot() string {
	if _, file, _, ok := runtime.Caller(0); ok && filepath.IsAbs(file) {
		return filepath.Dir(filepath.Dir(file))
	}
	return "."
}

func btcdFromModule(ctx context.Context, dir string) string {
	// The run that links the tool may name a temporary file, gone by now.
	for range 2 {
		path, err := runGo(ctx, dir, nil, "tool", "-n", btcdModule)
		if err != nil {
			break
		}
		if exists(path) {
			return path
		}
	}
	return ""
}

func btcdOutsideModule(ctx context.Context) (string, error) {
	if path, err := exec.LookPath("btcd"); err == nil {
		return path, nil
	}
	path, err := installBtcd(ctx)
	if err != nil {
		return "", fmt.Errorf("btcd is not on PATH and could not be built: %w\n"+
			"Install Go and run `go install %s`, or download btcd from https://%s/releases, and put it on PATH",
			err, btcdRelease, btcdModule)
	}
	return path, nil
}

func installBtcd(ctx context.Context) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	name := "btcd"
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	dir := filepath.Join(cache, "spvnode", "btcd-"+btcdVersion)
	path := filepath.Join(dir, name)
	if exists(path) {
		return path, nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	// Build aside and rename, so that nobody runs half a binary.
	scratch, err := os.MkdirTemp(dir, "build-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	if _, err := runGo(ctx, scratch, []string{"GOBIN=" + scratch}, "install", btcdRelease); err != nil {
		return "", err
	}
	if err := os.Rename(filepath.Join(scratch, name), path); err != nil && !exists(path) {
		return "", err
	}
	return path, nil
}

// btcdSourceFile returns the path of a file of btcd's module in the module cache.
func btcdSourceFile(ctx context.Context, name string) (string, error) {
	cache, err := runGo(ctx, os.TempDir(), nil, "env", "GOMODCACHE")
	if err != nil {
		return "", err
	}
	path := filepath.Join(cache, btcdRelease, name)
	if !exists(path) {
		_, err = runGo(ctx, os.TempDir(), nil, "mod", "download", btcdRelease)
	}
	return path, err
}

func runGo(ctx context.Context, dir string, env []string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	if exit, failed := errors.AsType[*exec.ExitError](err); failed {
		err = fmt.Errorf("%w: %s", err, bytes.TrimSpace(exit.Stderr))
	}
	if err != nil {
		return "", fmt.Errorf("go %s: %w", strings.Join(args, " "), err)
	}
	return strings.TrimSpace(string(out)), nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
