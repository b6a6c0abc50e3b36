package walletfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

const (
	// pieceBytes is how much is read at a time.
	pieceBytes = 4 << 20
	// maxLeadingComments bounds what is read before the form can be told.
	maxLeadingComments = 16 << 20

	fence        = "```" // Markdown's, which comes along when a file is copied from a chat
	dosEndOfFile = "\x1a"
)

var errZeroByte = advice.Add(errors.New("the file is not text, or is damaged: it holds a zero byte"),
	"if it is UTF-16, pass --encoding utf-16le or utf-16be")

// A source hands out a file's text a piece at a time, so that a wrong file is
// refused before it fills the memory. It refuses a piece that holds a private key.
type source struct {
	// text is what has been read and not yet consumed. It has \n for every line
	// ending, and is UTF-8 unless the file is in an unnamed code page.
	text  string
	line  int  // where text starts, from 1
	ended bool // nothing follows text

	reader *bufio.Reader
	fenced bool
}

// openSource reads the start of a file: its leading comments and at least
// maxLineBytes more, if it has them.
func openSource(r io.Reader, encoding string) (*source, error) {
	decoded, err := decodeFile(r, encoding)
	if err != nil {
		return &source{}, err
	}
	s := &source{line: 1, reader: bufio.NewReader(decoded)}
	if err := s.readMore(pieceBytes); err != nil {
		return s, err
	}
	for !s.ended && len(skipComments(s.text)) <= maxLineBytes {
		if len(s.text) > maxLeadingComments {
			return s, errors.New("the file starts with over 16 MiB of comments and blank lines; remove them")
		}
		if err := s.readMore(pieceBytes); err != nil {
			return s, err
		}
	}
	return s, nil
}

// refill makes sure that text holds more than maxLineBytes, or the rest of the file.
func (s *source) refill() error {
	for !s.ended && len(s.text) <= maxLineBytes {
		if err := s.readMore(pieceBytes); err != nil {
			return err
		}
	}
	return nil
}

// consume drops the first n bytes of text.
func (s *source) consume(n int) {
	s.line += strings.Count(s.text[:n], "\n")
	s.text = s.text[n:]
}

// lineAt returns the number of the line at an offset in text.
func (s *source) lineAt(offset int) int {
	return s.line + strings.Count(s.text[:min(offset, len(s.text))], "\n")
}

// readMore appends about n bytes to text.
func (s *source) readMore(n int) error {
	parts := []string{s.text}
	for read := 0; read < n && !s.ended; read += pieceBytes {
		piece, err := s.readPiece()
		if err != nil {
			return err
		}
		parts = append(parts, piece)
	}
	start := len(s.text)
	s.text = strings.Join(parts, "")
	if start == 0 && s.line == 1 {
		s.trimStart()
	}
	if offset := strings.IndexByte(s.text[start:], 0); offset >= 0 {
		return atLine(s.lineAt(start+offset), errZeroByte)
	}
	if offset := findPrivateKey(s.text[start:]); offset >= 0 {
		return s.secretAt(start + offset)
	}
	if s.ended {
		s.trimEnd()
	}
	return nil
}

// readPiece reads on to where it splits neither a key nor a CR LF.
func (s *source) readPiece() (string, error) {
	const longestKey = 128
	var piece strings.Builder
	_, err := io.CopyN(&piece, s.reader, pieceBytes)
	for extra := 0; err == nil && extra < longestKey; extra++ {
		last := piece.String()[piece.Len()-1]
		if last != '\r' && !isLetterOrDigit(last) {
			break
		}
		_, err = io.CopyN(&piece, s.reader, 1)
	}
	if errors.Is(err, io.EOF) {
		s.ended = true
	} else if err != nil {
		return "", err
	}
	text := strings.ReplaceAll(piece.String(), "\r\n", "\n")
	return strings.ReplaceAll(text, "\r", "\n"), nil
}

// trimStart removes byte-order marks and the opening of a code fence.
func (s *source) trimStart() {
	s.text = strings.TrimLeft(s.text, byteOrderMark)
	firstLine, _, _ := strings.Cut(s.text, "\n")
	s.fenced = strings.HasPrefix(firstLine, fence) && len(firstLine) <= len(fence+"plaintext")
	if s.fenced {
		s.text = s.text[len(firstLine):]
	}
}

func (s *source) trimEnd() {
	s.text = strings.TrimSuffix(s.text, dosEndOfFile)
	if s.fenced {
		s.text = strings.TrimRightFunc(s.text, isBlank)
		s.text = strings.TrimSuffix(s.text, fence)
	}
}

var fieldBefore = lazy.Regexp(`"([a-z_0-9/']{1,20})"\s*:\s*"[^"]*$`)

// secretAt names the line and the JSON field that hold the private key at an offset in text.
func (s *source) secretAt(offset int) error {
	err := descriptor.ErrSecret
	before := s.text[max(offset-1024, 0):offset]
	if field := fieldBefore().FindStringSubmatch(before); field != nil {
		err = fmt.Errorf("%q: %w", field[1], err)
	}
	return atLine(s.lineAt(offset), err)
}

// secondReader returns a reader of its own for what is left of r, if r allows that
// and is large enough to hold too many items.
func secondReader(r io.Reader) io.Reader {
	file, ok := r.(interface {
		io.ReaderAt
		io.Seeker
	})
	if !ok {
		return nil
	}
	position, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	const shortestLine = 2
	if n, _ := file.ReadAt(make([]byte, 1), position+shortestLine*maxItems); n == 0 {
		return nil
	}
	return io.NewSectionReader(file, position, maxFileBytes+1)
}

// countRows counts the lines after the header that are neither blank nor comments.
// It stops at an error, which the reading proper will meet and report.
func countRows(r io.Reader, encoding string, headerLine int) int {
	decoded, err := decodeFile(r, encoding)
	if err != nil {
		return 0
	}
	s := &source{reader: bufio.NewReader(decoded)}
	number := 0
	count := 0
	unfinished := ""
	for !s.ended && len(unfinished) <= maxLineBytes {
		piece, err := s.readPiece()
		if err != nil {
			break
		}
		text := unfinished + piece
		end := strings.LastIndexByte(text, '\n') + 1
		unfinished = text[end:]
		for line := range strings.Lines(text[:end]) {
			number++
			line = strings.TrimSpace(line)
			if number > headerLine && line != "" && line[0] != '#' {
				count++
			}
		}
	}
	return count
}
