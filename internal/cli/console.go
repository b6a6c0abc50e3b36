package cli

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"

	"github.com/spvnode/spvnode/internal/text/safetext"
)

const eraseLine = "\r\x1b[K"

// A console is standard error: lines of messages, and on a terminal a progress
// bar that stays below them. It is safe for concurrent use.
type console struct {
	mu  sync.Mutex
	w   io.Writer
	bar string

	dated atomic.Bool
}

// dateLines makes the console a log, in which each line begins with the time.
func (c *console) dateLines() { c.dated.Store(true) }

func (c *console) line(text string) {
	if c.dated.Load() {
		text = time.Now().UTC().Format(time.RFC3339) + " " + text
	}
	c.datedLine(text)
}

// datedLine is line for text that begins with a time of its own.
func (c *console) datedLine(text string) {
	text = safetext.Terminal(strings.ReplaceAll(text, "\n", "; ")) + "\n"
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bar != "" {
		text = eraseLine + text + c.bar
	}
	fmt.Fprint(c.w, text)
}

func (c *console) notef(format string, a ...any) { c.line(fmt.Sprintf(format, a...)) }
func (c *console) warnf(format string, a ...any) { c.line("warning: " + fmt.Sprintf(format, a...)) }

func (c *console) notes(notes []string) {
	for _, note := range notes {
		c.notef("note: %s", note)
	}
}

// setBar replaces the bar. An empty one removes it.
func (c *console) setBar(bar string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if bar != c.bar {
		fmt.Fprint(c.w, eraseLine+bar)
		c.bar = bar
	}
}

func (c *console) width() int { return terminalWidth(c.w) }

// terminalWidth returns w's columns, or 0 if it is no terminal to draw on.
func terminalWidth(w io.Writer) int {
	f, isFile := w.(*os.File)
	if !isFile || os.Getenv("TERM") == "dumb" || !term.IsTerminal(int(f.Fd())) {
		return 0
	}
	understandsEscapes := enableEscapes(f)
	if !understandsEscapes {
		return 0
	}
	if columns, _, err := term.GetSize(int(f.Fd())); err == nil && columns > 0 {
		return columns
	}
	return 80
}

// A logHandler writes the node's log to the console as plain lines.
type logHandler struct {
	console *console
	verbose bool
	attrs   []slog.Attr
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return h.verbose || level >= slog.LevelWarn
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	text := r.Message
	r = r.Clone()
	r.AddAttrs(h.attrs...)
	for attr := range r.Attrs {
		text += " " + attr.String()
	}
	// A peer's line feed must not pass for the end of a line.
	text = safetext.Terminal(text)
	switch {
	case r.Level >= slog.LevelWarn:
		h.console.warnf("%s", text)
	case h.console.dated.Load():
		h.console.line(text)
	default:
		h.console.notef("%s %s", r.Time.Format("15:04:05.000"), text)
	}
	return nil
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

func (h logHandler) WithGroup(string) slog.Handler { return h }
