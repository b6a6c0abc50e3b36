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
func readWrapped(im *intake, _ document) error {
	lines, err := im.lines()
	for err == nil && len(lines) > 0 {
		if lines[0].isComment() {
			lines = lines[1:]
			continue
		}
		var item strings.Builder
		start := lines[0].number
		for depth := 0; len(lines) > 0 && (item.Len() == 0 || depth > 0 || endsChecksum(item.String(), lines[0].text)); lines = lines[1:] {
			if l := lines[0]; depth <= 0 || !l.isComment() {
				item.WriteString(l.text)
				depth += openBrackets(l.text)
			}
		}
		_, err = im.addListed(item.String())
		err = atLine(start, err)
	}
	return err
}

// endsChecksum reports whether next is a descriptor's checksum, or the rest of it.
func endsChecksum(descriptor, next string) bool {
	return checksumLine().MatchString(descriptor[strings.LastIndexByte(descriptor, ')')+1:] + next)
}
