package safetext

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func TestTerminal(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "",
		`Café "日本" C:\x`:        `Café "日本" C:\x`,
		"👩\u200d💻 \ufffd":       "👩\u200d💻 \ufffd",
		"\x1b[2J\x1b]0;title\a": `\x1b[2J\x1b]0;title\a`,
		"a\r\nb\tc\x00\x7f":     `a\r\nb\tc\x00\x7f`,
		"\u009b31m":             `\u009b31m`,
		"\u202eevil\u2066":      `\u202eevil\u2066`,
		"a\u2028b\u200b":        `a\u2028b\u200b`,
		"\xff\x9b\xe2\x80":      `\xff\x9b\xe2\x80`,
	} {
		require.Equal(t, want, Terminal(text))
	}
}

func TestCell(t *testing.T) {
	for text, want := range map[string]string{
		"":             "",
		"rent, a-b":    "rent, a-b",
		"two\nlines":   "two\nlines",
		"=1+1":         "'=1+1",
		"+1":           "'+1",
		"-2+3":         "'-2+3",
		"@SUM(A1)":     "'@SUM(A1)",
		"  =1":         "'  =1",
		"＝1":           "'＝1",
		`"=1`:          `'"=1`,
		"\t=1":         "'\t'=1",
		"\r=1":         `\r=1`,
		"a;=1\n@b; ok": "a;'=1\n'@b; ok",
		"\x1b[31m":     `\x1b[31m`,
	} {
		require.Equal(t, want, Cell(text))
	}
}

func FuzzHarmless(f *testing.F) {
	f.Add("=\x1b\xff\u202e;+")
	f.Fuzz(func(t *testing.T, text string) {
		shown := Terminal(text)
		require.True(t, utf8.ValidString(shown))
		require.False(t, strings.ContainsFunc(shown, func(r rune) bool {
			return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)
		}))
		require.Equal(t, shown, Terminal(shown))
		require.NotRegexp(t, `(^|[;\t\n])\s*[=+@-]`, Cell(text))
	})
}
