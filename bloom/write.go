package bloom

import (
	"bufio"
	"encoding/binary"
	"io"
)

// Write stores f in the package's file format, which is the same on every
// processor and which later versions will keep reading.
func Write(w io.Writer, f Filter) error { return write(w, f.parts(), 0) }

// WriteCompressed is [Write] for a sparse filter: it stores a block as the gaps
// between its set bits wherever that is shorter. A full filter does not shrink.
func WriteCompressed(w io.Writer, f Filter) error { return write(w, f.parts(), flagCompressed) }

func write(w io.Writer, p parts, flags uint32) error {
	out := bufio.NewWriterSize(w, 16*blockBytes)
	var seals sealer
	// out keeps its first error for Flush.
	put := func(frame []byte) {
		_, _ = out.Write(frame)
		_, _ = out.Write(binary.LittleEndian.AppendUint32(out.AvailableBuffer(), seals.checksum(frame)))
	}

	frame, err := binary.Append(nil, binary.LittleEndian, header{
		[len(fileMagic)]byte([]byte(fileMagic)), fileVersion, p.kind, flags, uint16(len(p.params)), uint16(len(p.arrays)), p.stamp(),
	})
	if err != nil {
		return err
	}
	put(frame)

	frame = frame[:0]
	for _, param := range p.params {
		frame = binary.LittleEndian.AppendUint64(frame, param)
	}
	var blocks []bitArray
	for _, array := range p.arrays {
		frame = binary.LittleEndian.AppendUint64(frame, array.size)
		for i := range array.blocks() {
			blocks = append(blocks, array.block(i))
		}
	}
	put(frame)

	if flags&flagCompressed == 0 {
		for _, block := range blocks {
			frame = block.appendBytes(frame[:0])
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

func (p parts) stamp() uint32 {
	var stamp uint64
	for _, param := range p.params {
		stamp = remix(stamp ^ param)
	}
	for _, array := range p.arrays {
		for _, word := range array.words {
			stamp = remix(stamp ^ word)
		}
	}
	return uint32(stamp)
}
