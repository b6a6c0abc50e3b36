package walletfile

import (
	"errors"
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

var bitkeyLine = lazy.Regexp(`^(?i:(external|internal))[\s\p{Zs}]*:[\s\p{Zs}]*(` + functionPattern + `.*)$`)

// isBitkey matches a text whose every statement is a descriptor behind "External:" or "Internal:".
func isBitkey(d document) bool {
	if d.record != nil {
		return false
	}
	found := false
	for text := range strings.Lines(d.text) {
		text = trim(text)
		if text == "" || strings.HasPrefix(text, "#") {
			continue
		}
		if !bitkeyLine().MatchString(text) {
			return false
		}
		found = true
	}
	return found
}

func readBitkey(im *importer, _ document) error {
	lines, err := im.statements()
	if err != nil {
		return err
	}
	for _, l := range lines {
		match := bitkeyLine().FindStringSubmatch(l.text)
		if match == nil {
			return atLine(l.number, errors.New(`expected "External:" or "Internal:" and a descriptor`))
		}
		entry := Entry{Item: match[2], Change: strings.EqualFold(match[1], "internal")}
		if err := im.addExport(entry); err != nil {
			return atLine(l.number, err)
		}
	}
	return nil
}
