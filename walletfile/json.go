package walletfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A bracket also opens a key origin or a title.
var jsonStart = regexp.MustCompile(`^(\{|\[\s*[{"\]])`)

// looksLikeJSON allows for comment lines at the top.
func looksLikeJSON(text string) bool { return jsonStart.MatchString(skipComments(text)) }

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

// documents returns the file's top-level values. Line breaks separate them in
// JSON Lines, and commas in Electrum's files.
func (im *intake) documents() ([]value, error) {
	var documents []value
	for rest := im.text; ; {
		if rest = skipComments(rest); rest == "" {
			return documents, nil
		}
		v := value{offset: len(im.text) - len(rest)}
		var raw json.RawMessage
		err := json.NewDecoder(strings.NewReader(rest)).Decode(&raw)
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			// In Shift JIS and its kin, half a character can look like a backslash.
			if !utf8.ValidString(rest[:syntax.Offset]) {
				err = errCodePage
			}
			v.offset += int(syntax.Offset) - 1
			return nil, im.fail(v, fmt.Errorf("the JSON is malformed: %w", err))
		}
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, atLine(im.lineAt(len(trim(im.text))), errors.New("the JSON is cut short; export the file again"))
		}
		if err != nil {
			return nil, im.fail(v, err)
		}
		if len(documents) == maxItems {
			return nil, errTooMany
		}
		v.text, rest = rest[:len(raw)], rest[len(raw):]
		documents = append(documents, v)
	}
}

func (im *intake) readJSON() error {
	documents, err := im.documents()
	if err != nil {
		return err
	}
	if documents[0].isObject() {
		first, err := im.object(documents[0])
		if err != nil {
			return err
		}
		if first["wallet_type"].present() || first["keystore"].present() {
			return im.readElectrum(first, documents[1:])
		}
	}
	return im.readValues(documents, 0)
}

// readValues reads records of any form, inside the arrays and envelopes that
// bitcoin-cli and JSON-RPC put around them.
func (im *intake) readValues(values []value, depth int) error {
	const maxDepth = 4
	if len(values) > maxItems {
		return errTooMany
	}
	for _, v := range values {
		var err error
		switch {
		case depth > maxDepth:
			err = im.fail(v, errUnknownJSON)
		case v.isArray():
			err = im.readValues(v.children(), depth+1)
		case v.isString():
			im.Form = FormList
			err = im.fail(v, im.add(Entry{Item: v.str()}, ""))
		default:
			err = im.readRecord(v, depth)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var errUnknownJSON = errors.New("this JSON is not Bitcoin Core's descriptors, a Specter or Electrum wallet, or BIP329 labels; export the wallet's descriptor instead")

func (im *intake) readRecord(v value, depth int) error {
	record, err := im.object(v)
	switch {
	case err != nil:
		return err
	case record["descriptors"].isArray():
		return im.readValues(record["descriptors"].children(), depth+1)
	case record["desc"].present():
		return im.readCore(record)
	case record["descriptor"].present() || record["recv_descriptor"].present():
		return im.readSpecter(record)
	case record["ref"].present() || record["type"].present() && im.Form == FormLabels:
		return im.readLabel(v, record)
	case record["result"].present():
		return im.readValues([]value{record["result"]}, depth+1)
	default:
		return im.fail(v, errUnknownJSON)
	}
}
