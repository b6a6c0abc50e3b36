package walletfile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

const maxTitleRows = 100

var (
	jsonMember = lazy.Regexp(`^\[?\s*\{\s*("|$)`)
	itemHeader = lazy.Regexp(`(?i)^(?:(?:bitcoin|btc|wallet|receive|receiving|deposit|payment|change|output|public|watch)` +
		`[ _-]?){0,2}` +
		`(?:add?ress?(?:es|en?|s)?|addr|direcci[oó]n|endere[cç]o|indirizzo|адрес|地址|アドレス|` +
		`descriptors?|desc|[xyz]pubs?|items?|uri)(?: ?\(.{0,12}\))?:?$`)
	// In order of preference.
	labelHeaders = []lazy.Pattern{
		lazy.Regexp(`(?i)^(?:(?:address|wallet)[ _-]?)?` +
			`(?:labels?|bezeichnung|libellé|étiquette|etiqueta|etichetta|метка|标签|ラベル):?$`),
		lazy.Regexp(`(?i)^(?:name|nom|nombre|nome|description|beschreibung|memo|notes?|notiz|comments?|tag):?$`),
	}
)

// A layout says where things are in a list or sheet.
type layout struct {
	separator byte
	header    row   // the last line before the data; zero if there is none
	items     []int // columns, from 0
	chosen    bool  // the user named them
	label     int   // column, or -1
	guessed   bool  // no header names the label column
	lastLabel bool  // no column follows the label, so it may hold separators
}

func (im *importer) findLayout(columns string) (layout, error) {
	l := layout{separator: detectSeparator(im.text), chosen: columns != ""}
	var above []row
	var first row
	for r := range rows(im.text, l.separator) {
		if r.err != nil {
			return l, atLine(r.line, r.err)
		}
		// Read as a sheet, JSON would lose its birthdays and implied branches.
		if !r.comment && slices.ContainsFunc(r.cells, jsonMember().MatchString) {
			return l, atLine(r.line, errors.New("JSON starts here, after other text; remove what comes before it"))
		}
		if r.hasItem() {
			first = r
			break
		}
		if r.comment && !slices.ContainsFunc(headerCells(r), itemHeader().MatchString) {
			continue
		}
		above = append(above, r)
		if len(above) > maxTitleRows {
			break
		}
	}
	var err error
	if l.header, err = im.findHeader(above, first, l.separator); err != nil {
		return l, err
	}
	if l.chosen {
		l.items, err = namedColumns(columns, l.header)
	} else {
		l.items, err = im.itemColumns(l.header, first)
	}
	if err == nil {
		l.findLabel(first)
	}
	return l, err
}

// headerCells allows for a header that is written as a comment.
func headerCells(r row) []string {
	if !r.comment {
		return r.cells
	}
	return append([]string{trim(strings.TrimPrefix(r.cells[0], "#"))}, r.cells[1:]...)
}

// findHeader picks the header from the rows above the first item. Rows above
// it are titles, and rows below it must hold items.
func (im *importer) findHeader(above []row, first row, separator byte) (row, error) {
	var words []string // a seed phrase may have a line for each
	for _, r := range above {
		if len(r.cells) > 2 || len(strings.Fields(strings.Join(r.cells, " "))) > 2 {
			words = nil
		}
		words = append(words, r.cells...)
		if err := im.refuseSecret(strings.Join(words, " ")); err != nil {
			return row{}, atLine(r.line, err)
		}
	}
	// Split at spaces, a title such as "My addresses" would pass for a header.
	above = slices.DeleteFunc(above, func(r row) bool { return r.comment && separator == ' ' })
	for _, r := range slices.Backward(above) {
		cells := headerCells(r)
		if !slices.ContainsFunc(cells, itemHeader().MatchString) {
			continue
		}
		aboveItem := r.cell(slices.IndexFunc(first.cells, resemblesItem))
		if separator != ' ' || itemHeader().MatchString(aboveItem) {
			return row{line: r.line, cells: cells}, nil
		}
	}
	for _, r := range above {
		if i := slices.IndexFunc(r.cells, mayHideItem); i >= 0 {
			_, _, err := descriptor.Parse(unwrap(r.cells[i]), im.net)
			if err == nil {
				err = errors.New("the item is not in a cell of its own")
			}
			return row{}, atLine(r.line, err)
		}
	}
	if first.line == 0 {
		return row{}, errNothing
	}
	if len(above) == 0 {
		return row{}, nil
	}
	for _, r := range slices.Backward(above) {
		if len(r.cells) > 1 && labelColumn(r.cells, nil) >= 0 {
			return r, nil
		}
	}
	last := above[len(above)-1]
	im.note(fmt.Sprintf("the text up to line %d was read as a title", last.line))
	return last, nil
}

func namedColumns(names string, header row) ([]int, error) {
	find := func(name string) int {
		return slices.IndexFunc(header.cells, func(cell string) bool { return strings.EqualFold(cell, trim(name)) })
	}
	if column := find(names); column >= 0 {
		return []int{column}, nil
	}
	var columns []int
	for name := range strings.SplitSeq(names, ",") {
		column := find(name)
		if n, err := strconv.Atoi(trim(name)); err == nil {
			column = n - 1
		}
		if column < 0 || trim(name) == "" {
			return nil, advice.Add(errors.New("the file has no such column"),
				"give --column its header, or its number counting from 1")
		}
		columns = append(columns, column)
	}
	return columns, nil
}

// itemColumns goes by the first row with an item. Whether other columns hold
// items too is checked on every row as it is read.
func (im *importer) itemColumns(header, first row) ([]int, error) {
	var all, resembling, named []int
	for column, cell := range first.cells {
		all = append(all, column)
		if resemblesItem(cell) {
			resembling = append(resembling, column)
			if itemHeader().MatchString(header.cell(column)) {
				named = append(named, column)
			}
		}
	}
	switch {
	case len(named) > 0:
		return named[:1], nil
	case len(resembling) == 0:
		if column := slices.IndexFunc(header.cells, itemHeader().MatchString); column >= 0 {
			return []int{column}, nil
		}
		return nil, errNothing
	case len(resembling) == len(all) && !strings.Contains(trim(im.text), "\n"):
		return all, nil // a list on one line
	}
	if column := slices.IndexFunc(first.cells, im.isItem); column >= 0 {
		return []int{column}, nil
	}
	return resembling[:1], nil
}

func labelColumn(header []string, items []int) int {
	for _, name := range labelHeaders {
		for column, cell := range header {
			if name().MatchString(cell) && !slices.Contains(items, column) {
				return column
			}
		}
	}
	return -1
}

// findLabel takes the column that the header names or, without a header, the
// only other column.
func (l *layout) findLabel(first row) {
	l.label = labelColumn(l.header.cells, l.items)
	if l.label >= 0 {
		l.lastLabel = l.label == len(l.header.cells)-1 && l.label > slices.Max(l.items)
		return
	}
	columnsHaveNames := len(l.header.cells) > 1 && itemHeader().MatchString(l.header.cell(l.items[0]))
	if len(l.items) > 1 || columnsHaveNames {
		return
	}
	var others []int
	for column, cell := range first.cells {
		if cell != "" && column != l.items[0] {
			others = append(others, column)
		}
	}
	switch {
	case len(others) == 0 || l.separator == ' ':
		l.label = l.items[0] + 1
	case len(others) == 1:
		l.label = others[0]
	}
	l.guessed = true
	l.lastLabel = l.label > l.items[0]
}
