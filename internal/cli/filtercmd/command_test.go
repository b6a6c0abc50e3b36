package filtercmd

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"github.com/urfave/cli/v2"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestMain(m *testing.M) {
	cli.HelpFlag = nil // every app shares and writes it, and some tests run several at once
	goleak.VerifyTestMain(m)
}

// withoutHelp keeps the library's shared help command out, for the same reason.
func withoutHelp(c *cli.Command) *cli.Command {
	c.HideHelp = true
	for _, sub := range c.Subcommands {
		withoutHelp(sub)
	}
	return c
}

func runOn(ctx context.Context, stdin io.Reader, stdout, stderr io.Writer, line string) error {
	app := &cli.App{
		Name: "spvnode", HideHelp: true, Commands: []*cli.Command{withoutHelp(Command())},
		Reader: stdin, Writer: stdout, ErrWriter: stderr, ExitErrHandler: func(*cli.Context, error) {},
	}
	return app.RunContext(ctx, strings.Fields("spvnode filter "+line))
}

func run(t *testing.T, stdin, line string) (stdout, stderr string, err error) {
	var out, errOut strings.Builder
	err = runOn(t.Context(), strings.NewReader(stdin), &out, &errOut, line)
	return out.String(), errOut.String(), err
}

// succeed returns the output of a command that must end without a warning.
func succeed(t *testing.T, stdin, line string) string {
	t.Helper()
	stdout, stderr, err := run(t, stdin, line)
	require.NoError(t, err, line)
	require.Empty(t, stderr, line)
	return stdout
}

func fail(t *testing.T, stdin, line string, code int, message string) {
	t.Helper()
	stdout, _, err := run(t, stdin, line)
	require.ErrorContains(t, err, message, line)
	require.Empty(t, stdout, line)
	got := 1
	if exit, ok := errors.AsType[cli.ExitCoder](err); ok {
		got = exit.ExitCode()
	}
	require.Equal(t, code, got, line)
}

func lines(format string, n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format+"\n", i)
	}
	return text.String()
}

func put(t *testing.T, path, text string) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func get(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func described(t *testing.T, output string) (d description) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(output), &d))
	return d
}

func TestPlan(t *testing.T) {
	var result map[string]float64
	require.NoError(t, json.Unmarshal([]byte(succeed(t, "", "plan --items 1000000 --fp 0.01 --json")), &result))
	require.Equal(t, 9585059.0, result["bits"])
	require.Equal(t, 7.0, result["hashes"])
	require.InDelta(t, 0.010039, result["fp"], 1e-6)
	require.Contains(t, succeed(t, "", "plan --items 1000 --size power-of-two"), "16384 bits")
	require.Contains(t, succeed(t, "", "plan --items 1000 --size whole-bits"), "10000 bits")
}

func TestEveryKindFromFileAndPipe(t *testing.T) {
	t.Chdir(t.TempDir())
	members, strangers := lines("member %d", 3000), lines("stranger %d", 20_000)
	put(t, "exceptions", lines("exception %d", 3000))
	for _, k := range kinds() {
		input := members
		flags := "--kind " + k.name
		if k.valued {
			input = strings.ReplaceAll(members, "\n", "\t5\n")
		}
		if k.name == "cascade" {
			flags += " --except exceptions"
		}
		if k.name == "decaying" {
			flags += " --items 12000"
		}
		put(t, "keys", input)
		built := succeed(t, "", "build --json --fp 0.02 --out f "+flags+" keys")
		require.Equal(t, get(t, "f"), succeed(t, input, "build --fp 0.02 --out - "+flags+" -"))
		require.Equal(t, built, succeed(t, "", "inspect --json f"))
		require.Equal(t, k.name, described(t, built).Kind)
		require.InEpsilon(t, 3000, *described(t, built).Keys, 0.05)
		require.Equal(t, members, succeed(t, members, "query f -"), k.name)
		require.Less(t, strings.Count(succeed(t, strangers, "query f -"), "\n"), 480, k.name)
	}
}

func TestLineEndsAndEncodingsDoNotChangeTheKeys(t *testing.T) {
	t.Chdir(t.TempDir())
	const plain, build = "ash\nérable\n樫 oak\n", "build --kind golomb --out - -"
	want := succeed(t, plain, build)
	put(t, "f", want)
	crlf := strings.ReplaceAll(plain, "\n", "\r\n")
	forms := []string{crlf, byteOrderMark + crlf, "ash\rérable\r樫 oak\r", "\nash\n\r\n\ufefférable\n樫 oak"}
	for _, e := range []encoding.Encoding{
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		text, err := e.NewEncoder().String(crlf)
		require.NoError(t, err)
		forms = append(forms, text)
	}
	for _, text := range forms {
		require.Equal(t, want, succeed(t, text, build), "%q", text)
		var out strings.Builder
		require.NoError(t, runOn(t.Context(), iotest.OneByteReader(strings.NewReader(text)), &out, io.Discard, "query f -"))
		require.Equal(t, plain, out.String())
	}
	_, warning, err := run(t, "ash\r\n\xe9rable\r\n", build)
	require.NoError(t, err)
	require.Contains(t, warning, "line 2: not UTF-8")
	padded, warning, err := run(t, strings.Replace(plain, "ash", "ash ", 1), build)
	require.NoError(t, err)
	require.NotEqual(t, want, padded)
	require.Contains(t, warning, "line 1: the key starts or ends with white space")
	fail(t, "a\x00s\x00h\x00", build, 1, "UTF-16")
	fail(t, "ash\n"+strings.Repeat("x", 2<<20), build, 1, "line 2: longer than 1 MiB")
}

func TestQueryOutputs(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "a\"\nb\nb\n", "build --kind counting --items 100 --out counts -")
	succeed(t, "a\t1\na\t63\n", "build --kind multiset --items 100 --out sets -")
	succeed(t, "a\tb\t70\n", "build --kind bloomier --out map -")
	require.Equal(t, "c\n", succeed(t, "b\nc\n", "query --invert counts -"))
	require.Equal(t, "62\n", succeed(t, "62\n63\n", "query --hex counts -"))
	require.Equal(t, "b\t2\n", succeed(t, "b\nc\n", "query --values counts -"))
	require.Equal(t, "a\t1,63\n", succeed(t, "a\n", "query --values sets -"))
	require.JSONEq(t, `["a\"", "b"]`, succeed(t, "a\"\nb\nc\n", "query --json counts -"))
	require.JSONEq(t, `[]`, succeed(t, "c\n", "query --json counts -"))
	require.JSONEq(t, `[{"key": "a\tb", "values": [70]}]`, succeed(t, "a\tb\n", "query --json --values map -"))

	var screen bytes.Buffer
	printer := matchPrinter{out: bufio.NewWriter(&screen), terminal: true}
	require.NoError(t, errors.Join(printer.print(entry{line: []byte("\x1b[2J")}), printer.finish()))
	require.Equal(t, `"\x1b[2J"`+"\n", screen.String())
}

func TestQueryAnswersBeforeItsInputEndsAndStopsWhenCancelled(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "a\n", "build --items 100 --out f -")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stdin, typing := io.Pipe()
	defer typing.Close()
	screen, stdout := io.Pipe()
	done := make(chan error)
	go func() { done <- runOn(ctx, stdin, stdout, io.Discard, "query f -") }()
	fmt.Fprint(typing, "a\na") // half a line must not be answered
	answer, err := bufio.NewReader(screen).ReadString('\n')
	require.NoError(t, err)
	require.Equal(t, "a\n", answer)
	cancel()
	require.ErrorIs(t, <-done, context.Canceled)
}

func TestMergeAndFold(t *testing.T) {
	t.Chdir(t.TempDir())
	left, right, both := lines("l%d", 100), lines("r%d", 100), lines("b%d", 100)
	succeed(t, left+both, "build --items 10000 --out l -")
	succeed(t, right+both, "build --items 10000 --compress --out r -")
	require.Less(t, len(get(t, "r")), len(get(t, "l"))/4)

	succeed(t, "", "merge --intersect --out common l r")
	require.Equal(t, both, succeed(t, left+both+right, "query common -"))
	succeed(t, get(t, "r"), "merge --out l l -")
	require.EqualValues(t, 11982, described(t, succeed(t, "", "fold --json --times 3 --out l l")).Bits)
	require.Equal(t, left+both+right, succeed(t, left+both+right, "query l -"))

	before := get(t, "l")
	fail(t, "", "merge --out l l r", 1, "l and r are unlike filters")
	fail(t, "", "fold --times 64 --out l l", 1, "too small to fold again")
	require.Equal(t, before, get(t, "l"))
}

func TestInspectsAFilterloadPayload(t *testing.T) {
	t.Chdir(t.TempDir())
	theirs := btcbloom.NewFilter(1000, 77, 0.001, wire.BloomUpdateAll)
	for key := range strings.FieldsSeq(lines("k%d", 1000)) {
		theirs.Add([]byte(key))
	}
	var message bytes.Buffer
	require.NoError(t, theirs.MsgFilterLoad().BtcEncode(&message, wire.ProtocolVersion, wire.BaseEncoding))
	payload := hex.EncodeToString(message.Bytes())

	want := described(t, succeed(t, lines("k%d", 1000), "build --json --kind bip37 --fp 0.001 --tweak 77 --out f -"))
	want.Update = "all"
	put(t, "payload", byteOrderMark+payload[:60]+"\r\n"+payload[60:]+"\r\n")
	for _, source := range []string{payload, "0x" + payload, "payload", "-"} {
		require.Equal(t, want, described(t, succeed(t, payload+"\n", "inspect --json "+source)))
	}
	require.Equal(t, "k1\n", succeed(t, "k1\nx\n", "query payload -"))
	require.Contains(t, succeed(t, "", "inspect 01ff010000000000000000"), "every bit is set")
	require.Contains(t, succeed(t, "", "inspect --json 01ff010000000000000000"), `"estimated_keys":null`)
	fail(t, "", "inspect "+payload[:100], 1, "truncated")
	fail(t, "", "inspect "+payload[:101], 1, "odd length")
	fail(t, "", "inspect "+payload+"00", 1, "follow its end")
	fail(t, "", "inspect 00010000000000000000", 1, "1 to 36,000 bytes")
}

func TestDamagedFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	keys := lines("k%d", 10_000)
	file := succeed(t, keys, "build --out - -")
	fail(t, file[:len(file)-1], "inspect -", 1, "truncated")
	fail(t, "", "inspect -", 1, "truncated")
	fail(t, file+file, "inspect -", 1, "after the end")
	fail(t, keys, "inspect -", 1, "not a filter file")

	put(t, "f", file[:5000]+"damage"+file[5006:])
	fail(t, keys, "query f -", 1, "block 2 fails its checksum")
	found, warning, err := run(t, keys, "query --salvage f -")
	require.NoError(t, err)
	require.Equal(t, keys, found)
	require.Contains(t, warning, "all ones: 1;")
}

func TestRepeatedKeysUseNoRoom(t *testing.T) {
	keys := lines("k%d", 500)
	for _, flags := range []string{
		"--kind cuckoo", "--kind bip37 --fp 0.00001", "--kind classic --items 500", "--kind classic", "--kind blocked",
		"--kind fuse",
	} {
		line := "build --out - " + flags + " -"
		require.Equal(t, succeed(t, keys, line), succeed(t, strings.Repeat(keys, 30), line))
	}
}

func TestProgressShowsOnlyOnLongInput(t *testing.T) {
	for _, size := range []int64{-1, 4 * longInput} {
		var screen strings.Builder
		meter := &progress{terminal: &screen, label: "adding", size: size}
		fmt.Fprint(meter, strings.Repeat("x", longInput-1))
		require.Empty(t, screen.String())
		fmt.Fprint(meter, "x")
		require.Contains(t, screen.String(), "adding")
		meter.finish()
	}
}
