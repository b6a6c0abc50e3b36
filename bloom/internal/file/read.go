package file

import (
	"encoding/binary"
	"fmt"
	"io"
	"strings"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/fault"
)

// Kind is what a reader must know of a kind of filter.
type Kind struct {
	Name string
	// Salvageable is whether more set bits lose no key.
	Salvageable bool
}

// Reader reads one file.
type Reader struct {
	In io.Reader
	// Kinds describes a kind by its number, or reports that there is none.
	Kinds func(number uint16) (Kind, bool)
	// MaxBytes limits the size of the arrays.
	MaxBytes int64
	// Salvage takes a damaged or unreadable block as all ones, and counts it in Damaged.
	Salvage bool
	Damaged int

	kind      Kind
	header    header
	checksums checksummer
	buffer    []byte
	lengths   []byte // of the blocks yet to come, in a compressed file
	blocks    int    // read so far
	// The file starts at start in In, and passed of its bytes have been read.
	start, passed int64
	lostPlace     bool // a read failed and In cannot seek, so its place is unknown
}

// Read reads the file, and nothing past its end.
func (r *Reader) Read() (Contents, error) {
	if seeker, ok := r.In.(io.Seeker); ok && r.Salvage {
		r.start, _ = seeker.Seek(0, io.SeekCurrent) // if this fails, so will later seeks
	}
	if err := r.readHeader(); err != nil {
		return Contents{}, err
	}
	p, err := r.readTable()
	if err != nil {
		return Contents{}, err
	}
	for i := range p.Arrays {
		if err := r.readArray(&p.Arrays[i]); err != nil {
			return Contents{}, err
		}
	}
	return p, nil
}

// frame returns the next n bytes, valid until the next call, and whether their
// checksum holds. With an error it returns what it got.
func (r *Reader) frame(n int) (frame []byte, sound bool, err error) {
	// Grow by what has arrived, so that a false n costs nothing.
	r.buffer = r.buffer[:0]
	for len(r.buffer) < n+checksumBytes {
		have := len(r.buffer)
		r.buffer = append(r.buffer, make([]byte, min(n+checksumBytes-have, have+2*blockBytes))...)
		got, err := io.ReadFull(r.In, r.buffer[have:])
		if r.Salvage && isBadSpot(err) {
			got, err = r.retry(r.buffer[have:], got, err)
		}
		r.passed += int64(got)
		if isEnd(err) {
			err = errTruncated
		}
		if err != nil {
			return r.buffer[:have+got], false, err
		}
	}
	frame = r.buffer[:n]
	return frame, r.checksums.checksum(frame) == binary.LittleEndian.Uint32(r.buffer[n:]), nil
}

var (
	errTruncated     = fmt.Errorf("%w: the file is truncated; copy or build it again", fault.ErrFormat)
	errDamagedHeader = fmt.Errorf("%w: its header fails its checksum; copy or build it again", fault.ErrDamaged)
)

// headerFrame is frame for the parts that cannot be salvaged.
func (r *Reader) headerFrame(n int) ([]byte, error) {
	frame, sound, err := r.frame(n)
	if err == nil && !sound {
		err = errDamagedHeader
	}
	return frame, err
}

func (r *Reader) readHeader() error {
	frame, err := r.headerFrame(headerBytes)
	if !strings.HasPrefix(magic, string(frame[:min(len(frame), len(magic))])) {
		return fmt.Errorf("%w: this is not a filter file", fault.ErrFormat)
	}
	if err != nil {
		return err
	}
	h := &r.header
	if _, err := binary.Decode(frame, binary.LittleEndian, h); err != nil {
		return err
	}
	var known bool
	r.kind, known = r.Kinds(h.Kind)
	switch {
	case h.Version < 1 || h.Version > newestVersion:
		return fmt.Errorf("%w: the file has format version %d and this program reads versions 1 to %d; upgrade it",
			fault.ErrFormat, h.Version, newestVersion)
	case !known || h.Flags&^flagCompressed != 0:
		return fmt.Errorf("%w: this program does not know kind %d with flags %#x; upgrade it",
			fault.ErrFormat, h.Kind, h.Flags)
	case h.Params > maxParams || h.Arrays > MaxArrays:
		return fmt.Errorf("%w: no filter has %d parameters and %d arrays", fault.ErrFormat, h.Params, h.Arrays)
	}
	return nil
}

// readTable returns contents whose arrays have their sizes and no words yet.
func (r *Reader) readTable() (Contents, error) {
	numbers := make([]uint64, r.header.Params+r.header.Arrays)
	frame, err := r.headerFrame(8 * len(numbers))
	if err != nil {
		return Contents{}, err
	}
	bitset.ReadWords(numbers, frame)
	p := Contents{Version: r.header.Version, Kind: r.header.Kind, Params: numbers[:r.header.Params]}
	var size, blocks uint64
	for _, bits := range numbers[r.header.Params:] {
		if bits > bitset.MaxBits {
			return Contents{}, fmt.Errorf("%w: the file claims an array of %d bits, more than a filter can have",
				fault.ErrFormat, bits)
		}
		array := bitset.Array{Size: bits}
		p.Arrays = append(p.Arrays, array)
		size = size + bitset.CeilDiv(bits, 8)
		blocks = blocks + blocksOf(array)
	}
	if int64(size) > r.MaxBytes {
		return Contents{}, fmt.Errorf("%w: the filter takes %d bytes and the limit is %d", fault.ErrSize, size, r.MaxBytes)
	}
	if r.header.Flags&flagCompressed != 0 {
		r.lengths, err = r.headerFrame(2 * int(blocks))
		r.buffer = nil // lengths keeps it
	}
	return p, err
}

func (r *Reader) readArray(array *bitset.Array) error {
	words := bitset.CeilDiv(array.Size, 64)
	for i := range blocksOf(*array) {
		if have := uint64(len(array.Words)); have <= i*blockWords {
			grown := make([]uint64, min(words, max(blockWords, 4*have)))
			copy(grown, array.Words)
			array.Words = grown
		}
		if err := r.readBlock(blockOf(*array, i)); err != nil {
			return err
		}
	}
	return nil
}

func (r *Reader) readBlock(block bitset.Array) error {
	r.blocks++
	length := int(bitset.CeilDiv(block.Size, 8))
	if r.header.Flags&flagCompressed != 0 {
		stored := int(binary.LittleEndian.Uint16(r.lengths))
		if stored > length {
			return fmt.Errorf("%w: block %d claims %d bytes and can have %d", fault.ErrFormat, r.blocks, stored, length)
		}
		length = stored
		r.lengths = r.lengths[2:]
	}
	frame, sound, err := r.frame(length)
	if err != nil && r.Salvage && r.kind.Salvageable {
		err = r.skipFrame(length+checksumBytes-len(frame), err)
	}
	switch {
	case err != nil:
		return err
	case sound:
		return decodeBlock(block, frame)
	case !r.kind.Salvageable:
		return fmt.Errorf("%w: block %d fails its checksum, and a %v filter cannot be salvaged; copy or build it again",
			fault.ErrDamaged, r.blocks, r.kind.Name)
	case !r.Salvage:
		return fmt.Errorf("%w: block %d fails its checksum; copy or build it again, or read it with the salvage option",
			fault.ErrDamaged, r.blocks)
	}
	r.Damaged++
	for i := range block.Words {
		block.Words[i] = ^uint64(0)
	}
	block.Trim()
	return nil
}
