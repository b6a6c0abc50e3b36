package file

import (
	"bufio"
	"encoding/binary"
	"io"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// Write stores p. With compress, it stores sparse blocks in fewer bytes.
func Write(w io.Writer, p Contents, compress bool) error {
	var flags uint32
	if compress {
		flags = flagCompressed
	}
	out := bufio.NewWriterSize(w, 16*blockBytes)
	var checksums checksummer
	// out keeps its first error for Flush.
	put := func(frame []byte) {
		_, _ = out.Write(frame)
		_, _ = out.Write(binary.LittleEndian.AppendUint32(out.AvailableBuffer(), checksums.checksum(frame)))
	}

	frame, err := binary.Append(nil, binary.LittleEndian, header{
		Magic:   [len(magic)]byte([]byte(magic)),
		Version: p.Version,
		Kind:    p.Kind,
		Flags:   flags,
		Params:  uint16(len(p.Params)),
		Arrays:  uint16(len(p.Arrays)),
		Stamp:   p.stamp(),
	})
	if err != nil {
		return err
	}
	put(frame)

	frame = frame[:0]
	for _, param := range p.Params {
		frame = binary.LittleEndian.AppendUint64(frame, param)
	}
	var blocks []bitset.Array
	for _, array := range p.Arrays {
		frame = binary.LittleEndian.AppendUint64(frame, array.Size)
		for i := range blocksOf(array) {
			blocks = append(blocks, blockOf(array, i))
		}
	}
	put(frame)

	if flags&flagCompressed == 0 {
		for _, block := range blocks {
			frame = block.AppendBytes(frame[:0])
			put(frame)
		}
		return out.Flush()
	}
	stored := make([][]byte, len(blocks))
	frame = frame[:0]
	for i, block := range blocks {
		stored[i] = appendCompressed(nil, block)
		frame = binary.LittleEndian.AppendUint16(frame, uint16(len(stored[i])))
	}
	put(frame)
	for _, block := range stored {
		put(block)
	}
	return out.Flush()
}

func (p Contents) stamp() uint32 {
	var stamp uint64
	for _, param := range p.Params {
		stamp = hashing.Remix(stamp ^ param)
	}
	for _, array := range p.Arrays {
		for _, word := range array.Words {
			stamp = hashing.Remix(stamp ^ word)
		}
	}
	return uint32(stamp)
}
