package walletfile

import (
	"errors"
	"iter"
	"slices"
	"strings"
)

const (
	// In order of preference. The last two also occur inside items.
	separators     = ",;\t|~^!\x1f: "
	doubtfulSplits = ": "
	sampleRows     = 200 // that decide the separator
	maxColumns     = 1 << 14
	ruleCharacters = "-=_|:+ \t" // a line of only these counts as blank
)

var (
	errOpenQuote = errors.New(`a quoted cell does not end where it should; close it, and write a quote inside it as ""`)
	errTooWide   = errors.New("the row has more than 16384 cells; put one item on each line")
)

// A row is one record of a sheet, without blank cells at its end.
type row struct {
	line    int
	cells   []string // trimmed
	comment bool
	err     error
}

func (r row) cell(column int) string {
	if column < 0 || column >= len(r.cells) {
		return ""
	}
	return r.cells[column]
}

func (r row) hasItem() bool { return !r.comment && slices.ContainsFunc(r.cells, resemblesItem) }

// detectSeparator picks the separator that leaves most items whole.
func detectSeparator(text string) byte {
	if len(text) > maxLineBytes {
		text = skipComments(text)
		text = text[:min(len(text), maxLineBytes)]
	}
	best, bestScore := separators[0], 0
	for _, separator := range []byte(separators) {
		score, seen := 0, 0
		for r := range rows(text, separator) {
			if r.hasItem() {
				score += 2
				if len(r.cells) > 1 && strings.IndexByte(doubtfulSplits, separator) < 0 {
					score++
				}
			}
			if !r.comment {
				if seen++; seen == sampleRows {
					break
				}
			}
		}
		if score > bestScore {
			best, bestScore = separator, score
		}
	}
	return best
}

// rows yields the rows that are not blank, up to the first with an error.
// Unlike encoding/csv, it keeps an unquoted descriptor in one piece, commas and
// all, and it takes a run of spaces as one separator.
func rows(text string, separator byte) iter.Seq[row] {
	return func(yield func(row) bool) {
		for line := 1; text != ""; {
			first, rest, _ := strings.Cut(text, "\n")
			if strings.Trim(first, ruleCharacters) == "" {
				text, line = rest, line+1
				continue
			}
			r := row{line: line}
			if strings.HasPrefix(trim(first), "#") {
				// Alone, so that a quote in a comment cannot swallow lines.
				r.cells, _, _ = splitRow(first, separator)
				r.comment = !numberedRow(r.cells)
			}
			if !r.comment {
				r.cells, rest, r.err = splitRow(text, separator)
			}
			line += strings.Count(text[:len(text)-len(rest)], "\n")
			text = rest
			if (len(r.cells) > 0 || r.err != nil) && !yield(r) || r.err != nil {
				return
			}
		}
	}
}

// numberedRow tells "#12,ADDRESS" from a comment.
func numberedRow(cells []string) bool {
	return len(cells) > 1 && len(cells[0]) > 1 && strings.Trim(cells[0][1:], "0123456789") == ""
}

func splitRow(text string, separator byte) (cells []string, rest string, err error) {
	padding := strings.Trim(" \t", string(separator))
	if separator == ' ' {
		padding = " \t"
	}
	for more := true; more; {
		var cell string
		if cell, text, err = cutCell(strings.TrimLeft(text, padding), separator); err != nil {
			return nil, "", err
		}
		if len(cells) == maxColumns {
			return nil, "", errTooWide
		}
		cells = append(cells, trim(cell))
		more = text != "" && text[0] == separator
		text = text[min(1, len(text)):]
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells, text, nil
}

// cutCell returns a cell, and the text from the separator or line end after it.
func cutCell(text string, separator byte) (cell, rest string, err error) {
	if !strings.HasPrefix(text, `"`) {
		end := cellEnd(text, separator)
		return text[:end], text[end:], nil
	}
	closing := 0
	for {
		next := strings.IndexByte(text[closing+1:], '"')
		if next < 0 {
			return "", "", errOpenQuote
		}
		if closing += 1 + next; !strings.HasPrefix(text[closing+1:], `"`) {
			break
		}
		closing++
	}
	cell = text[1:closing]
	end := closing + 1 + cellEnd(text[closing+1:], separator)
	switch {
	case trim(text[closing+1:end]) == "":
		return strings.ReplaceAll(cell, `""`, `"`), text[end:], nil
	case strings.Contains(cell, "\n"):
		return "", "", errOpenQuote
	default: // typed by hand, as in: "Big" Jim
		return text[:end], text[end:], nil
	}
}

func cellEnd(text string, separator byte) int {
	end := 0
	for end < len(text) && text[end] != separator && text[end] != '\n' {
		end++
	}
	if !strings.ContainsAny(text[:end], "(<") || !bracketedItem().MatchString(text[:end]) {
		return end
	}
	depth := 0
	for i := range len(text) {
		switch c := text[i]; {
		case c == '\n', c == separator && depth <= 0:
			return i
		case c == '(', c == '<':
			depth++
		case c == ')', c == '>':
			depth--
		}
	}
	return len(text)
}
