package bloom

import (
	"bytes"
	"encoding"
	"encoding/base64"
	"fmt"
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
)

// The functions here are behind each kind's methods in marshal_gen.go.

// unmarshalBytes is how large compressed data may grow when it is unmarshalled.
const unmarshalBytes = 64 << 20

func marshalBinary(f Filter) ([]byte, error) {
	var data bytes.Buffer
	err := Write(&data, f)
	return data.Bytes(), err
}

func marshalText(f Filter) ([]byte, error) {
	data, err := marshalBinary(f)
	return base64.StdEncoding.AppendEncode(nil, data), err
}

// unmarshalBinary replaces f with the filter in data, or leaves it as it was.
func unmarshalBinary[F any, P interface {
	*F
	Filter
}](f P, data []byte) error {
	in := bytes.NewReader(data)
	stored, err := ReadLimited(in, max(int64(len(data)), unmarshalBytes))
	if err != nil {
		return err
	}
	if in.Len() > 0 {
		return fmt.Errorf("%w: %d bytes follow its end", ErrFormat, in.Len())
	}
	if blocked, ok := stored.(*Blocked); ok {
		if _, wanted := Filter(f).(*ConcurrentBlocked); wanted {
			stored = &ConcurrentBlocked{shared: blocked}
		}
	}
	like, ok := stored.(P)
	if !ok {
		return fmt.Errorf("%w: the data holds a %v filter, not a %v one",
			ErrUnlike, stored.parts().kind, P(new(F)).parts().kind)
	}
	*f = *like
	return nil
}

func unmarshalText(f encoding.BinaryUnmarshaler, text []byte) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrFormat, err)
	}
	return f.UnmarshalBinary(data)
}

func equal(f, other Filter) bool {
	if other == nil {
		return false
	}
	a := f.parts()
	b := other.parts()
	return a.kind == b.kind && slices.Equal(a.params, b.params) && slices.EqualFunc(a.arrays, b.arrays, bitset.Array.Equal)
}
