package wallet

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// Deriving a script takes tens of microseconds, so those of ranged descriptors
// are stored, packed: a version byte and then, for each index, a count of
// scripts and each script after its length.
const packVersion = 1

func pack(packed []byte, scripts [][][]byte) []byte {
	if packed == nil {
		packed = []byte{packVersion}
	}
	for _, atIndex := range scripts {
		packed = binary.AppendUvarint(packed, uint64(len(atIndex)))
		for _, script := range atIndex {
			packed = append(binary.AppendUvarint(packed, uint64(len(script))), script...)
		}
	}
	return packed
}

// unpack returns d's scripts by index, or nil if packed does not hold them.
func unpack(packed []byte, d *Descriptor) (scripts [][][]byte) {
	rest, ok := bytes.CutPrefix(packed, []byte{packVersion})
	number := func() int {
		n, size := binary.Uvarint(rest)
		if ok = ok && size > 0 && n <= uint64(len(rest)-size); !ok {
			return 0
		}
		rest = rest[size:]
		return int(n)
	}
	for ok && len(rest) > 0 {
		atIndex := make([][]byte, number())
		for i := range atIndex {
			size := number()
			atIndex[i], rest = rest[:size], rest[size:]
		}
		scripts = append(scripts, atIndex)
	}
	if !ok || len(scripts) == 0 {
		return nil
	}
	last, err := d.Scripts(uint32(len(scripts) - 1))
	if err != nil || !slices.EqualFunc(last, scripts[len(scripts)-1], bytes.Equal) {
		return nil
	}
	return scripts
}
