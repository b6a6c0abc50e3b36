package filtercmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/urfave/cli/v2"
	"golang.org/x/term"
)

// input is an open file or pipe, whose reads end when the command is cancelled.
type input struct {
	ctx    context.Context
	name   string // for messages
	reader io.Reader
	file   *os.File // nil unless it is a regular file, which can be read again
	size   int64    // -1 for a pipe
	close  func()
}

func openInput(c *cli.Context, path string) (*input, error) {
	if path == stream {
		return pipeInput(c.Context, "standard input", c.App.Reader), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s is a folder; name a file", path)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	if info.Mode().IsRegular() {
		closeFile := func() { file.Close() }
		return &input{ctx: c.Context, name: path, reader: file, file: file, size: info.Size(), close: closeFile}, nil
	}
	in := pipeInput(c.Context, path, file)
	closePipe := in.close
	in.close = func() {
		closePipe()
		file.Close()
	}
	return in, nil
}

// pipeInput reads from source in the background, because a read that waits on
// a pipe or a terminal cannot be interrupted.
func pipeInput(ctx context.Context, name string, source io.Reader) *input {
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(writer, source)
		writer.CloseWithError(err)
	}()
	closePipe := func() {
		stop()
		reader.Close()
	}
	return &input{ctx: ctx, name: name, reader: reader, size: -1, close: closePipe}
}

func (in *input) Read(p []byte) (int, error) {
	if err := in.ctx.Err(); err != nil {
		return 0, err
	}
	return in.reader.Read(p)
}

// Seek works only on a regular file, and drops any buffer before it.
func (in *input) Seek(offset int64, whence int) (int64, error) {
	if in.file == nil {
		return 0, errors.ErrUnsupported
	}
	in.reader = in.file
	return in.file.Seek(offset, whence)
}

// spool moves a pipe's contents to a temporary file, so that they can be read
// twice however long they are.
func (in *input) spool(terminal io.Writer) error {
	file, err := os.CreateTemp("", "spvnode-keys-")
	if err != nil {
		return err
	}
	// Where an open file can be removed, not even a kill leaves it behind.
	os.Remove(file.Name())
	closePipe := in.close
	in.close = func() {
		closePipe()
		file.Close()
		os.Remove(file.Name())
	}
	meter := &progress{terminal: terminal, label: "reading", size: -1}
	defer meter.finish()
	if in.size, err = io.Copy(file, io.TeeReader(in, meter)); err != nil {
		return err
	}
	in.reader = file
	in.file = file
	return nil
}

// longInput is how many bytes are read before a progress bar is worth showing.
const longInput = 4 << 20

// progress counts the bytes written to it, and draws a bar once they are many.
type progress struct {
	terminal io.Writer // nil for no bar
	label    string
	size     int64
	done     int64
	bar      *progressbar.ProgressBar
}

func (p *progress) Write(data []byte) (int, error) {
	p.done += int64(len(data))
	if p.terminal == nil || p.done < longInput {
		return len(data), nil
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(p.size,
			progressbar.OptionSetWriter(p.terminal), progressbar.OptionSetDescription(p.label),
			progressbar.OptionShowBytes(true), progressbar.OptionShowCount(), progressbar.OptionSetWidth(20),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(p.done) // a bar that cannot be drawn is no reason to stop
	return len(data), nil
}

func (p *progress) finish() {
	if p.bar != nil {
		_ = p.bar.Finish()
	}
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// progressTerminal returns where bars go, or nil for nowhere.
func progressTerminal(c *cli.Context) io.Writer {
	if isTerminal(c.App.ErrWriter) {
		return c.App.ErrWriter
	}
	return nil
}
