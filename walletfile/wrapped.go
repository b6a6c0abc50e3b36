package walletfile

import (
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	opensDescriptor = lazy.Regexp(`^` + functionPattern)
	checksumLine    = lazy.Regexp(`^#[02-9ac-hj-np-z]{8}$`)
)

func openBrackets(text string) int { return strings.Count(text, "(") - strings.Count(text, ")") }

func isWrapped(d document) bool {
	first, rest, _ := strings.Cut(skipComments(d.text), "\n")
	return d.record == nil && opensDescriptor().MatchString(first) && openBrackets(first) > 0 && trim(rest) != ""
}

// readWrapped reads descriptors that run over several lines, as mail leaves
// them and as Coldcard lays them out, with comments between.
func readWrapped(im *importer, _ document) error {
	lines, err := im.lines()
	if err != nil {
		return err
	}
	for len(lines) > 0 {
		first := lines[0]
		if first.isComment() {
			lines = lines[1:]
			continue
		}
		var item string
		item, lines = joinDescriptor(lines)
		if _, err := im.addListed(item); err != nil {
			return atLine(first.number, err)
		}
	}
	return nil
}

// joinDescriptor joins lines until their brackets balance and the checksum is whole.
func joinDescriptor(lines []line) (item string, rest []line) {
	var text strings.Builder
	depth := 0
	for i, l := range lines {
		if i > 0 && depth <= 0 && !endsChecksum(text.String(), l.text) {
			return text.String(), lines[i:]
		}
		if depth > 0 && l.isComment() {
			continue
		}
		text.WriteString(l.text)
		depth += openBrackets(l.text)
	}
	return text.String(), nil
}

// endsChecksum reports whether next is a descriptor's checksum, or the rest of it.
func endsChecksum(descriptor, next string) bool {
	return checksumLine().MatchString(descriptor[strings.LastIndexByte(descriptor, ')')+1:] + next)
}
