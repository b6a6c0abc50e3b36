// Package packed derives a descriptor's scripts in bulk, and holds them compactly.
//
// Deriving a script takes tens of microseconds, so those of ranged descriptors are
// stored. The format is a version byte and then, for each index, a count of scripts
// and each script after its length.
package packed

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/spvnode/spvnode/internal/descriptor"
)

const version = 1

// Append adds the scripts of the next index to data, which may be nil.
func Append(data []byte, scripts [][]byte) []byte {
	if data == nil {
		data = []byte{version}
	}
	data = binary.AppendUvarint(data, uint64(len(scripts)))
	for _, script := range scripts {
		data = binary.AppendUvarint(data, uint64(len(script)))
		data = append(data, script...)
	}
	return data
}

// All yields the scripts of one index after another, in a slice that it reuses. If
// data is malformed, the last that it yields is nil.
func All(data []byte) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		if len(data) == 0 {
			return
		}
		if data[0] != version {
			yield(nil)
			return
		}
		rest := data[1:]
		var scripts [][]byte
		for len(rest) > 0 {
			scripts, rest = cutScripts(rest, scripts[:0])
			if !yield(scripts) {
				return
			}
		}
	}
}

// cutScripts appends the scripts of the first index to buffer. It returns nothing
// at all if they are malformed.
func cutScripts(data []byte, buffer [][]byte) (scripts [][]byte, rest []byte) {
	count, rest := cutLength(data)
	if count == 0 {
		return nil, nil
	}
	for range count {
		var size int
		size, rest = cutLength(rest)
		if size == 0 {
			return nil, nil
		}
		buffer = append(buffer, rest[:size])
		rest = rest[size:]
	}
	return buffer, rest
}

// cutLength returns 0 unless data begins with a number that the rest has room for.
func cutLength(data []byte) (length int, rest []byte) {
	n, size := binary.Uvarint(data)
	if size <= 0 || n > uint64(len(data)-size) {
		return 0, nil
	}
	return int(n), data[size:]
}

// Check returns how many of d's first indexes stored data holds. That is 0 unless
// it is well formed, has equally many scripts at each index, and ends as d does.
func Check(data []byte, d *descriptor.Descriptor) uint32 {
	var count uint32
	var last [][]byte
	for scripts := range All(data) {
		if scripts == nil || (count > 0 && len(scripts) != len(last)) {
			return 0
		}
		last = scripts
		count++
	}
	if count == 0 {
		return 0
	}
	want, err := d.Scripts(count - 1)
	if err != nil || !slices.EqualFunc(last, want, bytes.Equal) {
		return 0
	}
	return count
}
