package store

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

// A frame holds one payload so that damage to it costs no other. It is the payload as
// a field and a CRC-32 of that, between two frameMarks. No mark occurs inside a frame,
// so a reader finds the next one after any damage, and no label can pose as one.
const (
	frameMark  = 0xc0
	escapeMark = 0xc1 // followed by 0 for a frameMark, or by 1 for itself

	maxPayload = 64 << 20
)

var errBadFrame = errors.New("a damaged frame")

// appendFrame adds a frame to b.
func appendFrame(b, payload []byte) []byte {
	length := binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen64), uint64(len(payload)))
	sum := crc32.Update(crc32.ChecksumIEEE(length), crc32.IEEETable, payload)
	b = append(b, frameMark)
	b = appendEscaped(b, length)
	b = appendEscaped(b, payload)
	b = appendEscaped(b, binary.BigEndian.AppendUint32(make([]byte, 0, crc32.Size), sum))
	return append(b, frameMark)
}

func appendEscaped(b, data []byte) []byte {
	for _, c := range data {
		if c == frameMark || c == escapeMark {
			b = append(b, escapeMark, c-frameMark)
		} else {
			b = append(b, c)
		}
	}
	return b
}

func unescape(escaped []byte) []byte {
	data := make([]byte, 0, len(escaped))
	for {
		plain, rest, found := bytes.Cut(escaped, []byte{escapeMark})
		data = append(data, plain...)
		if !found || len(rest) == 0 {
			return data
		}
		data = append(data, frameMark+rest[0])
		escaped = rest[1:]
	}
}

// decodeFrame returns the payload of what stands between two marks.
func decodeFrame(escaped []byte) ([]byte, error) {
	data := unescape(escaped)
	d := decoder{rest: data}
	payload := d.field()
	sum := d.uint32()
	if d.finish("a frame") != nil || sum != crc32.ChecksumIEEE(data[:len(data)-crc32.Size]) {
		return nil, errBadFrame
	}
	return payload, nil
}

// readFrame returns the next payload, errBadFrame for a stretch of anything else,
// or io.EOF. It keeps no more of a long stretch than the length that it begins with.
func readFrame(r *bufio.Reader) ([]byte, error) {
	var escaped []byte
	opened := false
	for {
		piece, err := r.ReadSlice(frameMark)
		escaped = append(escaped, piece...)
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			if isOverlong(escaped) {
				return nil, errBadFrame
			}
		case errors.Is(err, io.EOF) && len(escaped) > 0:
			return nil, errBadFrame
		case err != nil:
			return nil, err
		case len(escaped) == 1 && !opened:
			opened = true
			escaped = escaped[:0]
		default:
			return decodeFrame(escaped[:len(escaped)-1])
		}
	}
}

// isOverlong reports whether the start of a frame is already more than all of it can be.
func isOverlong(escaped []byte) bool {
	const overhead = binary.MaxVarintLen64 + crc32.Size
	length, lengthBytes := binary.Uvarint(unescape(escaped[:min(len(escaped), 2*binary.MaxVarintLen64)]))
	return lengthBytes <= 0 || length > maxPayload || uint64(len(escaped)) > 2*(length+overhead)
}
