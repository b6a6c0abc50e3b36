// Package safetext keeps text from users and peers from acting as anything but
// text. Apply [Terminal] to what is printed or logged, and [Cell] to each text
// field of a CSV file. Both are for display: store the original.
package safetext

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Terminal returns text on one line, with control characters, direction
// overrides, invisible marks and invalid UTF-8 written as Go escapes such as
// \x1b and \u202e. Everything else, backslashes included, is unchanged, so
// applying it twice does no harm.
func Terminal(text string) string {
	return escape(text, isHazard)
}

// Cell returns text that a spreadsheet will not run. An apostrophe goes before
// what would start a formula, and the characters that [Terminal] escapes are
// escaped, except tabs and line feeds. Quoting is left to encoding/csv. Do not
// pass numbers: a negative one would become text.
func Cell(text string) string {
	text = escape(text, func(r rune) bool { return r != '\n' && r != '\t' && isHazard(r) })
	var out strings.Builder
	// Spreadsheets that split at semicolons or tabs ignore the quotes of a
	// comma-separated file, so a cell can start after any of these.
	for start := 0; start < len(text); {
		end := len(text)
		if i := strings.IndexAny(text[start:], ";\t\n"); i >= 0 {
			end = start + i + 1
		}
		if startsFormula(text[start:end]) || (start == 0 && text[0] == '\t') {
			out.WriteByte('\'')
		}
		out.WriteString(text[start:end])
		start = end
	}
	return out.String()
}

func startsFormula(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, func(r rune) bool {
		return r == '"' || unicode.IsSpace(r)
	}))
	return strings.ContainsRune("=+-@＝＋－＠", first)
}

func isHazard(r rune) bool {
	const nonJoiner, joiner = '\u200c', '\u200d' // Persian and emoji need them
	return r != nonJoiner && r != joiner && unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp)
}

func escape(text string, hazard func(rune) bool) string {
	var out strings.Builder
	out.Grow(len(text))
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		invalid := r == utf8.RuneError && size == 1
		if invalid || hazard(r) {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}
