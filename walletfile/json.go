package walletfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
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
		if !startsWithComment(text) {
			return text
		}
		_, text, _ = strings.Cut(text, "\n")
	}
}

func startsWithComment(text string) bool {
	return strings.HasPrefix(text, "#") || strings.HasPrefix(text, "//")
}

// A value is a piece of valid JSON, with the line that it starts on.
type value struct {
	text string
	line int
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
	asWritten := v.text[1 : len(v.text)-1]
	// Unmarshal would hide bytes of another code page behind U+FFFD.
	if !strings.Contains(asWritten, `\`) || !utf8.ValidString(asWritten) {
		return asWritten
	}
	var text string
	if err := json.Unmarshal([]byte(v.text), &text); err != nil {
		return asWritten
	}
	return text
}

// children yields an array's elements, or an object's names and values in turn.
func (v value) children(yield func(value) bool) {
	if !v.isArray() && !v.isObject() {
		return
	}
	line := v.line
	rest := v.text[1:]
	for {
		next := strings.TrimLeft(rest, ",:"+jsonSpace)
		if len(next) == 1 { // the closing bracket
			return
		}
		line += strings.Count(rest[:len(rest)-len(next)], "\n")
		length, _ := valueLength(next)
		child := value{text: next[:length], line: line}
		if !yield(child) {
			return
		}
		line += strings.Count(child.text, "\n")
		rest = next[length:]
	}
}

// members yields an object's names and values, or an array's indexes and elements.
func (v value) members(yield func(string, value) bool) {
	count := 0
	name := ""
	for child := range v.children {
		count++
		if v.isArray() {
			name = strconv.Itoa(count - 1)
		} else if count%2 == 1 {
			name = child.str()
			continue
		}
		if !yield(name, child) {
			return
		}
	}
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
func (im *importer) failIn(v value, name string, err error) error {
	if err == nil {
		return nil
	}
	return im.fail(v, fmt.Errorf("%q: %w", name, err))
}

func (im *importer) fail(v value, err error) error {
	if err == nil {
		return nil
	}
	return atLine(v.line, err)
}

// maxFields is far more than any record has. Only a map of labels is larger.
const maxFields = 10_000

// object refuses a repeated name, where decoders would drop one of the values.
func (im *importer) object(v value) (object, error) {
	if !v.isObject() {
		return nil, im.fail(v, errors.New("expected a JSON object"))
	}
	members := object{}
	for name, member := range v.members {
		if earlier, repeated := members[name]; repeated && earlier.text != member.text {
			return nil, im.fail(member, errors.New("a JSON object has the same name twice, with different values; "+
				"remove one"))
		}
		if len(members) == maxFields {
			if isElectrumLabels(document{value: v, record: members}) {
				break // the form is plain from these, and its reader goes through the value itself
			}
			return nil, im.fail(v, errUnknownJSON)
		}
		members[name] = member
	}
	return members, nil
}

// list returns an array's elements. Absent is empty.
func (im *importer) list(v value, name string) (iter.Seq[value], error) {
	if v.present() && !v.isArray() {
		return nil, im.fail(v, fmt.Errorf("%q must be a list", name))
	}
	return v.children, nil
}

// eachString calls read with each element of an array of strings.
func (im *importer) eachString(v value, name string, read func(string) error) error {
	elements, err := im.list(v, name)
	if err != nil {
		return err
	}
	for element := range elements {
		if err := read(element.str()); err != nil {
			return im.failIn(element, name, err)
		}
	}
	return nil
}

// eachObject calls read with each element of an array of objects.
func (im *importer) eachObject(v value, name string, read func(document) error) error {
	elements, err := im.list(v, name)
	if err != nil {
		return err
	}
	for element := range elements {
		record, err := im.object(element)
		if err != nil {
			return err
		}
		if err := read(document{value: element, record: record}); err != nil {
			return err
		}
	}
	return nil
}

// number reads a whole number from 0 to limit, quoted or not. Absent is 0.
func (im *importer) number(v value, name string, limit int64) (int64, error) {
	if !v.present() {
		return 0, nil
	}
	n, err := strconv.ParseInt(strings.TrimSuffix(trim(v.str()), ".0"), 10, 64)
	if err != nil || n < 0 || n > limit {
		return 0, im.fail(v, fmt.Errorf("%q must be a whole number from 0 to %d", name, limit))
	}
	return n, nil
}

func (im *importer) boolean(v value, name string) (bool, error) {
	if !v.present() {
		return false, nil
	}
	flag, err := strconv.ParseBool(v.str())
	if err != nil {
		return false, im.fail(v, fmt.Errorf("%q must be true or false", name))
	}
	return flag, nil
}
