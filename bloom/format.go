package bloom

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
)

// A file is a row of frames, each followed by its checksum: a header, a table,
// and then the blocks of each array. Numbers are little-endian.
//
// The table has 8 bytes for each param and for each array's size in bits. A
// compressed file has one more frame after it, with 2 bytes for each block's
// stored length; kept apart from the blocks, these survive damage to one.
const (
	fileMagic   = "\x89BLOOM\r\n"
	fileVersion = 1

	flagCompressed = 1

	blockBytes = 4096
	blockBits  = 8 * blockBytes
	blockWords = blockBytes / 8

	maxParams = 1 + layoutParams*maxLayers
)

type header struct {
	Magic   [len(fileMagic)]byte
	Version uint16
	Kind    kind
	Flags   uint32
	Params  uint16
	Arrays  uint16
	// Stamp depends on the filter's bits. Through the header's checksum it ties
	// each block to its file, so that one from a like filter does not pass.
	Stamp uint32
}

const (
	headerBytes   = 24
	checksumBytes = 4
)

// sealer computes the checksums of a file's frames, in order: CRC-32C that
// starts from 0 for the header, and for the i-th frame after it from the
// header's checksum plus i, so that frames cannot change places.
type sealer struct {
	base, frames uint32
}

func (s *sealer) checksum(frame []byte) uint32 {
	sum := crc32.Update(s.base+s.frames, crc32.MakeTable(crc32.Castagnoli), frame)
	if s.frames == 0 {
		s.base = sum
	}
	s.frames++
	return sum
}

// block returns the i-th block of a, sharing its words.
func (a bitArray) block(i uint64) bitArray {
	size := min(blockBits, a.size-i*blockBits)
	return bitArray{a.words[i*blockWords:][:ceilDiv(size, 64)], size}
}

func (a bitArray) blocks() uint64 { return ceilDiv(a.size, blockBits) }

// A sparse block is stored as its number of set bits in 2 bytes, a Rice shift in
// one, and the Rice-coded positions of those bits. It is told from a raw block
// by being shorter.
const sparseHeaderBytes = 3

// appendCompressed appends block in the shorter of its two forms.
func appendCompressed(data []byte, block bitArray) []byte {
	start, ones := len(data), block.ones()
	// At half density no coding can win.
	if 2*ones < block.size {
		codes := riceWriter{shift: riceShift(float64(block.size) / float64(ones+1))}
		codes.data = append(binary.LittleEndian.AppendUint16(data, uint16(ones)), byte(codes.shift))
		for position := range block.positions() {
			codes.write(position)
		}
		if data = codes.data; uint64(len(data)-start) < ceilDiv(block.size, 8) {
			return data
		}
	}
	return block.appendBytes(data[:start])
}

// decodeBlock fills block, which is all zeros, from either form.
func decodeBlock(block bitArray, data []byte) error {
	if uint64(len(data)) == ceilDiv(block.size, 8) {
		readWords(block.words, data)
		block.trim()
		return nil
	}
	if len(data) < sparseHeaderBytes || data[2] > maxRiceShift {
		return fmt.Errorf("%w: a compressed block has no valid header", ErrFormat)
	}
	codes := riceReader{data: data[sparseHeaderBytes:], shift: uint64(data[2])}
	var buffer [64]uint64
	for left := int(binary.LittleEndian.Uint16(data)); left > 0; left -= len(buffer) {
		positions := buffer[:min(left, len(buffer))]
		if err := codes.fill(positions, block.size); err != nil {
			return err
		}
		for _, position := range positions {
			block.set(position)
		}
	}
	return codes.finish()
}
