package spend

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	// maxRecipients is about as many outputs as fit in a transaction that nodes relay.
	maxRecipients = 3200

	maxReportedLines = 10
)

// ParseAmount reads an amount with its unit, or "all", into r.
func (r *Recipient) ParseAmount(text string) error {
	if strings.EqualFold(strings.TrimSpace(text), "all") {
		r.All = true
		return nil
	}
	value, err := units.ParseAmount(text)
	r.Value = value
	return err
}

// ReadRecipients reads a CSV file with an address, an amount and perhaps a label on each
// line. A heading may give the columns in another order, and the unit of the amounts.
// It returns nobody unless every line is right, and its error names the wrong ones.
func ReadRecipients(text string, net *chaincfg.Params) ([]Recipient, error) {
	file := recipientsFile{
		reader: csv.NewReader(strings.NewReader(text)),
		layout: columns{address: 0, amount: 1, label: 2, count: 3},
	}
	file.reader.Comma = separatorOf(text)
	file.reader.Comment = '#'
	file.reader.FieldsPerRecord = -1
	file.reader.TrimLeadingSpace = file.reader.Comma != '\t'
	for file.readRow(net) {
		if len(file.recipients) > maxRecipients {
			return nil, fmt.Errorf("the file has more recipients than fit in one transaction, "+
				"which is about %s: pay them in parts", units.Count(maxRecipients))
		}
	}

	faults := file.faults
	if len(faults) > maxReportedLines {
		faults = append(faults[:maxReportedLines], "and "+units.Plural(len(faults)-maxReportedLines, "more line"))
	}
	if len(faults) > 0 {
		return nil, errors.New(strings.Join(faults, "; "))
	}
	if len(file.recipients) == 0 {
		return nil, errors.New("the file names no recipient: write ADDRESS,AMOUNT on each line")
	}
	return file.recipients, nil
}

type recipientsFile struct {
	reader *csv.Reader
	layout columns
	begun  bool // the heading or an address has been read

	recipients []Recipient
	faults     []string
}

// readRow reports whether there is more to read.
func (f *recipientsFile) readRow(net *chaincfg.Params) bool {
	cells, err := f.reader.Read()
	if malformed, ok := errors.AsType[*csv.ParseError](err); ok {
		f.addFault(malformed.StartLine, errors.New("a quotation mark is out of place, or is never closed"))
	}
	if err != nil {
		return false
	}
	line, _ := f.reader.FieldPos(0)
	cells = trimCells(cells)
	switch {
	case len(cells) == 0:
		return true
	case !f.begun && slices.ContainsFunc(cells, addressHeading().MatchString):
		return f.takeHeading(line, cells)
	}
	f.begun = f.begun || slices.ContainsFunc(cells, likeAnAddress().MatchString)
	r, err := f.layout.parseRow(cells, f.reader.Comma, net)
	f.recipients = append(f.recipients, r)
	f.addFault(line, err)
	return true
}

// takeHeading reports whether it is usable. What stands above it is a title.
func (f *recipientsFile) takeHeading(line int, cells []string) bool {
	layout, err := parseHeading(cells)
	*f = recipientsFile{reader: f.reader, layout: layout, begun: true}
	f.addFault(line, err)
	if layout.address != 0 {
		f.reader.Comment = 0 // a label such as #17 may begin a line
	}
	return err == nil
}

func (f *recipientsFile) addFault(line int, err error) {
	if err != nil {
		f.faults = append(f.faults, fmt.Sprintf("line %d: %v", line, err))
	}
}

// separatorOf returns the first that the file uses.
func separatorOf(text string) rune {
	for line := range strings.Lines(text) {
		if i := strings.IndexAny(line, ",;\t"); i >= 0 && !strings.HasPrefix(line, "#") {
			return rune(line[i])
		}
	}
	return ','
}

// trimCells drops the blanks round each cell, and the empty cells at the end.
func trimCells(cells []string) []string {
	for i, cell := range cells {
		cells[i] = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// columns says where a row has what. A column that is absent is -1.
type columns struct {
	address, amount, label int
	count                  int
	unit                   string // of bare numbers; empty if each must name its own
}

var (
	addressHeading = lazy.Regexp(`(?i)^(bitcoin |btc )?(address|recipient|uri)$`)
	labelHeading   = lazy.Regexp(`(?i)^(label|note|memo|description)$`)

	likeAnAddress = lazy.Regexp(`[0-9A-Za-z]{20}`)
	withExponent  = lazy.Regexp(`(?i)^[\d.,]+e[+-]?\d+$`)

	// Such as amount, amount_sat, Amount (BTC) or Amount [tSat].
	amountHeading = lazy.Regexp(`(?i)^(?:amount|value)(?:[ _]*(?:in )?[(\[]?([a-z]+)[)\]]?)?$`)
)

func parseHeading(cells []string) (columns, error) {
	layout := columns{count: len(cells)}
	var err error
	find := func(heading lazy.Pattern, what string) int {
		first := slices.IndexFunc(cells, heading().MatchString)
		if first >= 0 && slices.ContainsFunc(cells[first+1:], heading().MatchString) {
			err = fmt.Errorf("two columns could be the %s: keep one", what)
		}
		return first
	}
	layout.address = find(addressHeading, "address")
	layout.amount = find(amountHeading, "amount")
	layout.label = find(labelHeading, "label")
	if layout.amount < 0 || err != nil {
		return layout, err
	}
	unit := strings.ToLower(amountHeading().FindStringSubmatch(cells[layout.amount])[1])
	switch strings.TrimPrefix(unit, "t") { // tSat and tBTC are those of test networks
	case "":
	case "sat", "sats", "satoshi", "satoshis":
		layout.unit = "sat"
	case "btc":
		layout.unit = "btc"
	default:
		return layout, fmt.Errorf("the amounts are in %.20q: give them in sat or btc", unit)
	}
	return layout, nil
}

func (c columns) parseRow(cells []string, separator rune, net *chaincfg.Params) (Recipient, error) {
	if len(cells) > c.count {
		return Recipient{}, fmt.Errorf("it has %d cells, and %d are expected: put quotes round one with a comma in it",
			len(cells), c.count)
	}
	cell := func(column int) string {
		if column < 0 || column >= len(cells) {
			return ""
		}
		return cells[column]
	}
	r := Recipient{To: cell(c.address), Label: cell(c.label)}
	if r.To == "" {
		return r, errors.New("it has no address")
	}
	if _, err := ParsePayee(r.To, net); err != nil {
		return r, err
	}

	amount := cell(c.amount)
	if withExponent().MatchString(amount) {
		return r, fmt.Errorf("%.40q has an exponent, and may be rounded: have the sheet write all its digits", amount)
	}
	isBare := amount != "" && !strings.ContainsFunc(amount, unicode.IsLetter)
	if isBare && c.unit == "" {
		return r, fmt.Errorf("the amount %.40q needs a unit: "+
			"add sat or btc, or head the column amount_sat or amount_btc", amount)
	}
	if isBare && c.amount+1 == c.label && splitAmounts[c.unit]().MatchString(amount+string(separator)+r.Label) {
		return r, fmt.Errorf("%.40q could be one amount, or an amount and a label: add the unit to the amount",
			amount+","+r.Label)
	}
	if isBare {
		amount += c.unit
	}
	if amount != "" {
		if err := r.ParseAmount(amount); err != nil {
			return r, err
		}
	}
	p, err := r.Payment(net)
	return r, cmp.Or(err, p.checkDust(net))
}

// splitAmounts matches, by unit, an amount whose own comma has split it into two cells.
var splitAmounts = map[string]lazy.Pattern{
	"sat": lazy.Regexp(`^\d{1,3},\d{3}(?i:\s*sat\w*)?$`),
	"btc": lazy.Regexp(`^\d+,[\d.]+(?i:\s*btc)?$`),
}
