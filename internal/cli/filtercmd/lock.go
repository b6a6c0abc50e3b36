package filtercmd

import (
	"context"
	"errors"
	"os"
	"runtime"
	"slices"

	"github.com/rogpeppe/go-internal/lockedfile"
	"github.com/urfave/cli/v2"
)

// lockOutput is lockFilter for --out, if that is also one of the filters to read.
func lockOutput(c *cli.Context, filters ...string) (unlock func(), err error) {
	path := c.String("out")
	out := inputInfo(c, path)
	if path == stream || out == nil || !out.Mode().IsRegular() ||
		!slices.ContainsFunc(filters, func(name string) bool { return os.SameFile(out, inputInfo(c, name)) }) {
		return func() {}, nil
	}
	// A read-only file cannot be locked, but --out may replace it.
	unlock, err = lockFilter(c.Context, path)
	if errors.Is(err, os.ErrPermission) {
		return func() {}, nil
	}
	return unlock, err
}

// lockFilter waits until no other command is changing the file at path, so that
// neither loses the other's keys.
func lockFilter(ctx context.Context, path string) (unlock func(), err error) {
	for {
		info, err := os.Stat(path)
		isSpecialFile := err == nil && !info.Mode().IsRegular()
		isHexArgument := err != nil && isPayload(path)
		switch {
		case path == stream || isSpecialFile || isHexArgument:
			return nil, usage("only a filter in a file can be changed in place; give --out FILTER")
		case err != nil:
			return nil, err
		case runtime.GOOS == "windows": // an open file cannot be replaced there
			return func() {}, nil
		}
		file, err := openLocked(ctx, path)
		if err != nil {
			return nil, err
		}
		// The command that held the lock has put a new file in this one's place.
		locked, lockedErr := file.Stat()
		current, currentErr := os.Stat(path)
		if lockedErr == nil && currentErr == nil && os.SameFile(locked, current) {
			return func() { file.Close() }, nil
		}
		if err := errors.Join(lockedErr, currentErr, file.Close()); err != nil {
			return nil, err
		}
	}
}

// openLocked waits in the background, because waiting for a lock cannot be interrupted.
func openLocked(ctx context.Context, path string) (*lockedfile.File, error) {
	type result struct {
		file *lockedfile.File
		err  error
	}
	opened := make(chan result)
	go func() {
		file, err := lockedfile.OpenFile(path, os.O_RDWR, 0)
		select {
		case opened <- result{file: file, err: err}:
		case <-ctx.Done():
			if err == nil {
				file.Close()
			}
		}
	}()
	select {
	case r := <-opened:
		return r.file, r.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
