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
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A sheet reads the rows of a list or table. A list is a sheet of one column.
type sheet struct {
	*importer
	layout
	itemless      int // rows without an item
	firstItemless int // the line of the first
}

// totalWord starts the row of sums that people put under a sheet.
var totalWord = lazy.Regexp(`(?i)^(?:(?:grand|sub)[ -]?)?` +
	`(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|gesamtsumme|итого|合计|合計)(?:$|[^\pL\d])`)

func readSheet(im *importer, _ document) error {
	for offset := 0; offset < len(im.text); {
		line, _, _ := strings.Cut(im.text[offset:], "\n")
		if err := im.checkLineLength(line); err != nil {
			return atLine(im.lineAt(offset), err)
		}
		offset += len(line) + 1
	}
	l, err := im.findLayout(im.options.Column)
	// Counting spares parsing millions of items only to refuse them.
	if im.again != nil && countRows(im.again, im.options.Encoding, l.header.line) > maxItems {
		return errTooMany
	}
	if err != nil {
		return err
	}
	s := sheet{importer: im, layout: l}
	if err := s.readRows(); err != nil {
		return err
	}
	if s.itemless > 0 {
		im.note(fmt.Sprintf("rows with nothing in the item column: %d, the first on line %d", s.itemless, s.firstItemless))
	}
	if im.Form == formSheet && l.label < 0 {
		im.note(`no labels were read; to keep a column as labels, head it "label"`)
	}
	return nil
}

func (im *importer) checkLineLength(line string) error {
	if len(line) < maxLineBytes {
		return nil
	}
	if _, _, err := descriptor.Parse(line, im.net); errors.Is(err, descriptor.ErrTooDeep) {
		return err
	}
	return errors.New("the line is over the limit of 1 MiB; put one item on each line")
}

func (s *sheet) readRows() error {
	for {
		if err := s.refill(); err != nil {
			return err
		}
		if s.text == "" {
			return nil
		}
		line, _, _ := strings.Cut(s.text, "\n")
		if err := s.checkLineLength(line); err != nil {
			return atLine(s.line, err)
		}
		r := s.takeRow(s.separator)
		if err := s.readRow(r); err != nil {
			return atLine(r.line, err)
		}
	}
}

func (s *sheet) readRow(r row) error {
	switch {
	case r.comment:
		return s.refuseSecret(strings.Join(r.cells, " "))
	case r.isBlank() || r.line <= s.header.line:
		return nil
	case r.err != nil:
		return r.err
	case itemHeader().MatchString(r.cell(s.items[0])) && !r.hasItem():
		return nil // the header again, where two exports were joined
	case s.isTotal(r):
		return s.skipTotal(r)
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
		if s.itemless == 1 {
			s.firstItemless = r.line
		}
	}
	return s.checkOtherCells(r, found)
}

// isTotal reports whether a row sums up those above it, and can hide no item.
func (s *sheet) isTotal(r row) bool {
	return len(s.Entries) > 0 &&
		slices.ContainsFunc(r.cells, totalWord().MatchString) &&
		!slices.ContainsFunc(r.cells, resemblesItem) &&
		!slices.ContainsFunc(r.cells, mayHideItem)
}

func (s *sheet) skipTotal(r row) error {
	s.note("a row of totals was left out")
	return s.refuseSecret(strings.Join(r.cells, " "))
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
	isNumber := !strings.ContainsFunc(label, unicode.IsLetter) && utf8.ValidString(label)
	if isNumber || resemblesItem(label) {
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
		isNamedLabel := found && column == s.label && !s.guessed
		if s.chosen || isNamedLabel {
			continue
		}
		if err := s.checkOtherCell(r, column, found); err != nil {
			return err
		}
	}
	return nil
}

func (s *sheet) checkOtherCell(r row, column int, found bool) error {
	cell := r.cells[column]
	// Users count columns from 1.
	chosen := s.items[0] + 1
	other := column + 1
	// Without its ending, a scheme is another wallet.
	if schemeEnding().MatchString(cell) && anyExtendedKey().MatchString(r.cell(s.items[0])) {
		return fmt.Errorf(`column %d looks like the rest of a derivation scheme; `+
			`join its parts with "-" alone, as in xpub...-[p2sh]`, other)
	}
	// Where an item may well be, one that is mistyped counts too.
	if resemblesItem(cell) && (s.isItem(cell) || s.mayHoldItem(column, found)) {
		if anyExtendedKey().MatchString(cell) && anyExtendedKey().MatchString(r.cell(s.items[0])) {
			return fmt.Errorf("columns %d and %d both hold extended keys, as a multisig wallet's would; "+
				"give each wallet's descriptor instead", chosen, other)
		}
		return advice.Add(fmt.Errorf("columns %d and %d both hold items", chosen, other),
			fmt.Sprintf("choose with --column %d, --column %d or --column %[1]d,%[2]d", chosen, other))
	}
	if !found && mayHideItem(cell) {
		return advice.Add(fmt.Errorf("column %d is empty, and column %d may hold a misplaced item", chosen, other),
			fmt.Sprintf("move it, or pass --column %d to skip such rows", chosen))
	}
	return nil
}

func (s *sheet) mayHoldItem(column int, found bool) bool {
	return !found || column == s.label || itemHeader().MatchString(s.header.cell(column))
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

func (im *importer) isItem(cell string) bool {
	if !resemblesItem(cell) {
		return false
	}
	_, _, err := descriptor.Parse(unwrap(cell), im.net)
	return err == nil
}
