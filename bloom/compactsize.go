package bloom

import (
	"encoding/binary"
	"fmt"
	"math"
)

// appendCompactSize appends n as Bitcoin's variable-length integer.
func appendCompactSize(data []byte, n uint64) []byte {
	switch {
	case n < 0xfd:
		return append(data, byte(n))
	case n <= math.MaxUint16:
		return binary.LittleEndian.AppendUint16(append(data, 0xfd), uint16(n))
	case n <= math.MaxUint32:
		return binary.LittleEndian.AppendUint32(append(data, 0xfe), uint32(n))
	default:
		return binary.LittleEndian.AppendUint64(append(data, 0xff), n)
	}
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
