package api

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/spend/psbtfile"
)

// The sizes that an operation's body may have.
const (
	smallBody = 64 << 10
	largeBody = 8 << 20                               // a transaction that fills a block, in hex
	psbtBody  = psbtfile.MaxTotalSize/3*4 + largeBody // as many PSBTs as the node reads, in base64
	bulkBody  = 512 << 20                             // only for a list, with queueBulk
)

const (
	maxListItems = 5_000_000

	// maxValueParts bounds the members and elements of a body, or of one item of a
	// list. Each takes far more room decoded than the three bytes of `{},`.
	maxValueParts = 100_000
)

// decodeBody reads a body that holds one JSON value and no more.
func decodeBody[Body any](r *request) (Body, error) {
	var body Body
	decoder := newBodyDecoder(r)
	if _, ok := any(body).(withPSBTs); ok {
		decoder.budget.maxBytes = psbtBody
	}
	var err error
	if items, isList := any(&body).(itemByItem); isList {
		err = items.decodeItems(r, decoder)
	} else {
		err = decoder.Decode(&body)
	}
	if err == nil {
		err = decoder.expectEnd()
	}
	if err != nil {
		return body, explainBodyError(err)
	}
	return body, nil
}

// withPSBTs marks a body that may be as large as psbtBody, though it is one value.
type withPSBTs interface{ holdsPSBTs() }

// A bodyDecoder is a strict JSON decoder that holds only so much of one value.
type bodyDecoder struct {
	*json.Decoder
	budget *valueBudget
}

func newBodyDecoder(r *request) bodyDecoder {
	budget := &valueBudget{source: r.pacedBody(), maxBytes: largeBody}
	decoder := json.NewDecoder(budget)
	decoder.DisallowUnknownFields()
	return bodyDecoder{Decoder: decoder, budget: budget}
}

func (d bodyDecoder) expectEnd() error {
	_, err := d.Token()
	if errors.Is(err, io.EOF) {
		return nil
	}
	return cmp.Or(err, errors.New("there is more after its end"))
}

// A valueBudget fails once too much has been read since it was last renewed.
type valueBudget struct {
	source   io.Reader
	maxBytes int
	bytes    int
	commas   int
}

func (b *valueBudget) renew() {
	b.bytes = 0
	b.commas = 0
}

func (b *valueBudget) Read(p []byte) (int, error) {
	// Short reads keep the decoder from running far into the next item.
	const maxRead = 32 << 10
	if b.bytes > b.maxBytes {
		return 0, failf(kindTooLarge, "one item of the body has over %d bytes", b.maxBytes)
	}
	if b.commas > maxValueParts {
		return 0, failf(kindTooLarge, "the body, or one item of it, has over %d parts", maxValueParts)
	}
	n, err := b.source.Read(p[:min(len(p), maxRead)])
	b.bytes += n
	b.commas += bytes.Count(p[:n], []byte{','})
	return n, err
}

// A list is a body that is a JSON array, and may be very long. It is decoded item
// by item, and refused at the first one that is bad.
type list[Item listItem] []Item

// A listItem can tell by itself whether the node would refuse it.
type listItem interface{ check(r *request) error }

type itemByItem interface {
	decodeItems(r *request, decoder bodyDecoder) error
}

func (l *list[Item]) decodeItems(r *request, decoder bodyDecoder) error {
	opening, err := decoder.Token()
	if err != nil {
		return err
	}
	if opening != json.Delim('[') {
		return errors.New("it must be a list, in [ ]")
	}
	for decoder.More() {
		if len(*l) == maxListItems {
			return failf(kindTooLarge, "the list has over %d items: send it in parts", maxListItems)
		}
		number := len(*l) + 1
		var item Item
		if err := decoder.Decode(&item); err != nil {
			return fmt.Errorf("item %d: %w", number, err)
		}
		if err := item.check(r); err != nil {
			if onlyItem := number == 1 && !decoder.More(); !onlyItem {
				err = fmt.Errorf("item %d: %w", number, err)
			}
			return invalid(err)
		}
		*l = append(*l, item)
		decoder.budget.renew()
	}
	_, err = decoder.Token()
	return err
}

// mapItems converts between a [list] and the node's slices. It never returns nil,
// which would be null in JSON.
func mapItems[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

func explainBodyError(err error) error {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return errTooLarge(tooLarge.Limit)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		where := cmp.Or(mismatch.Field, "the body or an item of it")
		return failf(kindInvalid, "%s cannot be a JSON %s", where, mismatch.Value)
	}
	if badTime, ok := errors.AsType[*time.ParseError](err); ok {
		return failf(kindInvalid, "%.40q is not a time such as 2030-01-31T12:00:00Z; "+
			"a length of time goes in a field whose name ends in _seconds", badTime.Value)
	}
	if refusal, ok := errors.AsType[*failure](err); ok {
		return refusal
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return failf(kindTooSlow, "the body came too slowly")
	}
	cause := strings.Replace(err.Error(), "json: ", "", 1)
	if errors.Is(err, io.EOF) {
		cause = "it is empty or cut short"
	}
	return failf(kindInvalid, "the body is not the JSON that this route takes: %s", cause)
}

func errTooLarge(limit int64) error {
	return failf(kindTooLarge, "the request is too large: this route takes a body of at most %d bytes", limit)
}

// hexBytes are bytes that JSON holds in hex.
type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func (b *hexBytes) UnmarshalText(text []byte) error {
	decoded, err := hex.AppendDecode([]byte{}, bytes.TrimSpace(text))
	if err != nil {
		return errors.New(`"hex" must be an even number of hex digits`)
	}
	*b = decoded
	return nil
}

type hexBody struct {
	Hex hexBytes `json:"hex"`
}

type txidBody struct {
	TxID string `json:"txid"`
}
