package walletfile

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// A sheet reads the rows of a list or table. A list is a sheet of one column.
type sheet struct {
	*intake
	layout
	itemless int // rows without an item
}

func readSheet(im *intake, _ document) error {
	if err := checkLineLengths(im); err != nil {
		return err
	}
	l, err := im.findLayout(im.column)
	if tooManyLines(im.text, l.header.line) {
		return errTooMany
	}
	if err != nil {
		return err
	}
	s := sheet{intake: im, layout: l}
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
	if im.Form == formSheet && l.label < 0 {
		im.note(`no labels were read; to keep a column as labels, head it "label"`)
	}
	return nil
}

// checkLineLengths leaves the wording to the item parser where it can, as the
// cause may be nesting.
func checkLineLengths(im *intake) error {
	number := 0
	for line := range strings.Lines(im.text) {
		if number++; len(line) <= maxLineBytes {
			continue
		}
		if bracketedItem().MatchString(line) {
			if _, _, err := descriptor.Parse(line, im.net); err != nil {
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
	if itemHeader().MatchString(r.cell(s.items[0])) && !r.hasItem() {
		return nil // the header again, where two exports were joined
	}
	if len(r.cells) > len(s.items) {
		s.Form = formSheet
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
	descriptors, err := s.addListed(item)
	switch {
	case err == nil:
	case errors.Is(err, descriptor.ErrSecret):
		return err
	case s.refuseSecret(strings.Join(r.cells, " ")) != nil:
		return descriptor.ErrSecret
	case !utf8.ValidString(item):
		return errCodePage
	default:
		return err
	}
	label := s.labelOf(r)
	if _, query, isURI := strings.Cut(item, "?"); isURI && label == "" {
		parameters, _ := url.ParseQuery(query) // keeps the parameters that are well formed
		label = parameters.Get("label")
	}
	return s.labelItem(item, descriptors, label)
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
		if descriptor.HoldsSecret(cell) {
			return descriptor.ErrSecret
		}
		if _, below, wraps := strings.Cut(cell, "\n"); wraps && s.holdsRow(below) {
			return fmt.Errorf("an item on a later line is inside quotes: %w", errOpenQuote)
		}
		if s.chosen || found && column == s.label && !s.guessed {
			continue
		}
		chosen, other := s.items[0]+1, column+1
		if s.isItem(cell) || resemblesItem(cell) && (!found || column == s.label || itemHeader().MatchString(s.header.cell(column))) {
			if anyExtendedKey().MatchString(cell) && anyExtendedKey().MatchString(r.cell(s.items[0])) {
				return fmt.Errorf("columns %d and %d both hold extended keys, as a multisig wallet's would; give each wallet's descriptor instead", chosen, other)
			}
			return advice.Add(fmt.Errorf("columns %d and %d both hold items", chosen, other), fmt.Sprintf("choose with --column %d, --column %d or --column %[1]d,%[2]d", chosen, other))
		}
		if !found && mayHideItem(cell) {
			return advice.Add(fmt.Errorf("column %d is empty, and column %d may hold a misplaced item", chosen, other), fmt.Sprintf("move it, or pass --column %d to skip such rows", chosen))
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
	_, _, err := descriptor.Parse(unwrap(cell), im.net)
	return err == nil
}
