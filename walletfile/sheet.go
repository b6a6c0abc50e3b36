package walletfile

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spvnode/spvnode/wallet"
)

// A sheet reads the rows of a list or table. A list is a sheet of one column.
type sheet struct {
	*intake
	layout
	seen     map[string]struct{} // descriptors
	itemless int                 // rows without an item
}

func (im *intake) readSheet(columns string) error {
	if err := im.checkLineLengths(); err != nil {
		return err
	}
	l, err := im.findLayout(columns)
	if tooManyLines(im.text, l.header.line) {
		return errTooMany
	}
	if err != nil {
		return err
	}
	im.Form = FormList
	s := sheet{intake: im, layout: l, seen: map[string]struct{}{}}
	firstItemless := 0
	for r := range rows(im.text, l.separator) {
		if r.comment {
			if err := im.refuseSecret(strings.Join(r.cells, " ")); err != nil {
				return atLine(r.line, err)
			}
		}
		if r.comment || r.line <= l.header.line {
			continue
		}
		if err := s.readRow(r); err != nil {
			return atLine(r.line, err)
		}
		if s.itemless > 0 && firstItemless == 0 {
			firstItemless = r.line
		}
	}
	if s.itemless > 0 {
		im.note(fmt.Sprintf("rows with nothing in the item column: %d, the first on line %d", s.itemless, firstItemless))
	}
	if im.Form == FormSheet && l.label < 0 {
		im.note(`no labels were read; to keep a column as labels, head it "label"`)
	}
	return nil
}

// checkLineLengths leaves the wording to the item parser where it can, as the
// cause may be nesting.
func (im *intake) checkLineLengths() error {
	number := 0
	for line := range strings.Lines(im.text) {
		if number++; len(line) <= maxLineBytes {
			continue
		}
		if bracketedItem.MatchString(line) {
			if _, err := im.parse(line); err != nil {
				return atLine(number, err)
			}
		}
		return atLine(number, errors.New("the line is over the limit of 1 MiB; put one item on each line"))
	}
	return nil
}

// tooManyLines spares parsing millions of items only to refuse them.
func tooManyLines(text string, headerLine int) bool {
	number, count := 0, 0
	for line := range strings.Lines(text) {
		number++
		if line = strings.TrimSpace(line); number > headerLine && line != "" && line[0] != '#' {
			if count++; count > maxItems {
				return true
			}
		}
	}
	return false
}

func (s *sheet) readRow(r row) error {
	if r.err != nil {
		return r.err
	}
	if itemHeader.MatchString(r.cell(s.items[0])) && !r.hasItem() {
		return nil // the header again, where two exports were joined
	}
	if len(r.cells) > len(s.items) {
		s.Form = FormSheet
	}
	found := false
	for _, column := range s.items {
		if item := unwrap(r.cell(column)); item != "" {
			found = true
			if err := s.readItem(item, r); err != nil {
				return err
			}
		}
	}
	if !found {
		s.itemless++
	}
	return s.checkOtherCells(r, found)
}

func (s *sheet) readItem(item string, r row) error {
	descriptors, err := s.parse(item)
	switch {
	case err == nil:
	case errors.Is(err, wallet.ErrSecret) || s.refuseSecret(strings.Join(r.cells, " ")) != nil:
		return wallet.ErrSecret
	case !utf8.ValidString(item):
		return errCodePage
	case len(r.cells) > 1 && !mayHideItem(item):
		return fmt.Errorf("%w (to leave the row out, start it with #; to read another column, pass --column)", err)
	default:
		return err
	}
	// Sparrow lists each branch twice: in a multipath descriptor and alone.
	known := len(s.seen)
	for _, d := range descriptors {
		s.seen[d.String()] = struct{}{}
	}
	if len(s.seen) > known {
		if err := s.keep(Entry{Item: item}); err != nil {
			return err
		}
	}
	label := s.labelOf(r)
	if _, query, isURI := strings.Cut(item, "?"); isURI && label == "" {
		parameters, _ := url.ParseQuery(query) // keeps the parameters that are well formed
		label = parameters.Get("label")
	}
	return s.labelItem(item, descriptors[0], label)
}

func (s *sheet) labelOf(r row) string {
	label := r.cell(s.label)
	if s.lastLabel && len(r.cells) > s.label+1 {
		gap := string(s.separator)
		if s.separator == ',' || s.separator == ';' {
			gap += " "
		}
		label = trim(strings.Join(r.cells[s.label:], gap))
	}
	if !s.guessed {
		return label
	}
	// Without a header, numbers are more likely amounts or indexes.
	if !strings.ContainsFunc(label, unicode.IsLetter) && utf8.ValidString(label) || resemblesItem(label) {
		return ""
	}
	return strings.TrimPrefix(label, "# ")
}

// checkOtherCells makes sure that the rest of a row hides no item.
func (s *sheet) checkOtherCells(r row, found bool) error {
	for column, cell := range r.cells {
		if slices.Contains(s.items, column) {
			continue
		}
		if err := s.refuseSecret(cell); err != nil {
			return err
		}
		if _, below, wraps := strings.Cut(cell, "\n"); wraps && s.holdsRow(below) {
			return fmt.Errorf("an item on a later line is inside quotes: %w", errOpenQuote)
		}
		if s.chosen || found && column == s.label && !s.guessed {
			continue
		}
		if s.isItem(cell) || resemblesItem(cell) && (!found || column == s.label || itemHeader.MatchString(s.header.cell(column))) {
			return fmt.Errorf("columns %d and %d both hold items; choose with --column %[1]d, --column %[2]d or --column %[1]d,%[2]d", s.items[0]+1, column+1)
		}
		if !found && mayHideItem(cell) {
			return fmt.Errorf("column %d is empty, and column %d may hold a misplaced item; move it, or pass --column %[1]d to skip such rows", s.items[0]+1, column+1)
		}
	}
	return nil
}

// holdsRow reports whether the later lines of a cell read as rows with items,
// as happens between two stray quotes.
func (s *sheet) holdsRow(lines string) bool {
	for r := range rows(lines, s.separator) {
		if resemblesItem(r.cell(s.items[0])) {
			return true
		}
	}
	return false
}

func (im *intake) isItem(cell string) bool {
	if !resemblesItem(cell) {
		return false
	}
	_, _, err := wallet.ParseItem(unwrap(cell), im.net)
	return err == nil
}
