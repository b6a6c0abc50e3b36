// Package rice codes a rising series by its gaps, as Golomb and Rice do, most
// significant bit first: gap>>shift in ones ended by a zero, then the low shift
// bits of the gap.
package rice

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/fault"
)

// The limits of a series.
const (
	MaxShift = 56
	MaxValue = 1 << 62
	// windowBits is how many bits one read yields, wherever in a byte it starts.
	windowBits = 57
)

// MeanBits returns the length of a code for random gaps of a given mean.
func MeanBits(mean float64, shift uint64) float64 {
	return float64(shift) - 1/math.Expm1(-math.Exp2(float64(shift))/mean)
}

// BestShift returns the shift that codes random gaps of a given mean best.
func BestShift(mean float64) (shift uint64) {
	for shift < MaxShift && MeanBits(mean, shift+1) < MeanBits(mean, shift) {
		shift++
	}
	return shift
}

// Writer appends codes to Data.
type Writer struct {
	Data  []byte
	Shift uint64
	free  uint64 // bits left in the last byte
	value uint64 // the last written
}

// Write appends value, which is at least the last.
func (w *Writer) Write(value uint64) {
	gap := value - w.value
	w.value = value
	for range gap >> w.Shift {
		w.put(1, 1)
	}
	w.put(gap&(1<<w.Shift-1), w.Shift+1)
}

// put appends the low width bits of code.
func (w *Writer) put(code, width uint64) {
	for width > 0 {
		if w.free == 0 {
			w.Data = append(w.Data, 0)
			w.free = 8
		}
		n := min(width, w.free)
		width -= n
		w.free -= n
		w.Data[len(w.Data)-1] |= byte(code >> width & (1<<n - 1) << w.free)
	}
}

// Reader takes any data: it reads zeros past the end, which Finish reports.
type Reader struct {
	Data  []byte
	Shift uint64
	Pos   uint64 // in bits
	Value uint64 // the last read
}

// window returns at least windowBits bits from pos on, at the top of a word.
func window(data []byte, pos uint64) uint64 {
	var last [8]byte
	copy(last[:], data[min(pos/8, uint64(len(data))):])
	return binary.BigEndian.Uint64(last[:]) << (pos % 8)
}

// Fill reads the next len(values) values. It fails on one that is not below
// limit, which is at most MaxValue.
func (r *Reader) Fill(values []uint64, limit uint64) error {
	for len(values) > 0 {
		values = values[r.fillShort(values, limit):]
		if len(values) > 0 && r.Value < limit {
			r.Value += r.longGap()
			values[0] = r.Value
			values = values[1:]
		}
		if r.Value >= limit {
			return fmt.Errorf("%w: a coded value is out of range", fault.ErrFormat)
		}
	}
	return nil
}

// fillShortGo is Fill's fast path. It reads codes that lie within one window and
// away from the end, and returns how many.
func (r *Reader) fillShortGo(values []uint64, limit uint64) int {
	data := r.Data
	shift := r.Shift % 64
	pos := r.Pos
	value := r.Value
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
	r.Pos = pos
	r.Value = value
	return n
}

// longGap reads any code. One too large comes out as MaxValue or a little more.
func (r *Reader) longGap() uint64 {
	var quotient uint64
	for ones := uint64(windowBits); ones == windowBits; {
		ones = uint64(min(bits.LeadingZeros64(^window(r.Data, r.Pos)), windowBits))
		quotient += ones
		r.Pos += ones
	}
	remainder := window(r.Data, r.Pos+1) >> (64 - r.Shift)
	r.Pos += 1 + r.Shift
	return min(quotient, MaxValue>>r.Shift)<<r.Shift | remainder
}

// Finish checks that the codes read end in the last byte.
func (r *Reader) Finish() error {
	if used := (r.Pos + 7) / 8; used != uint64(len(r.Data)) {
		return fmt.Errorf("%w: the coded values take %d bytes, not the %d given", fault.ErrFormat, used, len(r.Data))
	}
	return nil
}

// CheckCount rejects a count that the data is too short for, so that the count
// is safe to allocate by.
func (r *Reader) CheckCount(n uint64) error {
	if n > uint64(len(r.Data))*8/(r.Shift+1) {
		return fmt.Errorf("%w: %d bytes cannot hold %d values", fault.ErrFormat, len(r.Data), n)
	}
	return nil
}
