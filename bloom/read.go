package bloom

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
)

// Read returns the filter that [Write] or [WriteCompressed] stored, and reads
// nothing past its end. Input that is not a whole filter file is [ErrFormat],
// and a failed checksum [ErrDamaged].
//
// Memory is taken as blocks arrive, never on a header's word. An empty
// compressed block still grows 450-fold, so read strangers' files with
// [ReadLimited].
func Read(r io.Reader) (Filter, error) { return ReadLimited(r, maxFileBytes) }

// maxFileBytes is what the largest chain could hold.
const maxFileBytes = maxLayers * (maxBits / 8)

// ReadLimited is [Read] that fails with [ErrSize], before it allocates them, if
// the filter's bits would take more than maxBytes.
func ReadLimited(r io.Reader, maxBytes int64) (Filter, error) {
	return (&fileReader{in: r, maxBytes: maxBytes}).read()
}

// Salvage is [Read] that takes a damaged block as all ones, which adds false
// positives and loses no key, and returns how many blocks it took so. It can
// mend [BIP37], [Classic], [Partitioned], [Blocked] and [MultiSet] filters, but
// not a damaged header or a file that is cut short.
func Salvage(r io.Reader) (f Filter, damagedBlocks int, err error) {
	file := fileReader{in: r, maxBytes: maxFileBytes, salvage: true}
	f, err = file.read()
	return f, file.damaged, err
}

type fileReader struct {
	in       io.Reader
	maxBytes int64
	salvage  bool

	header  header
	seals   sealer
	buffer  []byte
	lengths []byte // of the blocks yet to come, in a compressed file
	blocks  int    // read so far
	damaged int
}

func (r *fileReader) read() (Filter, error) {
	if err := r.readHeader(); err != nil {
		return nil, err
	}
	p, err := r.readTable()
	if err != nil {
		return nil, err
	}
	for i := range p.arrays {
		if err := r.readArray(&p.arrays[i]); err != nil {
			return nil, err
		}
	}
	f, ok := p.restore()
	if !ok {
		return nil, fmt.Errorf("%w: the file's sizes and contents do not make a %v filter", ErrFormat, p.kind)
	}
	return f, nil
}

// frame returns the next n bytes, valid until the next call, and whether their
// checksum holds. With an error it returns what it got.
func (r *fileReader) frame(n int) (frame []byte, sound bool, err error) {
	// Grow by what has arrived, so that a false n costs nothing.
	for r.buffer = r.buffer[:0]; len(r.buffer) < n+checksumBytes; {
		have := len(r.buffer)
		r.buffer = append(r.buffer, make([]byte, min(n+checksumBytes-have, have+2*blockBytes))...)
		got, err := io.ReadFull(r.in, r.buffer[have:])
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = fmt.Errorf("%w: the file is truncated; copy or build it again", ErrFormat)
		}
		if err != nil {
			return r.buffer[:have+got], false, err
		}
	}
	frame = r.buffer[:n]
	return frame, r.seals.checksum(frame) == binary.LittleEndian.Uint32(r.buffer[n:]), nil
}

var errDamagedHeader = fmt.Errorf("%w: its header fails its checksum; copy or build it again", ErrDamaged)

// headerFrame is frame for the parts that cannot be salvaged.
func (r *fileReader) headerFrame(n int) ([]byte, error) {
	frame, sound, err := r.frame(n)
	if err == nil && !sound {
		err = errDamagedHeader
	}
	return frame, err
}

func (r *fileReader) readHeader() error {
	frame, err := r.headerFrame(headerBytes)
	if !strings.HasPrefix(fileMagic, string(frame[:min(len(frame), len(fileMagic))])) {
		return fmt.Errorf("%w: this is not a filter file", ErrFormat)
	}
	if err != nil {
		return err
	}
	h := &r.header
	if _, err := binary.Decode(frame, binary.LittleEndian, h); err != nil {
		return err
	}
	switch {
	case h.Version != fileVersion:
		return fmt.Errorf("%w: the file has format version %d and this program reads version %d; upgrade it", ErrFormat, h.Version, fileVersion)
	case h.Kind == 0 || h.Kind >= kindEnd || h.Flags&^flagCompressed != 0:
		return fmt.Errorf("%w: this program does not know kind %d with flags %#x; upgrade it", ErrFormat, uint16(h.Kind), h.Flags)
	case h.Params > maxParams || h.Arrays > maxLayers:
		return fmt.Errorf("%w: no filter has %d parameters and %d arrays", ErrFormat, h.Params, h.Arrays)
	}
	return nil
}

// readTable returns parts whose arrays have their sizes and no words yet.
func (r *fileReader) readTable() (parts, error) {
	numbers := make([]uint64, r.header.Params+r.header.Arrays)
	frame, err := r.headerFrame(8 * len(numbers))
	if err != nil {
		return parts{}, err
	}
	readWords(numbers, frame)
	p := parts{kind: r.header.Kind, params: numbers[:r.header.Params]}
	var size, blocks uint64
	for _, bits := range numbers[r.header.Params:] {
		if bits > maxBits {
			return parts{}, fmt.Errorf("%w: the file claims an array of %d bits, more than a filter can have", ErrFormat, bits)
		}
		array := bitArray{size: bits}
		p.arrays = append(p.arrays, array)
		size, blocks = size+ceilDiv(bits, 8), blocks+array.blocks()
	}
	if int64(size) > r.maxBytes {
		return parts{}, fmt.Errorf("%w: the filter takes %d bytes and the limit is %d", ErrSize, size, r.maxBytes)
	}
	if r.header.Flags&flagCompressed != 0 {
		r.lengths, err = r.headerFrame(2 * int(blocks))
		r.buffer = nil // lengths keeps it
	}
	return p, err
}

func (r *fileReader) readArray(array *bitArray) error {
	words := ceilDiv(array.size, 64)
	for i := range array.blocks() {
		if have := uint64(len(array.words)); have <= i*blockWords {
			grown := make([]uint64, min(words, max(blockWords, 4*have)))
			copy(grown, array.words)
			array.words = grown
		}
		if err := r.readBlock(array.block(i)); err != nil {
			return err
		}
	}
	return nil
}

func (r *fileReader) readBlock(block bitArray) error {
	r.blocks++
	length := int(ceilDiv(block.size, 8))
	if r.header.Flags&flagCompressed != 0 {
		stored := int(binary.LittleEndian.Uint16(r.lengths))
		if stored > length {
			return fmt.Errorf("%w: block %d claims %d bytes and can have %d", ErrFormat, r.blocks, stored, length)
		}
		length, r.lengths = stored, r.lengths[2:]
	}
	frame, sound, err := r.frame(length)
	switch {
	case err != nil:
		return err
	case sound:
		return decodeBlock(block, frame)
	case !r.header.Kind.plain():
		return fmt.Errorf("%w: block %d fails its checksum, and a %v filter cannot be salvaged; copy or build it again",
			ErrDamaged, r.blocks, r.header.Kind)
	case !r.salvage:
		return fmt.Errorf("%w: block %d fails its checksum; copy or build it again, or read it with the salvage option", ErrDamaged, r.blocks)
	}
	r.damaged++
	for i := range block.words {
		block.words[i] = ^uint64(0)
	}
	block.trim()
	return nil
}
