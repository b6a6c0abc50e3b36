package store

import (
	"encoding/binary"
	"fmt"
)

// Values are big-endian integers, one-byte flags, and fields that begin with
// their length as a varint.

func appendField[T string | []byte](b []byte, field T) []byte {
	b = binary.AppendUvarint(b, uint64(len(field)))
	return append(b, field...)
}

func appendFlag(b []byte, flag bool) []byte {
	if flag {
		return append(b, 1)
	}
	return append(b, 0)
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, number := range numbers {
		b = binary.BigEndian.AppendUint64(b, number)
	}
	return b
}

// A decoder reads a value. Past a fault it returns zeros, and finish fails.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) require(ok bool) {
	if !ok {
		d.rest = nil
		d.bad = true
	}
}

// take returns the next size bytes, which must be a small constant number.
func (d *decoder) take(size int) []byte {
	d.require(size <= len(d.rest))
	if d.bad {
		return make([]byte, size)
	}
	b := d.rest[:size:size]
	d.rest = d.rest[size:]
	return b
}

func (d *decoder) field() []byte {
	size, sizeBytes := binary.Uvarint(d.rest)
	d.require(sizeBytes > 0 && size <= uint64(len(d.rest)-sizeBytes))
	if d.bad {
		return nil
	}
	d.rest = d.rest[sizeBytes:]
	return d.take(int(size))
}

func (d *decoder) flag() bool {
	b := d.byte()
	d.require(b <= 1)
	return b == 1
}

func (d *decoder) byte() byte     { return d.take(1)[0] }
func (d *decoder) string() string { return string(d.field()) }
func (d *decoder) uint32() uint32 { return binary.BigEndian.Uint32(d.take(4)) }
func (d *decoder) uint64() uint64 { return binary.BigEndian.Uint64(d.take(8)) }
func (d *decoder) int32() int32   { return int32(d.uint32()) }
func (d *decoder) int64() int64   { return int64(d.uint64()) }

func (d *decoder) finish(what string) error {
	if d.bad || len(d.rest) > 0 {
		return fmt.Errorf("%w: %s cannot be read", ErrDamaged, what)
	}
	return nil
}
