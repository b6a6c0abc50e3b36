package walletfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A bracket also opens a key origin or a title.
var jsonStart = lazy.Regexp(`^(\{|\[\s*[{"\]])`)

// looksLikeJSON allows for comment lines at the top.
func looksLikeJSON(text string) bool { return jsonStart().MatchString(skipComments(text)) }

func skipComments(text string) string {
	for {
		text = strings.TrimLeftFunc(text, func(r rune) bool { return r == ',' || isBlank(r) })
		if !strings.HasPrefix(text, "#") && !strings.HasPrefix(text, "//") {
			return text
		}
		_, text, _ = strings.Cut(text, "\n")
	}
}

// A value is a piece of JSON that knows where in the file it starts, so that
// errors can name a line.
type value struct {
	text   string
	offset int
}

func (v value) present() bool  { return v.text != "" && v.text != "null" }
func (v value) isObject() bool { return strings.HasPrefix(v.text, "{") }
func (v value) isArray() bool  { return strings.HasPrefix(v.text, "[") }
func (v value) isString() bool { return strings.HasPrefix(v.text, `"`) }

// str returns a string's content, a number or boolean as written, and ""
// for anything else.
func (v value) str() string {
	if !v.present() || v.isObject() || v.isArray() {
		return ""
	}
	if !v.isString() {
		return v.text
	}
	// Unmarshal would hide bytes of another code page behind U+FFFD.
	var text string
	if !strings.Contains(v.text, `\`) || !utf8.ValidString(v.text) || json.Unmarshal([]byte(v.text), &text) != nil {
		return v.text[1 : len(v.text)-1]
	}
	return text
}

// children splits valid JSON: an array into elements, an object into keys and
// values in turn.
func (v value) children() []value {
	var children []value
	depth, start := 0, 1
	// One pair past the limit is enough for callers to refuse the file.
	for i := 0; i < len(v.text) && len(children) < 2*(maxItems+1); i++ {
		c := v.text[i]
		if depth == 1 && strings.IndexByte(",:]}", c) >= 0 {
			padded := strings.TrimLeft(v.text[start:i], jsonSpace)
			if padded != "" {
				children = append(children, value{strings.TrimRight(padded, jsonSpace), v.offset + i - len(padded)})
			}
			start = i + 1
		}
		switch c {
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		case '"':
			for i++; v.text[i] != '"'; i++ {
				if v.text[i] == '\\' {
					i++
				}
			}
		}
	}
	return children
}

const jsonSpace = " \t\n"

// An object is a JSON object's members by name.
type object map[string]value

// first returns the first of the named members that is present.
func (o object) first(names ...string) value {
	for _, name := range names {
		if o[name].present() {
			return o[name]
		}
	}
	return value{}
}

// failIn is fail with the name of the field at fault.
func (im *intake) failIn(v value, name string, err error) error {
	if err == nil {
		return nil
	}
	return im.fail(v, fmt.Errorf("%q: %w", name, err))
}

func (im *intake) fail(v value, err error) error {
	if err == nil {
		return nil
	}
	return atLine(im.lineAt(v.offset), err)
}

// object refuses a repeated name, where decoders would drop one of the values.
func (im *intake) object(v value) (object, error) {
	if !v.isObject() {
		return nil, im.fail(v, errors.New("expected a JSON object"))
	}
	children := v.children()
	if len(children) > 2*maxItems {
		return nil, errTooMany
	}
	members := make(object, len(children)/2)
	for i := 0; i < len(children); i += 2 {
		name := children[i].str()
		if earlier, repeated := members[name]; repeated && earlier.text != children[i+1].text {
			return nil, im.fail(children[i], errors.New("a JSON object has the same name twice, with different values; remove one"))
		}
		members[name] = children[i+1]
	}
	return members, nil
}

// list returns an array's elements. Absent is empty.
func (im *intake) list(v value, name string) ([]value, error) {
	if !v.present() {
		return nil, nil
	}
	if !v.isArray() {
		return nil, im.fail(v, fmt.Errorf("%q must be a list", name))
	}
	elements := v.children()
	if len(elements) > maxItems {
		return nil, errTooMany
	}
	return elements, nil
}

// eachObject calls f with each element of an array of objects.
func (im *intake) eachObject(v value, name string, f func(document) error) error {
	elements, err := im.list(v, name)
	for i := 0; err == nil && i < len(elements); i++ {
		element := document{value: elements[i]}
		if element.record, err = im.object(element.value); err == nil {
			err = f(element)
		}
	}
	return err
}

// number reads a whole number from 0 to limit, quoted or not. Absent is 0.
func (im *intake) number(v value, name string, limit int64) (int64, error) {
	if !v.present() {
		return 0, nil
	}
	n, err := strconv.ParseInt(strings.TrimSuffix(trim(v.str()), ".0"), 10, 64)
	if err != nil || n < 0 || n > limit {
		return 0, im.fail(v, fmt.Errorf("%q must be a whole number from 0 to %d", name, limit))
	}
	return n, nil
}

func (im *intake) boolean(v value, name string) (bool, error) {
	if !v.present() {
		return false, nil
	}
	flag, err := strconv.ParseBool(v.str())
	if err != nil {
		return false, im.fail(v, fmt.Errorf("%q must be true or false", name))
	}
	return flag, nil
}

// valueAt returns the JSON value that starts at offset in the file.
func (im *intake) valueAt(offset int) (value, error) {
	rest := im.text[offset:]
	var raw json.RawMessage
	err := json.NewDecoder(strings.NewReader(rest)).Decode(&raw)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		// In Shift JIS and its kin, half a character can look like a backslash.
		if !utf8.ValidString(rest[:syntax.Offset]) {
			err = errCodePage
		}
		return value{}, atLine(im.lineAt(offset+int(syntax.Offset)-1), fmt.Errorf("the JSON is malformed: %w", err))
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return value{}, atLine(im.lineAt(len(trim(im.text))), errors.New("the JSON is cut short; export the file again"))
	}
	v := value{rest[:len(raw)], offset}
	return v, im.fail(v, err)
}

// topValues returns the file's top-level values. Line breaks separate them in
// JSON Lines, and commas in Electrum's files.
func (im *intake) topValues() ([]value, error) {
	var values []value
	for rest := skipComments(im.text); rest != ""; {
		v, err := im.valueAt(len(im.text) - len(rest))
		if err != nil {
			return nil, err
		}
		if len(values) == maxItems {
			return nil, errTooMany
		}
		values, rest = append(values, v), skipComments(rest[len(v.text):])
	}
	return values, nil
}
