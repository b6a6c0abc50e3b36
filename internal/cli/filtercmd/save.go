package filtercmd

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/atomicfile"
)

// checkOutput finds what is wrong with --out before any long work is done.
func checkOutput(c *cli.Context, keyFiles ...string) error {
	path := c.String("out")
	switch {
	case path == "":
		return usage("%s needs --out FILTER, the file to write", c.Command.Name)
	case path == stream && c.Bool("json"):
		return usage("--out - and --json both want standard output; leave one out")
	case path == stream && isTerminal(c.App.Writer):
		return usage("a filter is binary; redirect standard output, or give --out a file")
	case path == stream:
		return nil
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return fmt.Errorf("--out needs a folder that exists: %w", err)
	}
	if existing, err := os.Stat(path); err == nil {
		if existing.IsDir() {
			return usage("--out %s is a folder; name a file", path)
		}
		for _, name := range keyFiles {
			if existing.Mode().IsRegular() && os.SameFile(existing, inputInfo(c, name)) {
				return usage("--out %s would overwrite the keys; name another file", path)
			}
		}
	}
	return nil
}

// inputInfo returns nil for an input that is no file.
func inputInfo(c *cli.Context, name string) (info os.FileInfo) {
	if name != stream {
		info, _ = os.Stat(name)
	} else if file, ok := c.App.Reader.(*os.File); ok {
		info, _ = file.Stat()
	}
	return info
}

// save writes f to --out, and describes it unless that is standard output.
func save(c *cli.Context, f bloom.Filter) error { return saveAs(c, f, c.Bool("compress")) }

func saveAs(c *cli.Context, f bloom.Filter, compress bool) error {
	// An interrupt also ends whatever fed the pipe, so the keys may be only some.
	if err := c.Err(); err != nil {
		return err
	}
	write := func(w io.Writer) error { return bloom.Write(w, f) }
	if compress {
		write = func(w io.Writer) error { return bloom.WriteCompressed(w, f) }
	}
	path := c.String("out")
	if path == stream {
		return write(c.App.Writer)
	}
	if err := atomicfile.WriteOutput(path, 0o666, write); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return printResult(c, describe(f))
}
