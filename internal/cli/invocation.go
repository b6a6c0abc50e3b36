package cli

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/text/units"
)

// An invocation is one run of one command.
type invocation struct {
	*cli.Context
	settings
	inputs  inputs
	out     *printer
	console *console
	opener  opener
}

func newInvocation(c *cli.Context, s settings) *invocation {
	stderr := &console{w: c.App.ErrWriter}
	s.node.Log = slog.New(logHandler{console: stderr, verbose: s.verbose})
	return &invocation{
		Context:  c,
		settings: s,
		inputs:   inputs{stdin: c.App.Reader},
		out:      newPrinter(c.App.Writer, stderr),
		console:  stderr,
		opener: opener{
			config:       s.node,
			console:      stderr,
			talksToPeers: findFlag(c.Command, connectSetting.name) != nil,
			namesPeers:   len(s.sync.Connect) > 0,
		},
	}
}

// action checks a command's arguments and settings before it runs.
func action(run func(*invocation) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		if err := checkArity(c.Command.ArgsUsage, c.NArg()); err != nil {
			return err
		}
		s, err := loadSettings(c)
		if err != nil {
			return err
		}
		in := newInvocation(c, s)
		runErr := run(in)
		flushErr := in.out.Flush()
		return cmp.Or(runErr, flushErr)
	}
}

// flagValue parses a flag that is not a setting, if it was given.
func flagValue[T any](in *invocation, name string, fallback T, parse func(string) (T, error)) (T, error) {
	if !in.IsSet(name) {
		return fallback, nil
	}
	value, err := parse(strings.TrimSpace(in.String(name)))
	if err != nil {
		return value, usagef("--%s: %w", name, err)
	}
	return value, nil
}

func (in *invocation) countFlag(name string, fallback, least, most int64) (int64, error) {
	return flagValue(in, name, fallback, func(text string) (int64, error) {
		return units.ParseCount(text, least, most)
	})
}

// withoutWaiting returns a context that has ended, so that a call which would wait looks once.
func withoutWaiting(ctx context.Context) context.Context {
	ended, cancel := context.WithCancel(ctx)
	cancel()
	return ended
}

var errInterrupted = errors.New("interrupted")

// untilInterrupted returns a context that Ctrl-C, SIGTERM and SIGHUP end. A second
// Ctrl-C or SIGTERM kills the process.
func untilInterrupted() (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	if signal.Ignored(syscall.SIGHUP) { // as under nohup
		return ctx, stop
	}
	// A terminal that closes may send SIGHUP twice, so that is caught to the end.
	ctx, stopCatchingHangups := signal.NotifyContext(ctx, syscall.SIGHUP)
	return ctx, func() {
		stop()
		stopCatchingHangups()
	}
}
