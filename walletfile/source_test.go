package walletfile

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/wallet"
)

// An endless repeats a text for ever, and counts what was read of it.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.read%len(e.text):])
	e.read += n
	return n, nil
}

func TestWrongFileIsRefusedAsItIsRead(t *testing.T) {
	spell := speller(t)
	for _, test := range []struct{ start, repeated, want string }{
		{repeated: "\x00", want: "line 1: the file is not text"},
		{repeated: "y\n", want: "holds no address"},
		{repeated: "x", want: "line 1: the line is over"},
		{start: "[", repeated: "{},", want: "line 1: this JSON is not"},
		{start: "{", repeated: "{},", want: "line 1: the JSON is malformed"},
		{repeated: "{}\n", want: "line 1: this JSON is not"},
		{start: "$A\n", repeated: "hello\n", want: "line 2: not an address"},
		{start: "$A,\"", repeated: "hello\n", want: "line 1: a quoted cell"},
	} {
		rest := &endless{text: strings.Repeat(test.repeated, 1024)}
		_, err := Read(io.MultiReader(strings.NewReader(spell(test.start)), rest), regtest, Options{})
		require.ErrorContains(t, err, test.want, "%q", test.start+test.repeated)
		require.Less(t, rest.read, 2*pieceBytes, "%q", test.start+test.repeated)
	}
}

func numberedAddress(i int) string {
	return wallet.Address(fmt.Appendf([]byte{0, 20}, "%020d", i), regtest)
}

// Each form has rows of an odd length, so that the pieces end in different parts of them.
func TestFileOfSeveralPieces(t *testing.T) {
	const count = 90
	padding := strings.Repeat(" ", 2*pieceBytes/count+101)
	for name, form := range map[string]struct {
		start, row, end string
		linesPerRow     int
	}{
		"sheet":      {start: "address,x\r\n", row: "%s,\"a\r\n%s\"\r\n", linesPerRow: 2},
		"array":      {start: "[\n", row: "\"%s\",%s\n", end: `"` + numberedAddress(0) + `"]`, linesPerRow: 1},
		"JSON Lines": {start: "\n", row: "{\"desc\": \"%s\"%s}\n", linesPerRow: 1},
		"object":     {start: "{\"descriptors\": [\n", row: "\"%s\",%s\n", end: `"` + numberedAddress(0) + `"]}`, linesPerRow: 1},
	} {
		t.Run(name, func(t *testing.T) {
			var text strings.Builder
			text.WriteString(form.start)
			for i := range count {
				fmt.Fprintf(&text, form.row, numberedAddress(i), padding)
			}
			text.WriteString(form.end)

			file, err := read(text.String(), Options{})
			require.NoError(t, err)
			require.Len(t, file.Entries, count)
			for i, entry := range file.Entries {
				require.Equal(t, numberedAddress(i), entry.Item)
			}

			last := numberedAddress(count - 1)
			_, err = read(strings.Replace(text.String(), last, last+"q", 1), Options{})
			require.ErrorContains(t, err, fmt.Sprintf("line %d: ", 2+(count-1)*form.linesPerRow))
		})
	}
}

func TestPrivateKeyAcrossTwoPieces(t *testing.T) {
	spell := speller(t)
	start := spell(`{"desc": "$A", "unused": "`)
	_, err := read(start+strings.Repeat(" ", pieceBytes-len(start)-20)+spell(`$WIF"}`), Options{})
	require.ErrorIs(t, err, wallet.ErrSecret)
}
