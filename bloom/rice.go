package bloom

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// riceReader reads Golomb-Rice codes, most significant bit first: a quotient in
// ones ended by a zero, then a remainder of shift bits (at most 56).
type riceReader struct {
	data  []byte
	shift uint
	pos   uint64 // in bits; past the end of data after a truncated code
}

// peek returns at least the next 57 bits at the top of a word, and zeros past
// the end.
func (r *riceReader) peek() uint64 {
	at := r.pos / 8
	if at+8 <= uint64(len(r.data)) {
		return binary.BigEndian.Uint64(r.data[at:]) << (r.pos % 8)
	}
	var last [8]byte
	copy(last[:], r.data[min(at, uint64(len(r.data))):])
	return binary.BigEndian.Uint64(last[:]) << (r.pos % 8)
}

// next returns one code's value, or false if it does not fit in 63 bits.
func (r *riceReader) next() (uint64, bool) {
	var quotient uint64
	for {
		ones := uint64(min(bits.LeadingZeros64(^r.peek()), 56))
		quotient += ones
		r.pos += ones
		if ones < 56 {
			break
		}
	}
	r.pos++
	remainder := r.peek() >> (64 - r.shift)
	r.pos += uint64(r.shift)
	return quotient<<r.shift | remainder, quotient>>(63-r.shift) == 0
}

// fill reads len(values) codes as the gaps of a rising series that starts from
// sum. It fails on a value at or above limit, which is at most 1<<63.
func (r *riceReader) fill(values []uint64, sum, limit uint64) error {
	for i := range values {
		gap, ok := r.next()
		if sum += gap; !ok || sum >= limit {
			return fmt.Errorf("%w: a coded value is out of range", ErrFormat)
		}
		values[i] = sum
	}
	return nil
}

// finish checks that the codes read end in the last byte.
func (r *riceReader) finish() error {
	if used := (r.pos + 7) / 8; used != uint64(len(r.data)) {
		return fmt.Errorf("%w: the coded values take %d bytes, not the %d given", ErrFormat, used, len(r.data))
	}
	return nil
}

// checkCount rejects a count that the data is too short for, so that the count
// is safe to allocate by.
func (r *riceReader) checkCount(n uint64) error {
	if n > uint64(len(r.data))*8/uint64(r.shift+1) {
		return fmt.Errorf("%w: %d bytes cannot hold %d values", ErrFormat, len(r.data), n)
	}
	return nil
}

// cutCompactSize splits Bitcoin's variable-length integer off the front of data.
func cutCompactSize(data []byte) (n uint64, rest []byte, err error) {
	if len(data) == 0 {
		return 0, nil, fmt.Errorf("%w: no bytes", ErrFormat)
	}
	if data[0] < 0xfd {
		return uint64(data[0]), data[1:], nil
	}
	width := 2 << (data[0] - 0xfd)
	var word [8]byte
	if copy(word[:width], data[1:]) < width {
		return 0, nil, fmt.Errorf("%w: the leading count is cut short", ErrFormat)
	}
	n = binary.LittleEndian.Uint64(word[:])
	if n < 0xfd || (width > 2 && n < 1<<(width*4)) {
		return 0, nil, fmt.Errorf("%w: the leading count is not in its shortest form", ErrFormat)
	}
	return n, data[1+width:], nil
}
