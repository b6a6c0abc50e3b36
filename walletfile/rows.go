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
	best := separators[0]
	bestScore := 0
	for _, separator := range []byte(separators) {
		if score := separatorScore(text, separator); score > bestScore {
			best = separator
			bestScore = score
		}
	}
	return best
}

// separatorScore gives two points for each early row with a whole item, and one
// more if a likely separator really splits that row.
func separatorScore(text string, separator byte) int {
	likely := strings.IndexByte(doubtfulSplits, separator) < 0
	score := 0
	seen := 0
	for r := range rows(text, separator) {
		if r.comment {
			continue
		}
		if r.hasItem() {
			score += 2
			if likely && len(r.cells) > 1 {
				score++
			}
		}
		seen++
		if seen == sampleRows {
			break
		}
	}
	return score
}

// rows yields the rows of a text that are not blank, up to the first with an error.
func rows(text string, separator byte) iter.Seq[row] {
	return func(yield func(row) bool) {
		s := source{text: text, line: 1, ended: true}
		for s.text != "" {
			r := s.takeRow(separator)
			if r.isBlank() {
				continue
			}
			if !yield(r) || r.err != nil {
				return
			}
		}
	}
}

func (r row) isBlank() bool { return len(r.cells) == 0 && r.err == nil }

// takeRow consumes one row. Unlike encoding/csv, it keeps an unquoted descriptor in
// one piece, commas and all, and it takes a run of spaces as one separator.
func (s *source) takeRow(separator byte) row {
	r := row{line: s.line}
	firstLine, rest, _ := strings.Cut(s.text, "\n")
	if strings.Trim(firstLine, ruleCharacters) == "" {
		s.consume(len(s.text) - len(rest))
		return r
	}
	if strings.HasPrefix(trim(firstLine), "#") {
		// Alone, so that a quote in a comment cannot swallow lines.
		r.cells, _, _ = splitRow(firstLine, separator)
		r.comment = !numberedRow(r.cells)
	}
	if !r.comment {
		r.cells, rest, r.err = splitRow(s.text, separator)
	}
	length := len(s.text) - len(rest)
	if r.err == nil && length > maxLineBytes {
		r.err = errOpenQuote // nothing else makes a row longer than its line
	}
	s.consume(length)
	return r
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
		closing += 1 + next
		if !strings.HasPrefix(text[closing+1:], `"`) {
			break
		}
		closing++ // a doubled quote stands for itself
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

// cellEnd returns the length of an unquoted cell.
func cellEnd(text string, separator byte) int {
	end := 0
	for end < len(text) && text[end] != separator && text[end] != '\n' {
		end++
	}
	cell := text[:end]
	if !strings.ContainsAny(cell, "(<") {
		return end
	}
	if bracketedItem().MatchString(cell) {
		outer, _ := endOutsideBrackets(text, separator)
		return outer
	}
	// Split at its commas, a descriptor behind a name would leave its keys as items.
	if innerFunction().MatchString(cell) {
		if outer, balanced := endOutsideBrackets(text, separator); balanced || anyExtendedKey().MatchString(text[:outer]) {
			return outer
		}
	}
	return end
}

// endOutsideBrackets finds the first separator that no brackets enclose, or the line's end.
func endOutsideBrackets(text string, separator byte) (end int, balanced bool) {
	depth := 0
	for i := range len(text) {
		switch c := text[i]; {
		case c == '\n', c == separator && depth <= 0:
			return i, depth <= 0
		case c == '(', c == '<':
			depth++
		case c == ')', c == '>':
			depth--
		}
	}
	return len(text), depth <= 0
}
