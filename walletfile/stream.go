package walletfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

// This file takes JSON values from a source. An array at the top of a file is taken
// an element at a time, and anything else whole.

// nextTopValue moves to the next value at the top of the file, and reports whether
// there is one. Line breaks separate them in JSON Lines, and commas in Electrum's files.
func (s *source) nextTopValue() (bool, error) {
	for {
		if err := s.refill(); err != nil {
			return false, err
		}
		s.skip(func(r rune) bool { return r == ',' || isBlank(r) })
		if s.text == "" && s.ended {
			return false, nil
		}
		if len(s.text) < len("//") && !s.ended {
			continue
		}
		if !startsWithComment(s.text) {
			return true, nil
		}
		if err := s.skipLine(); err != nil {
			return false, err
		}
	}
}

func (s *source) skip(unwanted func(rune) bool) {
	s.consume(len(s.text) - len(strings.TrimLeftFunc(s.text, unwanted)))
}

func (s *source) skipLine() error {
	for {
		s.skip(func(r rune) bool { return r != '\n' })
		if s.text != "" || s.ended {
			return nil
		}
		if err := s.refill(); err != nil {
			return err
		}
	}
}

// nextMark moves past JSON's white space, and returns the byte that follows it.
func (s *source) nextMark() (byte, error) {
	line := s.line
	for {
		if err := s.refill(); err != nil {
			return 0, err
		}
		s.skip(func(r rune) bool { return strings.ContainsRune(jsonSpace, r) })
		if s.text != "" {
			return s.text[0], nil
		}
		if s.ended {
			return 0, atLine(line, errCutShort)
		}
	}
}

var errCutShort = errors.New("the JSON is cut short; export the file again")

// takeValue consumes the value that text starts with.
func (s *source) takeValue() (value, error) {
	for {
		length, complete := valueLength(s.text)
		if !complete && s.ended {
			length = len(s.text)
			complete = true
		}
		if complete && json.Valid([]byte(s.text[:length])) {
			v := value{text: s.text[:length], line: s.line}
			s.consume(length)
			return v, nil
		}
		if complete {
			if err := s.syntaxError(s.text[:min(length+1, len(s.text))]); err != nil {
				return value{}, err
			}
			return value{}, atLine(s.lineAt(len(trim(s.text[:length]))), errCutShort)
		}
		if err := s.syntaxError(s.text[:min(len(s.text), pieceBytes)]); err != nil {
			return value{}, err
		}
		// Doubling keeps the repeated search for the value's end in proportion.
		if err := s.readMore(max(len(s.text), pieceBytes)); err != nil {
			return value{}, err
		}
	}
}

// syntaxError returns what is wrong with the JSON at the start of text, other than
// that it stops early.
func (s *source) syntaxError(start string) error {
	err := json.NewDecoder(strings.NewReader(start)).Decode(new(json.RawMessage))
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil
	}
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return atLine(s.line, errors.New("the JSON is malformed"))
	}
	// In Shift JIS and its kin, half a character can look like a backslash.
	if !utf8.ValidString(start[:syntax.Offset]) {
		err = errCodePage
	}
	return atLine(s.lineAt(int(syntax.Offset)-1), fmt.Errorf("the JSON is malformed: %w", err))
}

// takeElements consumes the array that text starts with, and calls read with each element.
func (s *source) takeElements(read func(value) error) error {
	s.consume(len("["))
	mark, err := s.nextMark()
	if err != nil {
		return err
	}
	for mark != ']' {
		element, err := s.takeValue()
		if err != nil {
			return err
		}
		if err := read(element); err != nil {
			return err
		}
		if mark, err = s.nextMark(); err != nil {
			return err
		}
		if mark == ']' {
			break
		}
		if mark != ',' {
			return atLine(s.line, errors.New("the JSON is malformed: expected a comma or ] after an array's element"))
		}
		s.consume(len(","))
		if _, err := s.nextMark(); err != nil {
			return err
		}
	}
	s.consume(len("]"))
	return nil
}

// valueLength finds the end of the JSON value that text starts with, by its brackets
// and quotes alone.
func valueLength(text string) (length int, complete bool) {
	if text == "" {
		return 0, false
	}
	if !strings.ContainsRune(`{["`, rune(text[0])) {
		length = strings.IndexAny(text, ",:]}"+jsonSpace)
		return length, length >= 0
	}
	depth := 0
	inString := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case inString:
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
		if depth == 0 && !inString {
			return i + 1, true
		}
	}
	return 0, false
}
