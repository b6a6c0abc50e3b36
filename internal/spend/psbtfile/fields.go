package psbtfile

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"
)

// Package psbt compares each field of an input or output with all the others, so
// their number is bounded. A 999-of-999 multisig has 2,000.
const (
	maxFieldsInMap  = 4096
	maxFieldsInFile = 100_000
)

var errCutShort = errors.New("the PSBT is cut short: copy all of it again")

func errDamaged(how string) error {
	return fmt.Errorf("the PSBT is damaged (%s): export it again", how)
}

// A field's key begins with its type.
type field struct{ key, value []byte }

// A fieldMap is the fields of the whole PSBT, or of one input or output, in order.
type fieldMap []field

// get returns the value of the field whose key is its type alone.
func (m fieldMap) get(fieldType byte) (value []byte, found bool) {
	for _, f := range m {
		if len(f.key) == 1 && f.key[0] == fieldType {
			return f.value, true
		}
	}
	return nil, false
}

// filter returns the fields that keep accepts.
func (m fieldMap) filter(keep func(field) bool) fieldMap {
	var kept fieldMap
	for _, f := range m {
		if keep(f) {
			kept = append(kept, f)
		}
	}
	return kept
}

func (m fieldMap) writeTo(file *bytes.Buffer) {
	for _, f := range m {
		_ = wire.WriteVarBytes(file, 0, f.key) // to memory
		_ = wire.WriteVarBytes(file, 0, f.value)
	}
	file.WriteByte(0)
}

// A cursor cuts pieces off the front of data, without copying them.
type cursor struct {
	data   []byte
	fields int // read so far
}

func (c *cursor) readMap() (fieldMap, error) {
	var m fieldMap
	seen := make(map[string]bool)
	for {
		key, err := c.readItem()
		if err != nil || len(key) == 0 {
			return m, err
		}
		c.fields++
		if len(m) == maxFieldsInMap || c.fields > maxFieldsInFile {
			return nil, errDamaged("it has too many fields")
		}
		if seen[string(key)] {
			return nil, errDamaged("a field is repeated")
		}
		seen[string(key)] = true
		value, err := c.readItem()
		if err != nil {
			return nil, err
		}
		m = append(m, field{key: key, value: value})
	}
}

func (c *cursor) readMaps(count int) ([]fieldMap, error) {
	var maps []fieldMap
	for range count {
		m, err := c.readMap()
		if err != nil {
			return nil, err
		}
		maps = append(maps, m)
	}
	return maps, nil
}

// readItem reads bytes that follow their length.
func (c *cursor) readItem() ([]byte, error) {
	size, err := c.readCount()
	if err != nil {
		return nil, err
	}
	item := c.data[:size:size]
	c.data = c.data[size:]
	return item, nil
}

// readCount reads the number of things that follow, each of a byte or more.
func (c *cursor) readCount() (int, error) {
	r := bytes.NewReader(c.data)
	count, err := wire.ReadVarInt(r, 0)
	if err != nil || count > uint64(r.Len()) {
		return 0, errCutShort
	}
	c.data = c.data[len(c.data)-r.Len():]
	return int(count), nil
}
