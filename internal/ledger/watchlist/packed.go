package watchlist

import (
	"encoding/binary"
	"iter"
)

// Deriving a script takes tens of microseconds, so those of ranged descriptors
// are stored, packed: a version byte and then, for each index, a count of
// scripts and each script after its length.
const packVersion = 1

// appendPacked appends the scripts of one index.
func appendPacked(packed []byte, scripts [][]byte) []byte {
	packed = binary.AppendUvarint(packed, uint64(len(scripts)))
	for _, script := range scripts {
		packed = binary.AppendUvarint(packed, uint64(len(script)))
		packed = append(packed, script...)
	}
	return packed
}

func (l *List) pack(k *keyedBranch) []byte {
	packed := []byte{packVersion}
	var scripts [][]byte
	for index := range k.inTable() {
		scripts = scripts[:0]
		for _, entry := range k.entriesWithin(index, index+1) {
			scripts = append(scripts, l.table.script(entry))
		}
		packed = appendPacked(packed, scripts)
	}
	return packed
}

// unpack yields the scripts of one index after another, in a slice that it reuses.
// If packed is malformed, the last that it yields is nil.
func unpack(packed []byte) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		if len(packed) == 0 || packed[0] != packVersion {
			yield(nil)
			return
		}
		rest := packed[1:]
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
func cutScripts(packed []byte, buffer [][]byte) (scripts [][]byte, rest []byte) {
	count, rest := cutLength(packed)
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

// cutLength returns 0 unless packed begins with a number that the rest has room for.
func cutLength(packed []byte) (length int, rest []byte) {
	n, size := binary.Uvarint(packed)
	if size <= 0 || n > uint64(len(packed)-size) {
		return 0, nil
	}
	return int(n), packed[size:]
}

// countPacked returns how many indexes are packed, and the scripts of the last. It
// returns 0 unless all are well formed and have equally many scripts.
func countPacked(packed []byte) (count uint32, last [][]byte) {
	for scripts := range unpack(packed) {
		if scripts == nil || (count > 0 && len(scripts) != len(last)) {
			return 0, nil
		}
		last = scripts
		count++
	}
	return count, last
}
