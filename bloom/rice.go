package bloom

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
)

// A rising series is Golomb-Rice coded by its gaps, most significant bit first:
// gap>>shift in ones ended by a zero, then the low shift bits of the gap.
const (
	maxRiceShift = 56
	maxRiceValue = 1 << 62
	// windowBits is how many bits one read yields, wherever in a byte it starts.
	windowBits = 57
)

// riceShift returns the shift that codes random gaps of a given mean best.
func riceShift(mean float64) uint64 {
	cost := func(shift float64) float64 { return shift - 1/math.Expm1(-math.Exp2(shift)/mean) }
	shift := 0.0
	for shift < maxRiceShift && cost(shift+1) < cost(shift) {
		shift++
	}
	return uint64(shift)
}

type riceWriter struct {
	data  []byte
	shift uint64
	free  uint64 // bits left in the last byte
	value uint64 // the last written
}

func (w *riceWriter) write(value uint64) {
	gap := value - w.value
	w.value = value
	for range gap >> w.shift {
		w.put(1, 1)
	}
	w.put(gap&(1<<w.shift-1), w.shift+1)
}

// put appends the low width bits of code.
func (w *riceWriter) put(code, width uint64) {
	for width > 0 {
		if w.free == 0 {
			w.data, w.free = append(w.data, 0), 8
		}
		n := min(width, w.free)
		width, w.free = width-n, w.free-n
		w.data[len(w.data)-1] |= byte(code >> width & (1<<n - 1) << w.free)
	}
}

// riceReader takes any data: it reads zeros past the end, which finish reports.
type riceReader struct {
	data  []byte
	shift uint64
	pos   uint64 // in bits
	value uint64 // the last read
}

// window returns at least windowBits bits from pos on, at the top of a word.
func window(data []byte, pos uint64) uint64 {
	var last [8]byte
	copy(last[:], data[min(pos/8, uint64(len(data))):])
	return binary.BigEndian.Uint64(last[:]) << (pos % 8)
}

// fill reads the next len(values) values. It fails on one that is not below
// limit, which is at most maxRiceValue.
func (r *riceReader) fill(values []uint64, limit uint64) error {
	for len(values) > 0 {
		values = values[r.fillShort(values, limit):]
		if len(values) > 0 && r.value < limit {
			r.value += r.longGap()
			values[0], values = r.value, values[1:]
		}
		if r.value >= limit {
			return fmt.Errorf("%w: a coded value is out of range", ErrFormat)
		}
	}
	return nil
}

// fillShortGo is fill's fast path. It reads codes that lie within one window and
// away from the end, and returns how many.
func (r *riceReader) fillShortGo(values []uint64, limit uint64) int {
	data, shift, pos, value := r.data, r.shift%64, r.pos, r.value
	n := 0
	// Each window yields the codes that fit; one that yields none ends the loop.
	for start := ^pos; pos != start && pos/8+8 <= uint64(len(data)); {
		start = pos
		word := binary.BigEndian.Uint64(data[pos/8:]) << (pos % 8)
		for n < len(values) && value < limit {
			ones := uint64(bits.LeadingZeros64(^word | 1))
			length := ones + 1 + shift
			if pos+length > start+windowBits {
				break
			}
			value += ones<<shift | word<<(ones%64)>>(63-shift)
			word <<= length % 64
			pos += length
			values[n] = value
			n++
		}
	}
	r.pos, r.value = pos, value
	return n
}

// longGap reads any code. One too large comes out as maxRiceValue or a little more.
func (r *riceReader) longGap() uint64 {
	var quotient uint64
	for ones := uint64(windowBits); ones == windowBits; {
		ones = uint64(min(bits.LeadingZeros64(^window(r.data, r.pos)), windowBits))
		quotient += ones
		r.pos += ones
	}
	remainder := window(r.data, r.pos+1) >> (64 - r.shift)
	r.pos += 1 + r.shift
	return min(quotient, maxRiceValue>>r.shift)<<r.shift | remainder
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
	if n > uint64(len(r.data))*8/(r.shift+1) {
		return fmt.Errorf("%w: %d bytes cannot hold %d values", ErrFormat, len(r.data), n)
	}
	return nil
}
