package electrum

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// A param is a method's parameter, and where its value goes.
type param struct {
	name     string
	form     string // for the error, such as "64 hex digits"
	into     any
	optional bool
}

func hashParam(name string, into *hash) param {
	return param{name: name, form: "64 hex digits", into: into}
}

func countParam(name string, into *count) param {
	return param{name: name, form: "a whole number from 0", into: into}
}

func flagParam(name string, into *flag) param {
	return param{name: name, form: "true or false", into: into, optional: true}
}

func (p param) orDefault() param {
	p.optional = true
	return p
}

// bind reads parameters given by position or by name. It ignores others, which
// clients of later protocol versions send.
func bind(raw json.RawMessage, params ...param) error {
	var byPosition []json.RawMessage
	var byName map[string]json.RawMessage
	if len(raw) > 0 && json.Unmarshal(raw, &byPosition) != nil && json.Unmarshal(raw, &byName) != nil {
		return failf(codeInvalidParams, "params must be an array or an object")
	}
	for i, p := range params {
		value := byName[p.name]
		if i < len(byPosition) {
			value = byPosition[i]
		}
		missing := value == nil || bytes.Equal(value, null)
		switch {
		case missing && p.optional:
		case missing:
			return failf(codeInvalidParams, "%s is missing", p.name)
		case json.Unmarshal(value, p.into) != nil:
			return failf(codeInvalidParams, "%s must be %s", p.name, p.form)
		}
	}
	return nil
}

var errForm = errors.New("wrong form")

// A hash is a txid, a block hash or a script hash, written in reversed hex.
type hash [chainhash.HashSize]byte

func (h hash) MarshalText() ([]byte, error) {
	slices.Reverse(h[:])
	return hex.AppendEncode(nil, h[:]), nil
}

func (h *hash) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(h)) {
		return errForm
	}
	_, err := hex.Decode(h[:], text)
	slices.Reverse(h[:])
	return err
}

// hexBytes are written in plain hex.
type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.AppendDecode(nil, text)
	return err
}

// A count is a height or a number of things, and never negative.
type count int32

func (c *count) UnmarshalJSON(text []byte) error {
	if err := json.Unmarshal(text, (*int32)(c)); err != nil || *c < 0 {
		return errForm
	}
	return nil
}

// A flag is a boolean that may also be written as 0 or 1, as Bitcoin Core allows.
type flag bool

func (f *flag) UnmarshalJSON(text []byte) error {
	switch string(text) {
	case "true", "1":
		*f = true
	case "false", "0":
		*f = false
	default:
		return errForm
	}
	return nil
}
