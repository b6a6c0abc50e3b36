package walletfile

import (
	"errors"
	"strings"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	bsmsLine         = lazy.Regexp(`(?im)^\s*(?:BSMS\s+\d|No path restrictions\s*$|/0/\*,/1/\*\s*$)`)
	bsmsToken        = lazy.Regexp(`^[0-9A-Fa-f]{2,32}$`)
	pathRestrictions = lazy.Regexp(`^(?:/\d+)*/\*(?:,(?:/\d+)*/\*){0,15}$`)
	lonelyWildcard   = lazy.Regexp(`(` + extendedKeyPattern + `)/\*([,)])`)
	pathlessKey      = lazy.Regexp(`(` + extendedKeyPattern + `)([,)])`)
)

// readBSMS reads a descriptor record of BIP129: its version, a descriptor or
// template, the paths that the template takes, and the first address.
func readBSMS(im *importer, _ document) error {
	lines, err := im.statements()
	switch {
	case err != nil:
		return err
	case len(lines) < 2:
		return errors.New("the record has no descriptor; export it again")
	case !strings.EqualFold(strings.Join(strings.Fields(lines[0].text), " "), "BSMS 1.0"):
		return atLine(lines[0].number, errors.New(`the first line must be "BSMS 1.0"; `+
			`export the record again, or the wallet's descriptor`))
	case bsmsToken().MatchString(lines[1].text):
		return atLine(lines[min(2, len(lines)-1)].number, errCosigner)
	}
	written := lines[1]
	rest := lines[2:]
	template, _, err := descriptor.Unwrap(written.text)
	if err != nil {
		return atLine(written.number, err)
	}
	paths := []string{"/**"}
	if len(rest) > 0 && strings.EqualFold(rest[0].text, "No path restrictions") {
		rest = rest[1:]
	} else if len(rest) > 0 && strings.HasPrefix(rest[0].text, "/") {
		list := strings.ReplaceAll(rest[0].text, " ", "")
		if !pathRestrictions().MatchString(list) {
			return atLine(rest[0].number, errors.New("the path restrictions are written like /0/*,/1/*"))
		}
		paths = strings.Split(list, ",")
		rest = rest[1:]
	}
	if len(rest) > 1 {
		return atLine(rest[1].number, errors.New("the record goes on after its first address; import one wallet at a time"))
	}

	// Wallets differ in how they write an account, and the address tells which was meant.
	readings := []string{
		pathlessKey().ReplaceAllString(template, "$1/**$2"),
		template,
		lonelyWildcard().ReplaceAllString(template, "$1/**$2"),
	}
	if len(rest) == 0 {
		return atLine(written.number, addUncheckedBSMS(im, fillPaths(readings[0], paths)))
	}
	address := rest[0]
	for _, reading := range readings {
		items := fillPaths(reading, paths)
		matches, err := im.startsAt(items[0], address.text)
		if err != nil {
			return atLine(written.number, err)
		}
		if matches {
			return atLine(written.number, addBSMS(im, items))
		}
	}
	return atLine(address.number, errOtherAddress)
}

func addUncheckedBSMS(im *importer, items []string) error {
	im.note("the BSMS record has no first address to check the keys against: compare it with your signer's yourself")
	descriptors, _, err := descriptor.Parse(items[0], im.net)
	if err != nil {
		return err
	}
	if err := im.addImpliedAccount(items[0], descriptors[0]); err != nil {
		return err
	}
	return addBSMS(im, items)
}

func fillPaths(template string, paths []string) (items []string) {
	if !strings.Contains(template, "/**") {
		return []string{template}
	}
	for _, path := range paths {
		items = append(items, strings.ReplaceAll(template, "/**", path))
	}
	return items
}

func addBSMS(im *importer, items []string) error {
	if !strings.Contains(items[0], "*") {
		im.note("the BSMS record describes one address, and only that is watched")
	}
	for i, item := range items {
		isChange := i == 1 && !strings.Contains(item, "/0/*")
		if err := im.add(Entry{Item: item, Change: isChange}, ""); err != nil {
			return err
		}
	}
	return nil
}
