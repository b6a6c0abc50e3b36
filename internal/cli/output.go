package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf16"

	"github.com/spvnode/spvnode/internal/atomicfile"
	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/internal/text/safetext"
	"github.com/spvnode/spvnode/internal/text/units"
)

// A printer is standard output, where a command's result goes.
type printer struct {
	*bufio.Writer           // keeps its first error for the last flush
	stdout        io.Writer // behind the buffer
	console       *console
}

func newPrinter(stdout io.Writer, c *console) *printer {
	return &printer{Writer: bufio.NewWriter(stdout), stdout: stdout, console: c}
}

// printf writes one line of the result.
func (out *printer) printf(format string, a ...any) {
	fmt.Fprintln(out, safetext.Terminal(fmt.Sprintf(format, a...)))
}

// show writes a result as JSON if that was asked for, and else has text write it.
func show[T any](in *invocation, result T, text func()) error {
	if !in.Bool("json") {
		text()
		return nil
	}
	return printJSON(in.out, result, "  ")
}

func printJSON[T any](out *printer, value T, indent string) error {
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetIndent("", indent)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	out.printEncoded(encoded.String())
	return nil
}

// printEncoded writes JSON text, with escapes for the characters that JSON allows
// and a terminal would act on.
func (out *printer) printEncoded(text string) {
	for _, r := range text {
		if r <= '~' || safetext.Terminal(string(r)) == string(r) {
			_, _ = out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(out, `\u%04x`, unit)
		}
	}
}

// printTable writes rows in aligned columns.
func (out *printer) printTable(rows [][]string) {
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
		fmt.Fprintf(out, "%s\n", bytes.TrimRight(line, " \n"))
	}
}

// printList writes a table under its header, or says that it has no rows.
func (out *printer) printList(rows [][]string, ifEmpty string) {
	if len(rows) == 1 {
		out.console.line(ifEmpty)
		return
	}
	out.printTable(rows)
}

// printCode writes a QR code that is drawn in text.
func (out *printer) printCode(code string) {
	for line := range strings.Lines(code) {
		if terminalWidth(out.stdout) > 0 {
			// White on black whatever the theme: many readers refuse a negative.
			line = "\x1b[97;40m" + strings.TrimSuffix(line, "\n") + "\x1b[0m\n"
		}
		fmt.Fprint(out, line)
	}
}

// printFirstFew writes an indented line for each of a list's first items, and counts the rest.
func printFirstFew[T any](out *printer, items []T, line func(T) string) {
	const mostListed = 10
	for _, item := range items[:min(len(items), mostListed)] {
		out.printf("  %s", line(item))
	}
	if more := len(items) - mostListed; more > 0 {
		out.printf("  and %s more", units.Count(more))
	}
}

// namedRows are a table of names and values.
type namedRows [][]string

func (rows *namedRows) add(name, value string) { *rows = append(*rows, []string{name, value}) }

func (rows *namedRows) addEach(name string, values []string) {
	for _, value := range values {
		rows.add(name, value)
	}
}

// amountCell lines up the decimal points of a column.
func amountCell(amount string) string { return fmt.Sprintf("%14s", amount) }

func heightCell(height *int32, ifNone string) string {
	if height == nil {
		return ifNone
	}
	return strconv.Itoa(int(*height))
}

// addressCell shows a script that has no address as a descriptor.
func addressCell(address, scriptHex string) string { return cmp.Or(address, "raw("+scriptHex+")") }

func formatTime(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

var plainWord = lazy.Regexp(`^[\w./:@+-]+$`)

// shellWord quotes text so that a shell takes it as one word, and as no more than text.
func shellWord(text string) string {
	if plainWord().MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// writePrivate writes a file that the user named. A new one is for the owner's eyes only.
func writePrivate(path string, data []byte) error {
	return atomicfile.WriteOutput(path, atomicfile.Private, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}
