package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"text/tabwriter"
	"unicode/utf16"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/text/safetext"
	"github.com/spvnode/spvnode/internal/text/units"
)

// An invocation is one run of one command.
type invocation struct {
	*cli.Context
	settings
	out     *bufio.Writer // keeps its first error for the last flush
	console *console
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
		in := &invocation{
			Context:  c,
			settings: s,
			out:      bufio.NewWriter(c.App.Writer),
			console:  &console{w: c.App.ErrWriter},
		}
		in.node.Log = slog.New(logHandler{console: in.console, verbose: s.verbose})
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

// printf writes one line of the result.
func (in *invocation) printf(format string, a ...any) {
	fmt.Fprintln(in.out, safetext.Terminal(fmt.Sprintf(format, a...)))
}

// printTable writes rows in aligned columns.
func (in *invocation) printTable(rows [][]string) {
	var table bytes.Buffer
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(w, safetext.Terminal(cell), "\t")
		}
		fmt.Fprintln(w)
	}
	_ = w.Flush() // to memory
	for line := range bytes.Lines(table.Bytes()) {
		fmt.Fprintf(in.out, "%s\n", bytes.TrimRight(line, " \n"))
	}
}

// show writes a result as JSON if that was asked for, and else has text write it.
func show[T any](in *invocation, result T, text func()) error {
	if !in.Bool("json") {
		text()
		return nil
	}
	return printJSON(in, result, "  ")
}

func printJSON[T any](in *invocation, value T, indent string) error {
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetIndent("", indent)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	in.printEncoded(encoded.String())
	return nil
}

// printEncoded writes JSON text, with escapes for the characters that JSON allows
// and a terminal would act on.
func (in *invocation) printEncoded(text string) {
	for _, r := range text {
		if r <= '~' || safetext.Terminal(string(r)) == string(r) {
			_, _ = in.out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(in.out, `\u%04x`, unit)
		}
	}
}
